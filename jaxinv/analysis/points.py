"""The points of a sweep, made as they are needed."""

import math
from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np

from jaxinv.errors import InputError
from jaxinv.model.values import as_numbers, is_traced

Columns = dict[str, np.ndarray]
MAX_POINTS = 10**11


@runtime_checkable
class Points(Protocol):
    def __len__(self) -> int: ...

    def columns(self, start: int, stop: int) -> Columns:
        """The values of each varied parameter at the points from `start` up to `stop`."""


def _checked(columns: Mapping[str, Any]) -> Columns:
    if not columns:
        raise InputError("a sweep needs at least one parameter to vary")
    if is_traced(list(columns.values())):
        raise InputError("a sweep cannot run under jit, vmap or grad; use jax.vmap over solve")
    checked = {name: as_numbers(f"the values of {name!r}", v) for name, v in columns.items()}
    for name, values in checked.items():
        if not values.ndim or not values.size:
            raise InputError(f"the values of {name!r} must be a list with at least one entry")
    return checked


class Table:
    """Equal-length columns, with one row a point."""

    def __init__(self, columns: Mapping[str, Any]) -> None:
        self._columns = _checked(columns)
        lengths = {name: len(values) for name, values in self._columns.items()}
        if len(set(lengths.values())) > 1:
            found = ", ".join(f"{name!r} has {length}" for name, length in lengths.items())
            raise InputError(
                f"columns differ in length: {found}; grid(...) takes every combination"
            )

    def __len__(self) -> int:
        return len(next(iter(self._columns.values())))

    def columns(self, start: int, stop: int) -> Columns:
        return {name: values[start:stop] for name, values in self._columns.items()}


class Grid:
    """Every combination of the values on some axes. The last axis varies fastest."""

    def __init__(self, axes: Mapping[str, Any]) -> None:
        self.axes = _checked(axes)
        self.shape = tuple(map(len, self.axes.values()))
        if (count := math.prod(self.shape)) > MAX_POINTS:
            raise InputError(f"the grid has {count:,} points, and the limit is {MAX_POINTS:,}")

    def __len__(self) -> int:
        return math.prod(self.shape)

    def columns(self, start: int, stop: int) -> Columns:
        stop, columns = min(stop, len(self)), {}
        for position, (name, axis) in enumerate(self.axes.items()):
            # Each value stands in a run of equal entries; only the first and last run are cut.
            run = math.prod(self.shape[position + 1 :])
            runs = np.arange(start // run, (stop - 1) // run + 1)
            values = axis[runs % len(axis)]
            if run > 1:
                lengths = np.diff(np.append(np.maximum(runs * run, start), stop))
                values = np.repeat(values, lengths, axis=0)
            columns[name] = values
        return columns

    def __repr__(self) -> str:
        return f"<Grid {' × '.join(f'{len(axis)} {name}' for name, axis in self.axes.items())}>"


def grid(**axes: Any) -> Grid:
    """Every combination of the given values, for `sweep`. The last name varies fastest."""
    return Grid(axes)


def as_points(points: Any) -> Points:
    if isinstance(points, Mapping):
        return Table(points)
    if not isinstance(points, Points):
        raise InputError("give a sweep's points as a dictionary of columns, or as grid(...)")
    return points
