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
from jaxinv.model.values import as_numbers, complete_values, is_traced, is_transformed
from jaxinv.solvers import driver
from jaxinv.solvers.effort import Effort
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
    for effort in [Effort.THOROUGH] if is_transformed() else [Effort.USUAL, Effort.THOROUGH]:
        function = functools.partial(driver.optimize, problem, method, effort)
        solution = _run(problem, (method, effort), function, values, start, max_iterations)
        if effort is Effort.THOROUGH or solution.optimal:
            break
    return solution


def evaluate(
    model: Model, variables: Mapping[str, Any], parameters: Mapping[str, Any] | None = None
) -> Solution:
    """Judge a policy that you bring: its objective and outputs, and whether it is optimal."""
    problem, values = prepare(model, parameters)
    variables = _checked_variables(problem, variables)
    if missing := [name for name in model.variables if name not in variables]:
        raise InputError(f"the policy has no value for {', '.join(map(repr, missing))}")
    return _run(problem, "evaluate", functools.partial(driver.judge, problem), values, variables)


def check_model(model: Any) -> None:
    if not isinstance(model, Model):
        hint = f"; use load({model!r})" if isinstance(model, str) else ""
        raise InputError(f"expected a Model, not {type(model).__name__}{hint}")


def prepare(model: Model, parameters: Mapping[str, Any] | None) -> tuple[Problem, dict[str, Any]]:
    check_model(model)
    values = complete_values(model.parameters, parameters)
    return problem_for(model, values), values


def _run(
    problem: Problem,
    key: Any,
    function: Callable[..., Solution],
    values: dict[str, Any],
    *rest: Any,
) -> Solution:
    def run(values: dict[str, Any], *rest: Any) -> Solution:
        in_lanes = lanes.single(function) if has_few_items(problem) else function
        return in_lanes(problem.data(values), *rest)

    if is_transformed():
        return problem.cached((key, "traced"), lambda: jax.jit(run))(values, *rest)
    return _in_numpy(problem, values, problem.cached(key, lambda: lanes.jit(run))(values, *rest))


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


def _in_numpy(problem: Problem, values: dict[str, Any], solution: Solution) -> Solution:
    """Outside JAX's transformations, give NumPy values and name the cause of invalid data."""
    solution = jax.tree.map(lambda leaf: np.asarray(leaf)[()], solution)
    if solution.status == "invalid parameters":
        met = problem.over_items(problem.item_requirements, problem.data(values))
        for sentence, holds in met.items():
            if not holds.all():
                place = f" for item {np.argmin(holds) + 1}" if problem.is_multi_item else ""
                raise InputError(f"invalid parameters{place}: the model requires that {sentence}")
    return solution
