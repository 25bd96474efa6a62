"""A table's cells under their headers, and the limits on its size."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxinv.errors import InputError

MAX_BYTES = 128 * 2**20
MAX_UNPACKED_BYTES = 512 * 2**20
MAX_CELLS = 20_000_000
MAX_COLUMNS = 16_384
FAULTS_SHOWN = 20
_CHARACTERS_SHOWN = 40


# A column's cells: mostly text, numbers, dates and None, but a frame can hold any object.
Cells = Sequence[object] | np.ndarray


class Unreadable(str):
    """A spreadsheet cell that holds no value. It is the text shown, and `why` says the rest."""

    why = "is a spreadsheet error"


class Column(NamedTuple):
    header: str
    cells: Sequence[object]


@dataclass
class Table:
    """`rows` holds each row's number as a spreadsheet shows it."""

    place: str
    rows: np.ndarray
    named: dict[str, Column]  # by the name that was asked for
    others: dict[str, Sequence[object]]  # by header
    is_comma_separated: bool = False
    faults: list[tuple[int, str]] = field(default_factory=list)
    fault_count: int = 0

    def blame(self, indices: Sequence[int] | np.ndarray, name: str | None, why: str) -> None:
        """Note a fault in these cells of a named column, or else in these rows."""
        self.fault_count += len(indices)
        for index in indices[:FAULTS_SHOWN]:
            where = f"row {self.rows[index]}:"
            if name is not None:
                header, cells = self.named[name]
                where = f"row {self.rows[index]}, column {header!r}: {shown(cells[index])}"
            self.faults.append((index, f"{where} {why}"))

    def check(self) -> None:
        """Refuse the table with all the faults noted so far."""
        lines = [line for _, line in sorted(self.faults, key=lambda fault: fault[0])]
        if self.fault_count == 1:
            raise InputError(f"{self.place}, {lines[0]}")
        if self.fault_count:
            rest = self.fault_count - FAULTS_SHOWN
            lines = lines[:FAULTS_SHOWN] + [f"and {rest:,} more"] * (rest > 0)
            raise InputError(
                "\n  ".join([f"{self.place} has {self.fault_count:,} faults:", *lines])
            )


def check_size(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"the table spans {rows:,} rows and {columns:,} columns, and the limit is "
            f"{MAX_CELLS:,} cells in {MAX_COLUMNS:,} columns"
        )


def as_text(cell: object) -> str:
    """The cell as a person would type it."""
    if isinstance(cell, str):
        return str(cell)
    if cell is None:
        return ""
    if isinstance(cell, float):
        return "" if cell != cell else repr(float(cell)).removesuffix(".0")
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ")
    return str(cell)


def is_blank(cell: object) -> bool:
    return not as_text(cell).strip()


def shown(cell: object) -> str:
    text = as_text(cell).strip()
    if len(text) > _CHARACTERS_SHOWN:
        text = text[:_CHARACTERS_SHOWN] + "…"
    return repr(text) if text else "the cell"


def column_letters(index: int) -> str:
    """A for 0, and AA for 26."""
    return (column_letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)
