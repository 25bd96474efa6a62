"""Numbers, tables and paragraphs as plain text."""

import textwrap
from collections.abc import Mapping, Sequence

from jaxinv.table import Table, number
from jaxinv.table import aligned as table

__all__ = ["number", "table"]

WIDTH = 100
INDENT = "  "


def records(rows: Sequence[Mapping[str, object]]) -> list[str]:
    return Table(map(dict, rows)).to_text().splitlines()


def wide_table(rows: Table, digits: int, labels: int) -> list[str]:
    """In as many parts as the page needs, each of which repeats the first `labels` columns."""

    def part(names: list[str]) -> list[str]:
        shown = rows.columns[:labels] + names
        return Table({n: row[n] for n in shown} for row in rows).to_text(digits).splitlines()

    groups: list[list[str]] = [[]]
    for name in rows.columns[labels:]:
        if groups[-1] and max(map(len, part([*groups[-1], name]))) > WIDTH - len(INDENT):
            groups.append([])
        groups[-1].append(name)
    return [line for names in groups for line in ("", *part(names))][1:]


def paragraph(text: str) -> list[str]:
    """Lines that fit the page when indented."""
    return textwrap.wrap(text, WIDTH - len(INDENT), break_on_hyphens=False)


def page(*sections: tuple[str, Sequence[str]]) -> str:
    """Titles with their lines indented below. A section with no lines is left out."""
    return "\n\n".join(
        title + "\n" + textwrap.indent("\n".join(lines), INDENT)
        for title, lines in sections
        if lines
    )
