"""Finds the table in a sheet's rows, among titles, empty rows, totals and notes."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np

from jaxinv.errors import InputError
from jaxinv.files.tables.headers import Names
from jaxinv.files.tables.table import Table, as_text, check_size, is_blank

_TOTAL = re.compile(
    r"\s*(?:(?:grand|sub)[ -]?)?(?:totals?|totale|totaal|sum|summe|summa|suma|somme|gesamt"
    r"|gesamtsumme|gesamtergebnis|итого|合计|合計)\s*:?\s*",
    re.IGNORECASE,
)
_ROWS_NAMED = 5


def table_in(
    place: str, grid: Sequence[Sequence[object]], names: Names, first_row: int = 1
) -> Table:
    """`grid` is a list of rows, which may differ in length."""
    filled = [n for n, row in enumerate(grid) if not all(map(is_blank, row))]
    if not filled:
        raise InputError("the table is empty")
    rows = [grid[n] for n in filled]
    top, (matches, _) = names.header_in(rows)
    headers, width = rows[top], len(rows[top])
    check_size(len(rows) - top, width)
    positions = [n for n, cell in enumerate(headers) if names.match(cell)]
    end = _end_of_data(rows, filled, positions) if matches else len(rows)

    kept, left_out = [], []
    for n in range(top + 1, len(rows)):
        row = rows[n]
        if row == headers:  # as in joined files and printed reports
            continue
        is_comment = str(row[0]).startswith("# ") and not _has_numbers(row, positions)
        if n >= end or _is_total(row):
            left_out.append(n)
        elif not is_comment:
            kept.append(n)
    if left_out:
        listed = ", ".join(
            f"row {filled[n] + first_row} ({as_text(_first_cell(rows[n]))[:40]!r})"
            for n in left_out[:_ROWS_NAMED]
        )
        more = f" and {len(left_out) - _ROWS_NAMED:,} more" * (len(left_out) > _ROWS_NAMED)
        warnings.warn(f"{place}: left out as a total or a note: {listed}{more}.", stacklevel=2)
    if not kept:
        raise InputError(f"the table has no rows below its header, row {filled[top] + first_row}")

    body = [rows[n] for n in kept]
    overlong = []
    # Where the last column is free text, a split number can push its empty cell over the edge.
    usual = max(width, Counter(map(len, body)).most_common(1)[0][0])
    ends_in_text = width - 1 not in positions
    for index, row in enumerate(body):
        if len(row) != width:
            is_shifted = ends_in_text and len(row) > usual and not is_blank(row[width - 1])
            if is_shifted or not all(map(is_blank, row[width:])):
                overlong.append(index)
            body[index] = [*row, *[""] * width][:width]
    numbers = np.array(filled)[kept] + first_row
    table = Table(place, numbers, *names.sort(headers, list(zip(*body, strict=True))))
    why = f"it has more cells than the header's {width}; quote a cell that holds the separator"
    table.blame(overlong, None, why)
    return table


def _first_cell(row: Sequence[object]) -> object:
    return next(cell for cell in row if not is_blank(cell))


def _is_total(row: Sequence[object]) -> bool:
    cell = row[0] or _first_cell(row)
    return isinstance(cell, str) and _TOTAL.fullmatch(cell) is not None


def _has_numbers(row: Sequence[object], positions: Sequence[int]) -> bool:
    cells = (as_text(row[n]) for n in positions if n < len(row))
    return any(re.fullmatch(r"\D{0,5}\d[\d\W]*(?:[eE][-+]?\d+)?\D{0,5}", cell) for cell in cells)


def _end_of_data(rows: Sequence[Sequence[object]], places: list[int], positions: list[int]) -> int:
    """Notes are the last rows, if they hold no number and an empty row sets them apart."""
    end = len(rows)
    for n in range(len(rows) - 1, 0, -1):
        if _has_numbers(rows[n], positions):
            break
        if places[n] > places[n - 1] + 1 and _has_numbers(rows[n - 1], positions):
            end = n
    return end


def warn_of_a_sum(table: Table, numbers: dict[str, np.ndarray]) -> None:
    """A row labelled "Bolts total", or a last row of sums, may be a total or a row like any."""
    labels = next(iter(table.others.values()), ())
    doubts = [
        (index, f"is labelled {label[:40]!r}")
        for index, label in enumerate(labels)
        if isinstance(label, str) and label[-6:].lower() in ("total", " total", "btotal")
    ]
    if _ends_in_sums(list(numbers.values()), len(table.rows)):
        doubts.append((-1, "is the sum of the rows above it"))
    for index, why in doubts[:_ROWS_NAMED]:
        warnings.warn(
            f"{table.place}: row {table.rows[index]} {why}, and was read like any other. "
            "If it is a total, delete it.",
            stacklevel=2,
        )


def _ends_in_sums(columns: list[np.ndarray], rows: int) -> bool:
    with np.errstate(all="ignore"):
        sums = [math.isclose(c[:-1].sum(), c[-1], rel_tol=1e-6) for c in columns if c[-1]]
    return rows > 2 and len(sums) > (1 if rows > 3 else 2) and all(sums)  # beyond coincidence
