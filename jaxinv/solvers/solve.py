"""`solve` and `evaluate`: check what the user gave, and run the compiled driver on it."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxinv import lanes
from jaxinv.errors import InputError, check_names
from jaxinv.model import Model, integers
from jaxinv.model.problem import Problem, problem_for
from jaxinv.model.values import (
    Shape,
    as_numbers,
    complete_values,
    count_items,
    is_traced,
    is_transformed,
)
from jaxinv.solvers import driver
from jaxinv.solvers.effort import Effort
from jaxinv.solvers.items import each_problem, has_few_items, one_problem
from jaxinv.solvers.precision import tolerances
from jaxinv.solvers.rounds import solve_in_rounds, warn_of_edges, with_preliminaries
from jaxinv.solvers.solution import Solution
from jaxinv.solvers.status import Code, Status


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
    values = checked_values(model, parameters)
    whole = _whole_values(model, values, start or {})
    centres = {integers.hidden_names(name).centre: value for name, value in whole.items()}
    start = {name: value for name, value in (start or {}).items() if name not in whole}
    run = functools.partial(_optimize, method, start, max_iterations)
    solution = solve_in_rounds(run, model, values | centres, {})
    warn_of_edges(solution)
    return solution


def evaluate(
    model: Model, variables: Mapping[str, Any], parameters: Mapping[str, Any] | None = None
) -> Solution:
    """Judge a policy that you bring: its objective and outputs, and whether it is optimal."""
    given = checked_values(model, parameters)
    whole = _whole_values(model, given, variables)
    if missing := [name for name in model.variables if name not in variables]:
        raise InputError(f"the policy has no value for {', '.join(map(repr, missing))}")
    run = functools.partial(_optimize, "grg", {}, driver.MAX_ITERATIONS)
    values = {**with_preliminaries(run, model, given, {})[0], **whole}
    problem = problem_for(model, values)
    judge = functools.partial(driver.judge, problem)
    found = _run(problem, "evaluate", judge, values, {}, _checked_variables(problem, variables))
    if whole and (is_traced(found) or found.optimal):
        found = _beside_other_whole_values(problem, found, solve_in_rounds(run, model, given, {}))
    return found


def _beside_other_whole_values(problem: Problem, found: Solution, best: Solution) -> Solution:
    """The certificate holds the integer variables fixed, so it cannot speak for them."""
    xp = jnp if is_traced(found) else np
    loss = problem.sense * (found.objective - best.objective)
    margin = tolerances().optimal * abs(best.objective)
    # A policy that beats the search lies outside it, so its neighbours were not tried.
    code = xp.where(best.optimal & (loss >= -margin), Code.OPTIMAL.array, Code.BEST_FOUND.array)
    is_beaten = (loss > margin) & (best.certificate.feasibility <= tolerances().feasible)
    code = xp.where(is_beaten, Code.NOT_OPTIMAL.array, code)
    status = Status(xp.where(found.optimal, code, found.status.code)[()])
    return dataclasses.replace(found, status=status, integer_search=best.integer_search)


def check_model(model: Any) -> None:
    if not isinstance(model, Model):
        hint = f"; use load({model!r})" if isinstance(model, str) else ""
        raise InputError(f"expected a Model, not {type(model).__name__}{hint}")


def checked_values(model: Model, parameters: Mapping[str, Any] | None) -> dict[str, Any]:
    check_model(model)
    return complete_values(model.parameters, parameters)


def _optimize(
    method: str,
    start: Mapping[str, Any],
    max_iterations: int,
    model: Model,
    fixed: Mapping[str, Any],
    columns: Mapping[str, Any],
) -> Solution:
    problem = problem_for(model, {**fixed, **{name: c[0] for name, c in columns.items()}})
    start = _checked_variables(problem, start)
    # Of many whole values some are nearly always infeasible, which takes the full effort to say.
    efforts = [] if is_transformed() or columns else [Effort.USUAL]
    for effort in [*efforts, Effort.THOROUGH]:
        function = functools.partial(driver.optimize, problem, method, effort)
        solution = _run(problem, (method, effort), function, fixed, columns, start, max_iterations)
        if effort is Effort.THOROUGH or solution.optimal:
            break
    return solution


def _run(
    problem: Problem,
    key: Any,
    function: Callable[..., Solution],
    fixed: Mapping[str, Any],
    columns: Mapping[str, Any],
    *rest: Any,
) -> Solution:
    """`function(data, *rest)`, compiled. Outside JAX's transformations it gives NumPy values."""

    def one(fixed: Any, rest: Any, row: Any) -> Solution:
        return function(problem.data({**fixed, **row}), *rest)

    program = each_problem(problem, one, shared=2) if columns else one_problem(problem, one)
    if is_transformed():
        return problem.cached((key, "traced"), lambda: jax.jit(program))(fixed, rest, columns)

    def build() -> Callable[..., Solution]:
        return lanes.jit_when_it_pays(one, 2) if has_few_items(problem) else lanes.jit(program)

    solution = problem.cached(key, build)(fixed, rest, columns)
    solution = jax.tree.map(lambda leaf: np.asarray(leaf)[()], solution)
    if np.all(solution.status == "invalid parameters"):
        _name_the_invalid(problem, {**fixed, **{name: c[0] for name, c in columns.items()}})
    return solution


def _whole_values(model: Model, values: Mapping[str, Any], variables: Any) -> dict[str, Any]:
    """Those of `variables` that are integer, which must be known before there is a Problem."""
    if not isinstance(variables, Mapping):
        raise InputError("give variables as a dictionary from names to values")
    check_names("variable", variables, model.variables)
    items = count_items(model.parameters, {name: np.shape(v) for name, v in values.items()})
    return {
        name: _checked_variable(name, given, (items,) if items else ())
        for name, given in variables.items()
        if model.variables[name].integer
    }


def _checked_variables(problem: Problem, variables: Mapping[str, Any]) -> dict[str, Any]:
    check_names("variable", variables, problem.variables.shapes)
    return {
        name: _checked_variable(
            name,
            given,
            (problem.items,) if problem.is_multi_item else problem.variables.shapes[name],
        )
        for name, given in variables.items()
    }


def _checked_variable(name: str, given: Any, shape: Shape) -> Any:
    value = as_numbers(f"variable {name!r}", given)
    if value.shape not in ((), shape):
        wanted = f"a list of {shape[0]}" if shape else "one number"
        raise InputError(f"variable {name!r} takes {wanted}, but has shape {value.shape}")
    if not is_traced(value) and not np.isfinite(value).all():
        raise InputError(f"variable {name!r} must be finite, but is {value}")
    return value


def _name_the_invalid(problem: Problem, values: dict[str, Any]) -> None:
    met = problem.over_items(problem.item_requirements, problem.data(values))
    for sentence, holds in met.items():
        if not holds.all():
            place = f" for item {np.argmin(holds) + 1}" if problem.is_multi_item else ""
            raise InputError(f"invalid parameters{place}: the model requires that {sentence}")
