"""`sweep`: solve a model at many points, on every core."""

import collections
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np

from jaxinv.analysis.points import Columns, as_points
from jaxinv.errors import InputError, check_names
from jaxinv.model import Model
from jaxinv.model.entries import lists_for, split_entry, with_whole_lists
from jaxinv.model.problem import problem_for
from jaxinv.model.values import check_shape, complete_values
from jaxinv.solvers import hints
from jaxinv.solvers import pipeline as driver
from jaxinv.solvers.arguments import check_model
from jaxinv.solvers.effort import Effort
from jaxinv.solvers.execution.blocks import FIELDS, Pass, solve_in_passes
from jaxinv.solvers.methods.enumeration.solver import warn_of_edges
from jaxinv.solvers.registry import Method, name_of
from jaxinv.solvers.result.solution import Solution
from jaxinv.solvers.stages import Stage

Result = TypeVar("Result")
# A sweep whose results would not fit in memory belongs in a file.
MAX_POINTS_IN_MEMORY = 5 * 10**7
_TRIAL_POINTS, _TRIAL_CELLS = 32, 4096


class Plan:
    """A checked sweep, cut into chunks that can be solved in any order."""

    def __init__(
        self,
        model: Model,
        points: Any,
        parameters: Mapping[str, Any] | None,
        method: Method,
        max_iterations: int | None,
        fields: Sequence[str],
        more_hints: Mapping[str, Any] | None = None,
    ) -> None:
        check_model(model)
        given = {**driver.hints_for(model, method, max_iterations), **(more_hints or {})}
        self.points = as_points(points)
        first = {name: column[0] for name, column in self.points.columns(0, 1).items()}
        self._fixed, self._lists = _held_fixed(model, parameters, hints.without_hints(first))
        given = {name: value for name, value in given.items() if name not in first}
        self._fixed = jax.device_put(self._fixed | given)
        self._model, self._method = model, method
        is_one_stage = method == "grg" and not model._preliminary
        if not is_one_stage or any(variable.integer for variable in model.variables.values()):
            fields = FIELDS
        self._fields = tuple(field for field in FIELDS if field in fields or field == "status")

        # Trial points, which depend on the sweep alone, settle the passes for every run of it.
        self._passes: dict[tuple[Stage, int], list[Pass]] = {}
        widest = max(map(np.size, (*self._fixed.values(), *self._lists.values(), *first.values())))
        count = 1 if name_of(method) == "de" else np.clip(_TRIAL_CELLS // widest, 1, _TRIAL_POINTS)
        places = [int(n * 0.618034 % 1 * len(self.points)) for n in range(count)]
        rows = [self.points.columns(place, place + 1) for place in places]
        trial = {name: np.concatenate([row[name] for row in rows]) for name in first}
        self._form = self._solve(trial)
        own = next(passes for (_, owner), passes in self._passes.items() if owner == id(model))
        growth = driver.solves_a_point(method, model, self._fixed | self._lists, trial)
        self.chunk_size = max(own[0].size // growth, 1)
        self.starts = range(0, len(self.points), self.chunk_size)

    def solve_chunk(self, start: int) -> tuple[Columns, Solution]:
        columns = self.points.columns(start, start + self.chunk_size)
        return columns, self._solve(columns)

    def solve_all(self) -> Solution:
        count = len(self.points)
        if count > MAX_POINTS_IN_MEMORY:
            raise InputError(
                f"the sweep has {count:,} points, and the limit in memory is "
                f"{MAX_POINTS_IN_MEMORY:,}; `jaxinv sweep` streams larger ones to a file"
            )
        leaves, tree = jax.tree.flatten(self._form)
        whole = [np.empty((count, *leaf.shape[1:]), leaf.dtype) for leaf in leaves]

        def store(start: int) -> None:
            for array, part in zip(whole, jax.tree.leaves(self.solve_chunk(start)[1]), strict=True):
                array[start : start + len(part)] = part

        for _ in on_every_core(store, self.starts):
            pass
        return jax.tree.unflatten(tree, whole)

    def _solve(self, columns: Columns) -> Solution:
        if self._lists:
            columns = with_whole_lists(columns, self._lists)
        return driver.answer(self._execute, self._method, self._model, self._fixed, columns)

    def _execute(self, stage: Stage, model: Model, fixed: Any, columns: Any) -> Any:
        if (stage, id(model)) not in self._passes:
            self._passes[stage, id(model)] = self._choose_passes(stage, model, fixed, columns)
        return solve_in_passes(self._passes[stage, id(model)], fixed, columns)

    def _choose_passes(self, stage: Stage, model: Model, fixed: Any, trial: Columns) -> list[Pass]:
        problem = problem_for(model, {**fixed, **{name: c[0] for name, c in trial.items()}})
        varied = tuple(sorted((name, column.shape[1:]) for name, column in trial.items()))
        passes = problem.cached(
            (stage, varied, self._fields),
            lambda: [Pass(problem, stage, self._fields, effort) for effort in stage.efforts],
        )
        if Effort.LIGHT not in stage.efforts:
            return passes
        if "==" in problem.relations.values():
            return passes[1:]
        status = passes[0](fixed, trial).status
        is_settled = (status == "optimal") | (status == "invalid parameters")
        return passes if is_settled.mean() > 0.4 else passes[1:]


def _held_fixed(
    model: Model, parameters: Mapping[str, Any] | None, first: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The values that no point changes, and the lists of which points change single entries."""
    check_names("parameter", parameters or {}, model.parameters)
    for given, value in first.items():
        name, index = split_entry(given)
        check_names("parameter", [name], model.parameters)
        if index is None:
            check_shape(name, model.parameters[name], value.shape)
            if name in (parameters or {}):
                raise InputError(f"parameter {name!r} is both varied and held fixed")
        elif name in first or value.shape:
            raise InputError(f"{given!r} takes one number a point, and {name!r} cannot vary too")
    others = {name: p for name, p in model.parameters.items() if name not in first}
    fixed = complete_values(others, parameters)
    lists = lists_for(first, model.parameters, {**fixed, **first})
    return {name: value for name, value in fixed.items() if name not in lists}, lists


def sweep(
    model: Model,
    points: Any,
    parameters: Mapping[str, Any] | None = None,
    *,
    method: Method = "grg",
    max_iterations: int | None = None,
) -> Solution:
    """Solve and certify `model` at many points. Every field gains a leading axis of points.

    An invalid or failed point gets its own status, and leaves the others as they are.

    Args:
        points: equal-length columns of parameter values by name, or a `grid`. For a per-item
            parameter, a point is one number for all items or a list with one an item; a name
            such as "base_demand[2]" varies one item's alone.
        parameters: values to hold fixed in place of the model's own.
    """
    solution = Plan(model, points, parameters, method, max_iterations, FIELDS).solve_all()
    warn_of_edges(solution)
    return solution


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
