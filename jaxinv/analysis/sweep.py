"""`sweep`: solve a model at many points, on every core."""

import collections
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np

from jaxinv.analysis.batch import FIELDS, Pass, solve_in_passes
from jaxinv.analysis.points import Columns, as_points
from jaxinv.errors import InputError, check_names
from jaxinv.model import Model
from jaxinv.model.problem import problem_for
from jaxinv.model.values import check_shape, complete_values
from jaxinv.solvers import driver
from jaxinv.solvers.effort import Effort
from jaxinv.solvers.solution import Solution
from jaxinv.solvers.solve import check_model

Result = TypeVar("Result")
# A sweep whose results would not fit in memory belongs in a file.
MAX_POINTS_IN_MEMORY = 5 * 10**7
_TRIAL_POINTS = 32


class Plan:
    """A checked sweep, cut into chunks that can be solved in any order."""

    def __init__(
        self,
        model: Model,
        points: Any,
        parameters: Mapping[str, Any] | None,
        method: str,
        max_iterations: int,
        fields: Sequence[str],
    ) -> None:
        check_model(model)
        driver.check_method(method, max_iterations)
        self.points = as_points(points)
        first = {name: column[0] for name, column in self.points.columns(0, 1).items()}
        check_names("parameter", first, model.parameters)
        for name, value in first.items():
            check_shape(name, model.parameters[name], value.shape)
            if name in (parameters or {}):
                raise InputError(f"parameter {name!r} is both varied and held fixed")
        others = {name: p for name, p in model.parameters.items() if name not in first}
        check_names("parameter", parameters or {}, model.parameters)
        self._fixed = complete_values(others, parameters)
        self._max_iterations = max_iterations

        values = {**self._fixed, **first}
        problem = problem_for(model, {name: values[name] for name in model.parameters})
        # Trace the functions that only a solve calls, so that their errors come before any work.
        problem.cached("checked", lambda: problem.check_reports(values))
        varied = tuple((name, value.shape) for name, value in sorted(first.items()))
        fields = tuple(field for field in FIELDS if field in fields or field == "status")
        self._fixed = jax.device_put(self._fixed)
        self.passes: list[Pass] = problem.cached(
            (method, varied, fields), lambda: [Pass(problem, method, fields, e) for e in Effort]
        )
        if "==" in problem.relations.values() or not self._is_mostly_certified(self.passes[0]):
            self.passes = self.passes[1:]
        self.chunk_size = self.passes[0].size
        self.starts = range(0, len(self.points), self.chunk_size)

    def _is_mostly_certified(self, by: Pass) -> bool:
        """Judged on points that depend on the sweep alone, so that every run takes one path."""
        places = [int(n * 0.618034 % 1 * len(self.points)) for n in range(_TRIAL_POINTS)]
        rows = [self.points.columns(place, place + 1) for place in places]
        trial = {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}
        status = by(self._fixed, self._max_iterations, trial).status
        return np.mean((status == "optimal") | (status == "invalid parameters")) > 0.4

    def solve_chunk(self, start: int) -> tuple[Columns, Solution]:
        columns = self.points.columns(start, start + self.chunk_size)
        return columns, solve_in_passes(self.passes, self._fixed, self._max_iterations, columns)


def sweep(
    model: Model,
    points: Any,
    parameters: Mapping[str, Any] | None = None,
    *,
    method: str = "grg",
    max_iterations: int = driver.MAX_ITERATIONS,
) -> Solution:
    """Solve and certify `model` at many points. Every field gains a leading axis of points.

    An invalid or failed point gets its own status, and leaves the others as they are.

    Args:
        points: equal-length columns of parameter values by name, or a `grid`. For a per-item
            parameter, a point is one number for all items or a list with one an item.
        parameters: values to hold fixed in place of the model's own.
    """
    plan = Plan(model, points, parameters, method, max_iterations, FIELDS)
    count = len(plan.points)
    if count > MAX_POINTS_IN_MEMORY:
        raise InputError(
            f"the sweep has {count:,} points, and the limit in memory is {MAX_POINTS_IN_MEMORY:,}; "
            "the command `jaxinv sweep` streams larger ones to a file"
        )
    leaves, tree = jax.tree.flatten(plan.solve_chunk(0)[1])
    whole = [np.empty((count, *leaf.shape[1:]), leaf.dtype) for leaf in leaves]

    def store(start: int, parts: list[np.ndarray]) -> None:
        for array, part in zip(whole, parts, strict=True):
            array[start : start + len(part)] = part

    store(0, leaves)
    for _ in on_every_core(
        lambda at: store(at, jax.tree.leaves(plan.solve_chunk(at)[1])), plan.starts[1:]
    ):
        pass
    return jax.tree.unflatten(tree, whole)


def sweep_chunks(
    model: Model,
    points: Any,
    parameters: Mapping[str, Any] | None = None,
    *,
    method: str = "grg",
    max_iterations: int = driver.MAX_ITERATIONS,
    fields: Sequence[str] = ("variables", "objective", "status"),
) -> Iterator[tuple[Columns, Solution]]:
    """A sweep's points and results, chunk by chunk and in order; other `fields` are None."""
    plan = Plan(model, points, parameters, method, max_iterations, fields)
    return on_every_core(plan.solve_chunk, plan.starts)


def on_every_core(work: Callable[[int], Result], starts: Iterable[int]) -> Iterator[Result]:
    """`map` on threads, which compiled code leaves free to run. Few results wait at any time."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    pool = ThreadPoolExecutor(cores)
    running: collections.deque[Future[Result]] = collections.deque()
    try:
        for start in starts:
            running.append(pool.submit(work, start))
            if len(running) > 4 * cores:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
