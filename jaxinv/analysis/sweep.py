"""`sweep`: solve a model at many points, on every core."""

import collections
import dataclasses
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import jax
import numpy as np

from jaxinv.analysis.points import Columns, GivenPoints, Points, as_points
from jaxinv.arrays import Array, Named, Numeric
from jaxinv.errors import InputError, check_names
from jaxinv.model import Model
from jaxinv.model.entries import lists_for, split_entry, with_whole_lists
from jaxinv.model.problem import problem_for
from jaxinv.model.values import check_shape, complete_values
from jaxinv.solvers import Method, Solution, check_model, pipeline, solver_for
from jaxinv.solvers.base import Solver
from jaxinv.solvers.execution.blocks import Blocks
from jaxinv.solvers.inputs import Inputs, columns
from jaxinv.solvers.methods.enumeration import warn_of_edges

Result = TypeVar("Result")
FIELDS = tuple(field.name for field in dataclasses.fields(Solution))
# A sweep whose results would not fit in memory belongs in a file.
MAX_POINTS_IN_MEMORY = 5 * 10**7
_TRIAL_POINTS, _TRIAL_CELLS = 32, 4096


class Plan:
    """Many solves, cut into chunks that can be solved in any order."""

    def __init__(
        self,
        model: Model,
        solver: Solver,
        points: Points,
        inputs_at: Callable[[Columns], Inputs],
        fields: Sequence[str] = FIELDS,
    ) -> None:
        """`inputs_at` makes a batch from some points. Only `fields` are sure to be computed."""
        self.points, self._inputs_at, self._model = points, inputs_at, model
        self._solver = pipeline.fitted_to(model, solver)
        is_final = self._solver.is_one_stage and not model._preliminary
        self._blocks = Blocks(tuple(f for f in FIELDS if is_final and f not in (*fields, "status")))

        # Trial points, which depend on the sweep alone, settle the passes for every run of it.
        first = inputs_at(points.columns(0, 1)).first_row()
        widest = max(map(np.size, jax.tree.leaves(first)))
        count = np.clip(
            _TRIAL_CELLS // widest, 1, 1 if solver.is_population_method else _TRIAL_POINTS
        )
        places = [int(n * 0.618034 % 1 * len(points)) for n in range(count)]
        rows = [points.columns(place, place + 1) for place in places]
        self._form = self._solve(
            {name: np.concatenate([r[name] for r in rows]) for name in rows[0]}
        )
        problem = problem_for(model, first.parameters)
        growth = self._solver.solves_per_row(problem)
        self.chunk_size = max(self._blocks.rows_per_call(problem) // growth, 1)
        self.starts = range(0, len(points), self.chunk_size)

    def solve_chunk(self, start: int) -> tuple[Columns, Solution]:
        own = self.points.columns(start, start + self.chunk_size)
        return own, self._solve(own)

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

    def _solve(self, points: Columns) -> Solution:
        return pipeline.answer(self._blocks, self._solver, self._model, self._inputs_at(points))


def plan_sweep(
    model: Model,
    points: GivenPoints,
    parameters: Mapping[str, Numeric] | None,
    method: Method,
    max_iterations: int | None,
    fields: Sequence[str] = FIELDS,
) -> Plan:
    """Checks a sweep over parameters, and compiles it."""
    check_model(model)
    solver = solver_for(method)
    options, points = solver.checked_options(model, max_iterations), as_points(points)
    first = {name: column[0] for name, column in points.columns(0, 1).items()}
    fixed, lists = _held_fixed(model, parameters, first)
    fixed, options = jax.device_put((fixed, options))

    def inputs_at(own: Columns) -> Inputs:
        return Inputs({**fixed, **columns(with_whole_lists(own, lists))}, options=options)

    return Plan(model, solver, points, inputs_at, fields)


def _held_fixed(
    model: Model, parameters: Mapping[str, Numeric] | None, first: Named
) -> tuple[dict[str, Array], dict[str, Array]]:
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
    points: GivenPoints,
    parameters: Mapping[str, Numeric] | None = None,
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
    solution = plan_sweep(model, points, parameters, method, max_iterations).solve_all()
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
