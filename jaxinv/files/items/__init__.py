"""`read_items`: a model with the data of an item table."""

import os
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxinv.analysis.sweep import sweep
from jaxinv.arrays import Numeric
from jaxinv.errors import InputError
from jaxinv.files.targets import Target, file_of
from jaxinv.model import Model
from jaxinv.solvers import Method, Solution, solve

if TYPE_CHECKING:
    from jaxinv.files.tables import Table

_NAMING_COLUMNS = ("item", "itemid", "itemname", "sku", "id", "name", "product", "scenario")


@dataclass(frozen=True, eq=False)
class Items:
    """The rows of a table, joined to a model.

    Attributes:
        model: holds every row's data; a single-item model holds the first row's.
        names: from the column `item`, or else "1", "2" and so on.
        carried: the columns that match no parameter, by header; a plan repeats them.
        points: for a single-item model, the rows as `sweep` takes them; otherwise None.
    """

    model: Model
    names: list[str] = field(repr=False)
    carried: Mapping[str, Sequence[object]] = field(repr=False)
    points: dict[str, np.ndarray] | None = field(repr=False)
    _files: tuple[Path, ...] = field(default=(), repr=False)

    def solve(self, *, method: Method = "grg", max_iterations: int | None = None) -> Solution:
        """One solve of all the items; for a single-item model, a sweep over the rows."""
        if self.points is None:
            return solve(self.model, method=method, max_iterations=max_iterations)
        return sweep(self.model, self.points, method=method, max_iterations=max_iterations)


def read_items(
    target: Target,
    table: object,
    parameters: Mapping[str, Numeric] | None = None,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Items:
    """Give a model the data of a table with a row an item.

    Args:
        target: a Model, or what `load` takes. An example lends its model, but not its data.
        table: a CSV, TSV, Excel or Parquet file, a pandas or Polars frame, or lists by name.
        parameters: values that overrule the table's and the target's.
        decimal: "point" or "comma", where the cells do not settle it.
        encoding: the code page of a text file that is not Unicode.
        sheet: a workbook's sheet, where several hold a table.
    """
    # Imported here, so that a solve with no table does not wait for them.
    from jaxinv.files.items.joining import join

    if not isinstance(parameters, Mapping | None):
        raise InputError("give parameters as a dictionary from names to values")
    reading = {"decimal": decimal, "encoding": encoding, "sheet": sheet}
    model, found, by_row = join(target, table, parameters or {}, reading)
    files = [file_of(target), Path(table) if isinstance(table, str | os.PathLike) else None]
    return Items(
        model,
        _names(found),
        found.others,
        points=None if model._has_items else by_row,
        _files=tuple(file.absolute() for file in files if file),
    )


def _names(table: "Table") -> list[str]:
    from jaxinv.files.tables.headers import key_of
    from jaxinv.files.tables.table import as_text

    headers = {key_of(header): header for header in reversed(table.others)}
    header = next((headers[key] for key in _NAMING_COLUMNS if key in headers), "")
    cells = table.others.get(header, [None] * len(table.rows))
    given = [as_text(cell).strip() for cell in cells]
    for name, count in Counter(filter(None, given)).most_common(1):
        if count > 1:
            rows = table.rows[[n for n, other in enumerate(given) if other == name][:2]]
            warnings.warn(
                f"{table.place}: rows {rows[0]} and {rows[1]} are both named {name[:40]!r}; each "
                "row is an item of its own.",
                stacklevel=3,
            )
    return [name or str(position) for position, name in enumerate(given, 1)]
