"""A table of scenarios: each row is a point, and each column a parameter or a label."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from jaxinv.analysis.points import Table
from jaxinv.arrays import Numeric
from jaxinv.errors import InputError, nearest_name
from jaxinv.files.sweeps.columns import Labels
from jaxinv.files.tables import read_numbers
from jaxinv.model import Model


def read_scenarios(
    path: Path, model: Model, settings: Mapping[str, Numeric], **dialect: str | None
) -> tuple[Table, Labels]:
    """`dialect` is the decimal mark, encoding or sheet, where the file does not settle it."""
    values = {name: settings.get(name, p.value) for name, p in model.parameters.items()}
    by_item = [name for name, p in model.parameters.items() if p._is_of_item]
    items = max((np.asarray(values[name]).size for name in by_item), default=0)
    names = [*values, *(f"{name}[{item}]" for name in by_item for item in range(1, items + 1))]
    numbers, labels = read_numbers(path, names, **dialect)
    if not numbers:
        raise InputError(f"{path}: no column is named for a parameter; known: {', '.join(values)}")
    for header, cells in labels.items():
        # A misspelt parameter would otherwise keep its default without a word.
        if all(re.fullmatch(r"[^a-zA-Z]*\d[^a-zA-Z]*([eE][+-]?\d+)?", cell) for cell in cells):
            nearest = nearest_name(header, values)
            hint = f"; did you mean {nearest!r}?" if nearest else ""
            warnings.warn(
                f"{path}: column {header!r} is no parameter, and is kept as a label{hint}",
                stacklevel=2,
            )
    return Table(numbers), labels
