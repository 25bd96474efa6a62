"""What a peer is given. JAX is not imported here, as worker processes load this file."""

import itertools
import os
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

Layout = tuple[tuple[str, int], ...]

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Problem(NamedTuple):
    """A formula, and how many scalars each of its names holds."""

    formula: Callable[..., tuple[Any, list[Any]]]
    variables: Layout
    parameters: Layout

    def __call__(self, math: Any, x: Iterable[Any], p: Iterable[Any]) -> tuple[Any, list[Any]]:
        """The objective and the constraints, from flat lists of scalars."""
        return self.formula(math, _named(self.variables, x), _named(self.parameters, p))


def _named(layout: Layout, scalars: Iterable[Any]) -> dict[str, list[Any]]:
    remaining = iter(scalars)
    return {name: list(itertools.islice(remaining, size)) for name, size in layout}


class Batch(NamedTuple):
    """Many points. Each scalar is an array with an entry a point, or one entry if it is fixed."""

    start: list[np.ndarray]
    lower: list[np.ndarray]
    upper: list[np.ndarray]
    parameters: list[np.ndarray]

    @property
    def size(self) -> int:
        return max(len(row) for rows in self for row in rows)

    def take(self, points: Any) -> "Batch":
        return Batch(*([row[points] if len(row) > 1 else row for row in rows] for rows in self))

    def dense(self) -> list[np.ndarray]:
        """Each field as a matrix with a row a point."""
        size = self.size
        return [np.column_stack([np.broadcast_to(row, size) for row in rows]) for rows in self]
