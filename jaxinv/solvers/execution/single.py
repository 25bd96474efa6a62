"""Runs a stage for one problem or a few, as `solve` needs; it works under JAX's transformations."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxinv import lanes
from jaxinv.errors import InputError
from jaxinv.model import Model
from jaxinv.model.problem import Problem, problem_for
from jaxinv.model.values import check_range, is_transformed
from jaxinv.solvers.effort import Effort
from jaxinv.solvers.execution.vectorize import (
    each_problem,
    has_few_items,
    in_turn,
    long_axis,
    one_problem,
)
from jaxinv.solvers.result.solution import Solution
from jaxinv.solvers.stages import Named, Stage


def execute(stage: Stage, model: Model, fixed: Named, columns: Named) -> Any:
    """Outside JAX's transformations it gives NumPy values, and names an invalid parameter."""
    first = {**fixed, **{name: column[0] for name, column in columns.items()}}
    problem = problem_for(model, first)
    if is_transformed():
        program = functools.partial(_program, stage, problem, stage.efforts[-1], bool(columns))
        return problem.cached((stage, bool(columns)), lambda: jax.jit(program()))(fixed, columns)

    # Of many whole values some are nearly always infeasible, which takes the full effort to say.
    efforts = stage.efforts[-1:] if columns else stage.efforts[-2:]
    for effort in efforts:
        build = functools.partial(_compiled, stage, problem, effort, bool(columns))
        found = problem.cached((stage.function, stage.options, effort, bool(columns)), build)
        result = jax.tree.map(lambda leaf: np.asarray(leaf)[()], found(fixed, columns))
        if not isinstance(result, Solution):
            break
        if np.all(result.status == "invalid parameters"):
            _name_the_invalid(problem, first)
        if np.all(result.optimal):
            break
    return result


def _of_row(stage: Stage, problem: Problem, effort: Effort) -> Callable[[Named, Named], Any]:
    return lambda fixed, row: stage(problem, effort, {**fixed, **row})


def _program(stage: Stage, problem: Problem, effort: Effort, is_batch: bool) -> Callable[..., Any]:
    one = _of_row(stage, problem, effort)
    if stage.fills_the_lanes:
        return in_turn(one) if is_batch else one
    return each_problem(problem, one, shared=1) if is_batch else one_problem(problem, one)


def _compiled(stage: Stage, problem: Problem, effort: Effort, is_batch: bool) -> Callable[..., Any]:
    if stage.fills_the_lanes or (is_batch and not has_few_items(problem)):
        return lanes.jit(_program(stage, problem, effort, is_batch))
    return lanes.jit_when_it_pays(_of_row(stage, problem, effort), 1, long_axis(problem))


def _name_the_invalid(problem: Problem, values: Named) -> None:
    for name, parameter in problem.model.parameters.items():
        check_range(name, parameter, np.asarray(values[name]))
    met = problem.over_items(problem.item_requirements, problem.data(values))
    for sentence, holds in met.items():
        if not holds.all():
            place = f" for item {np.argmin(holds) + 1}" if problem.is_multi_item else ""
            raise InputError(f"invalid parameters{place}: the model requires that {sentence}")
