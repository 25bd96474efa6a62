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
from jaxinv.solvers.rounds import solve_in_rounds, solves_a_point, warn_of_edges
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

        self._fixed = jax.device_put(self._fixed)
        self._model, self._method = model, method
        if model._preliminary or any(variable.integer for variable in model.variables.values()):
            fields = FIELDS
        self._fields = tuple(field for field in FIELDS if field in fields or field == "status")

        # Trial points, which depend on the sweep alone, settle the passes for every run of it.
        self._passes: dict[int, list[Pass]] = {}
        places = [int(n * 0.618034 % 1 * len(self.points)) for n in range(_TRIAL_POINTS)]
        rows = [self.points.columns(place, place + 1) for place in places]
        trial = {name: np.concatenate([row[name] for row in rows]) for name in first}
        solve_in_rounds(self._run, model, self._fixed, trial)
        growth = solves_a_point(model, self._fixed, trial)
        self.chunk_size = max(self._passes[id(model)][0].size // growth, 1)
        self.starts = range(0, len(self.points), self.chunk_size)

    def solve_chunk(self, start: int) -> tuple[Columns, Solution]:
        columns = self.points.columns(start, start + self.chunk_size)
        return columns, solve_in_rounds(self._run, self._model, self._fixed, columns)

    def _run(self, model: Model, fixed: Any, columns: Any) -> Solution:
        if id(model) not in self._passes:
            self._passes[id(model)] = self._choose_passes(model, fixed, columns)
        return solve_in_passes(self._passes[id(model)], fixed, self._max_iterations, columns)

    def _choose_passes(self, model: Model, fixed: Any, trial: Columns) -> list[Pass]:
        problem = problem_for(model, {**fixed, **{name: c[0] for name, c in trial.items()}})
        varied = tuple(sorted((name, column.shape[1:]) for name, column in trial.items()))
        passes = problem.cached(
            (self._method, varied, self._fields),
            lambda: [Pass(problem, self._method, self._fields, effort) for effort in Effort],
        )
        if "==" in problem.relations.values():
            return passes[1:]
        status = passes[0](fixed, self._max_iterations, trial).status
        is_settled = (status == "optimal") | (status == "invalid parameters")
        return passes if is_settled.mean() > 0.4 else passes[1:]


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
    solution = jax.tree.unflatten(tree, whole)
    warn_of_edges(solution)
    return solution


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
