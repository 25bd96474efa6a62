"""An experiment's results as files: each table in three forms, each figure's data, and a report."""

from collections.abc import Iterable
from pathlib import Path

from experiments.figures import save_picture
from experiments.records import Figure, Sheet
from jaxinv.files.atomic import atomic_write

_DIGITS = 8  # the most that a paper prints


def write(folder: Path, title: str, results: Iterable[Sheet | Figure]) -> Path:
    """Save each result as it arrives, and return the report that gathers them."""
    sections, figures = [f"# {title}"], []
    for result in results:
        _save(folder / f"{result.name}.csv", result.table.to_csv())
        if isinstance(result, Figure):
            picture = save_picture(folder, result)
            figures.append(
                f"- [{result.name}]({picture}) ([data]({result.name}.csv)): {result.title}"
            )
            continue
        parts = [f"## {result.title}", result.table.to_markdown(_DIGITS), *result.notes]
        sections.append("\n\n".join(parts))
        _save(folder / f"{result.name}.md", sections[-1] + "\n")
        _save(folder / f"{result.name}.tex", result.table.to_latex(_DIGITS) + "\n")
    if figures:
        sections += ["## Figures", "\n".join(figures)]
    _save(folder / "report.md", "\n\n".join(sections) + "\n")
    return folder / "report.md"


def _save(path: Path, text: str) -> None:
    with atomic_write(path) as file:
        file.write(text.encode())
