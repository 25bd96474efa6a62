"""Numbers, tables and paragraphs as plain text."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

WIDTH = 100
INDENT = "  "


def number(value: Any) -> str:
    """Seven significant digits, and all the whole digits of a large sum of money."""
    value = float(value) + 0.0  # no negative zero
    return f"{value:.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:.7g}"


def counted(count: int, noun: str) -> str:
    """Such as "1 item" and "1,000 items"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def table(rows: Iterable[Sequence[str]], align: str) -> list[str]:
    """Lines of columns, each aligned by its "<" or ">" in `align`. Empty columns are left out."""
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = zip(row, align, widths, strict=True)
        lines.append("  ".join(f"{cell:{side}{width}}" for cell, side, width in cells if width))
    return [line.rstrip() for line in lines]


def records(records: Sequence[Mapping[str, Any]]) -> list[str]:
    """A table with a row a record. Text is aligned left, and numbers right."""
    if not records:
        return []
    columns = list(dict.fromkeys(name for record in records for name in record))
    rows = [[record.get(name, "") for name in columns] for record in records]
    align = "".join(
        "<" if all(isinstance(cell, str) for cell in column) else ">"
        for column in zip(*rows, strict=True)
    )
    cells = [[cell if isinstance(cell, str) else number(cell) for cell in row] for row in rows]
    return table([columns, *cells], align)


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
