"""A sweep as plain data, from which any process can solve any stretch of its points."""

import dataclasses
from collections.abc import Generator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxinv.analysis.fingerprint import fingerprint
from jaxinv.analysis.points import Columns, Points
from jaxinv.analysis.sweep import Plan, on_every_core, plan_sweep
from jaxinv.arrays import Numeric
from jaxinv.model import Model
from jaxinv.model.values import Ordered
from jaxinv.solvers import Method, Solution

Rows = tuple[Columns, Solution]


@dataclasses.dataclass(frozen=True)
class Job:
    model: Model
    points: Points
    parameters: Mapping[str, Numeric]
    method: Method
    max_iterations: int | None
    fields: tuple[str, ...]

    def plan(self) -> Plan:
        """Checks the sweep, and compiles it."""
        return plan_sweep(
            self.model, self.points, self.parameters, self.method, self.max_iterations, self.fields
        )

    def fixed_values(self) -> dict[str, np.ndarray]:
        varied = self.points.columns(0, 1)
        values = {name: p.value for name, p in self.model.parameters.items()} | {**self.parameters}
        return {name: np.asarray(v, float) for name, v in values.items() if name not in varied}

    def fingerprint(self) -> str:
        first = {name: column[0] for name, column in self.points.columns(0, 1).items()}
        return fingerprint(self.model, self.fixed_values() | first)

    def solve(self, plan: Plan, start: int, stop: int) -> Rows:
        """The rows of a stretch. Chunks are solved whole, so no row depends on where it is cut."""
        parts = []
        for first in range(start - start % plan.chunk_size, stop, plan.chunk_size):
            columns, solution = plan.solve_chunk(first)
            rows = Ordered(columns), self._only_fields(solution)
            if first < start or first + plan.chunk_size > stop:
                cut = slice(max(start - first, 0), stop - first)
                rows = jax.tree.map(lambda leaf, cut=cut: leaf[cut], rows)
            parts.append(rows)
        return joined(parts)

    def solve_here(self, plan: Plan, start: int) -> Generator[Rows, None, None]:
        """The rows from `start` on, in order."""
        size, count = plan.chunk_size, len(self.points)
        yield from on_every_core(
            lambda first: self.solve(plan, max(first, start), min(first + size, count)),
            range(start - start % size, count, size),
        )

    def _only_fields(self, solution: Solution) -> Solution:
        """Drop the fields that were not asked for, which are not worth holding or sending."""
        kept: dict[str, Any] = {
            name: value if name in self.fields else None for name, value in vars(solution).items()
        }
        if solution.integer_search is not None:
            unwanted: dict[str, Any] = dict.fromkeys(("values", "objective", "status"))
            kept["integer_search"] = dataclasses.replace(solution.integer_search, **unwanted)
        return Solution(**kept)


def joined(parts: Sequence[Rows]) -> Rows:
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *p: np.concatenate(p), *parts)
