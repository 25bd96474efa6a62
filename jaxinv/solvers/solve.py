"""`solve` and `evaluate`: check what the user gave, and run the compiled driver on it."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from jaxinv import lanes
from jaxinv.errors import InputError, check_names
from jaxinv.model import Model
from jaxinv.model.problem import Problem, problem_for
from jaxinv.model.values import as_numbers, complete_values, is_traced
from jaxinv.solvers import driver
from jaxinv.solvers.items import has_few_items
from jaxinv.solvers.solution import Solution


def solve(
    model: Model,
    parameters: Mapping[str, Any] | None = None,
    *,
    method: str = "grg",
    start: Mapping[str, Any] | None = None,
    max_iterations: int = driver.MAX_ITERATIONS,
) -> Solution:
    """Find a local optimum of `model`, and certify it.

    Args:
        parameters: values to use in place of the model's own.
        method: the solver.
        start: starting values to use in place of the model's own.
        max_iterations: how many steps the solver may take.

    Raises:
        InputError: on bad input. Under `jit` or `vmap`, where values cannot be read, invalid
            parameters give the status "invalid parameters" instead.
    """
    driver.check_method(method, max_iterations)
    problem, values = prepare(model, parameters)
    start = _checked_variables(problem, start or {})
    run = _compiled(problem, method, functools.partial(driver.optimize, problem, method, True))
    return _returned(problem, values, run(values, start, max_iterations))


def evaluate(
    model: Model, variables: Mapping[str, Any], parameters: Mapping[str, Any] | None = None
) -> Solution:
    """Judge a policy that you bring: its objective and outputs, and whether it is optimal."""
    problem, values = prepare(model, parameters)
    variables = _checked_variables(problem, variables)
    if missing := [name for name in model.variables if name not in variables]:
        raise InputError(f"the policy has no value for {', '.join(map(repr, missing))}")
    run = _compiled(problem, "evaluate", functools.partial(driver.judge, problem))
    return _returned(problem, values, run(values, variables))


def check_model(model: Any) -> None:
    if not isinstance(model, Model):
        hint = f"; use load({model!r})" if isinstance(model, str) else ""
        raise InputError(f"expected a Model, not {type(model).__name__}{hint}")


def prepare(model: Model, parameters: Mapping[str, Any] | None) -> tuple[Problem, dict[str, Any]]:
    check_model(model)
    values = complete_values(model.parameters, parameters)
    return problem_for(model, values), values


def _compiled(
    problem: Problem, key: str, function: Callable[..., Solution]
) -> Callable[..., Solution]:
    def run(values: dict[str, Any], *rest: Any) -> Solution:
        return (lanes.single(function) if has_few_items(problem) else function)(
            problem.data(values), *rest
        )

    return problem.cached(key, lambda: jax.jit(run))


def _checked_variables(problem: Problem, variables: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(variables, Mapping):
        raise InputError("give variables as a dictionary from names to values")
    check_names("variable", variables, problem.variables.shapes)
    checked = {}
    for name, given in variables.items():
        value = checked[name] = as_numbers(f"variable {name!r}", given)
        shape = (problem.items,) if problem.is_multi_item else problem.variables.shapes[name]
        if value.shape not in ((), shape):
            wanted = f"a list of {shape[0]}" if shape else "one number"
            raise InputError(f"variable {name!r} takes {wanted}, but has shape {value.shape}")
        if not is_traced(value) and not np.isfinite(value).all():
            raise InputError(f"variable {name!r} must be finite, but is {value}")
    return checked


def _returned(problem: Problem, values: dict[str, Any], solution: Solution) -> Solution:
    """Outside JAX's transformations, give NumPy values and name the cause of invalid data."""
    if is_traced(solution):
        return solution
    solution = jax.tree.map(lambda leaf: np.asarray(leaf)[()], solution)
    if solution.status == "invalid parameters":
        met = problem.over_items(problem.item_requirements, problem.data(values))
        for sentence, holds in met.items():
            if not holds.all():
                place = f" for item {np.argmin(holds) + 1}" if problem.is_multi_item else ""
                raise InputError(f"invalid parameters{place}: the model requires that {sentence}")
    return solution
