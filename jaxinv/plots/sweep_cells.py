"""A sweep's rows gathered into the cells of a picture, in memory that does not grow with them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxinv.errors import InputError
from jaxinv.plots.sweep_rows import BINDS, Rows

_MOST_CELLS = {1: 1000, 2: 400}  # along an axis, by the number of axes
_MOST_DISTINCT = 20_000


class Scale(NamedTuple):
    edges: np.ndarray
    centres: np.ndarray
    is_log: bool


class Cells(NamedTuple):
    """Each array has a row for each cell of y. Its figures are of certified rows, or else NaN.

    Attributes:
        binds: by constraint, the share of those rows in which it binds.
        failed: how many rows have no certified optimum.
        unplaced: how many rows have a place that is not finite, and so no cell.
    """

    scales: list[Scale]
    mean: np.ndarray
    least: np.ndarray
    most: np.ndarray
    binds: dict[str, np.ndarray]
    failed: np.ndarray
    rows: int
    unplaced: int


def gathered(rows: Rows, axes: Sequence[str], value: str) -> Cells:
    scales, count = _scales(rows, axes)
    shape = tuple(len(scale.centres) for scale in reversed(scales))
    size = math.prod(shape)
    limits = [name for name in rows.columns if name.startswith(BINDS)]
    certified, failed, known, total = np.zeros((4, size))
    least, most = np.full((2, size), np.inf) * [[1], [-1]]
    binds = {name: np.zeros(size) for name in limits}
    for block in rows.blocks([*axes, value, "optimal", *limits]):
        cell, is_placed = np.zeros(len(block[value]), int), np.ones(len(block[value]), bool)
        for name, scale in zip(reversed(axes), reversed(scales), strict=True):
            cell = cell * len(scale.centres) + scale.edges[1:-1].searchsorted(block[name])
            is_placed = is_placed & np.isfinite(block[name])
        is_certified = is_placed & block["optimal"]
        failed += np.bincount(cell[is_placed & ~is_certified], minlength=size)
        certified += np.bincount(cell[is_certified], minlength=size)
        for name in limits:
            binds[name] += np.bincount(cell[is_certified & block[name]], minlength=size)
        is_known = is_certified & np.isfinite(block[value])
        cell, values = cell[is_known], block[value][is_known].astype(float, copy=False)
        known += np.bincount(cell, minlength=size)
        total += np.bincount(cell, values, size)
        if len(axes) == 1:
            np.minimum.at(least, cell, values)
            np.maximum.at(most, cell, values)
    with np.errstate(invalid="ignore"):
        figures = [np.where(known, f, np.nan).reshape(shape) for f in (total / known, least, most)]
        shares = {n.removeprefix(BINDS): (b / certified).reshape(shape) for n, b in binds.items()}
    unplaced = count - int(certified.sum() + failed.sum())
    return Cells(
        scales, figures[0], figures[1], figures[2], shares, failed.reshape(shape), count, unplaced
    )


def _scales(rows: Rows, axes: Sequence[str]) -> tuple[list[Scale], int]:
    """From the rows themselves, since a file may have been filtered after its record was made."""
    seen, count = {name: np.zeros(0) for name in axes}, 0
    is_listed = dict.fromkeys(axes, True)
    for block in rows.blocks(axes):
        count += len(block[axes[0]])
        for name in axes:
            values = np.append(seen[name], block[name][np.isfinite(block[name])])
            if is_listed[name]:
                values = np.unique(values)
                is_listed[name] = len(values) <= _MOST_DISTINCT
            seen[name] = values if is_listed[name] else np.array([values.min(), values.max()])
    scales = []
    for name, values in seen.items():
        if not values.size:
            raise InputError(f"the sweep has no finite value of {name!r}")
        if abs(values).max() > 1e300:
            raise InputError(f"the values of {name!r} are too large to draw")
        is_log = bool(values[0] > 0 and (rows.varied.get(name) or _has_equal_ratios(values)))
        values, most = np.log(values) if is_log else values, _MOST_CELLS[len(axes)]
        if is_listed[name] and (len(axes) == 1 or len(values) <= max(count // 2, 1)):
            edges, centres = _about(values, most)
        else:  # scattered points: cells so wide that few are empty
            cells = int(np.clip((count / 4) ** (1 / len(axes)), 2, most))
            edges = np.linspace(values[0], values[-1], cells + 1)
            centres = (edges[1:] + edges[:-1]) / 2
        edges, centres = (np.exp(places) if is_log else places for places in (edges, centres))
        scales.append(Scale(edges, centres, is_log))
    return scales, count


def _has_equal_ratios(values: np.ndarray) -> bool:
    ratios = values[1:] / values[:-1]
    return len(values) > 2 and values[-1] > 5 * values[0] and np.allclose(ratios, ratios[0], 1e-6)


def _about(values: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Edges and centres of cells with equally many grid values each, which avoids stripes."""
    steps = np.diff(values) if len(values) > 1 else np.array([abs(values[0]) / 10 or 1.0])
    between = np.r_[
        values[0] - steps[0] / 2, values[1:] - np.diff(values) / 2, values[-1] + steps[-1] / 2
    ]
    firsts = np.arange(0, len(values), -(-len(values) // most))
    ends = np.append(firsts, len(values))
    return between[ends], np.add.reduceat(values, firsts) / np.diff(ends)
