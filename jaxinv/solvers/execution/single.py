"""Runs a stage for one problem or a few, as `solve` needs; it works under JAX's transformations."""

import functools
from collections.abc import Callable

import jax
import numpy as np

from jaxinv import lanes
from jaxinv.errors import InputError
from jaxinv.jaxprs import is_transformed
from jaxinv.model.problem import Problem
from jaxinv.model.values import check_range
from jaxinv.solvers.base import Pass, Result, Stage
from jaxinv.solvers.execution import passes, vectorize
from jaxinv.solvers.inputs import Inputs
from jaxinv.solvers.result.solution import Solution


def execute(stage: Stage[Result], problem: Problem, inputs: Inputs) -> Result:
    """Outside JAX's transformations it gives NumPy values, and names an invalid parameter."""
    is_inside = is_transformed()

    def run(own: Pass[Result], inputs: Inputs) -> Result:
        shared, columns = inputs.split()
        is_batch = bool(columns)
        build = functools.partial(_compiled, own, problem, is_batch, is_inside)
        result = problem.cached((own, is_batch, is_inside), build)(shared, columns)
        return result if is_inside else jax.tree.map(lambda leaf: np.asarray(leaf)[()], result)

    result = passes.in_passes(run, passes.chosen(stage, problem, inputs), inputs)
    is_readable = isinstance(result, Solution) and not is_inside
    if is_readable and np.all(result.status == "invalid parameters"):  # type: ignore[attr-defined]
        _name_the_invalid(problem, inputs.first_row())
    return result


def _compiled(
    own: Pass[Result], problem: Problem, is_batch: bool, is_inside: bool
) -> Callable[..., Result]:
    one = vectorize.of_row(own, problem)
    if own.fills_the_lanes:
        program = vectorize.in_turn(one) if is_batch else one
    elif is_inside or (is_batch and not vectorize.has_few_items(problem)):
        many = vectorize.each_problem(problem, one, shared=1)
        program = many if is_batch else vectorize.one_problem(problem, one)
    else:
        return lanes.jit_when_it_pays(one, 1, vectorize.long_axis(problem))
    return jax.jit(program) if is_inside else lanes.jit(program)


def _name_the_invalid(problem: Problem, inputs: Inputs) -> None:
    for name, parameter in problem.model.parameters.items():
        check_range(name, parameter, np.asarray(inputs.parameters[name]))
    met = problem.over_items(problem.item_requirements, inputs.data(problem))
    for sentence, holds in met.items():
        if not holds.all():
            place = f" for item {np.argmin(holds) + 1}" if problem.is_multi_item else ""
            raise InputError(f"invalid parameters{place}: the model requires that {sentence}")
