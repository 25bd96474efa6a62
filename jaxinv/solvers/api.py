"""`solve` and `evaluate`: check what the user gave, and run the compiled driver on it."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxinv.errors import InputError
from jaxinv.model import Model, integers
from jaxinv.model.values import is_traced
from jaxinv.solvers import hints, stages
from jaxinv.solvers import pipeline as driver
from jaxinv.solvers.arguments import checked_values, checked_variables
from jaxinv.solvers.execution import single as once
from jaxinv.solvers.implicit import differentiable_at_policy
from jaxinv.solvers.methods.enumeration.solver import count_combinations, warn_of_edges
from jaxinv.solvers.precision import tolerances
from jaxinv.solvers.registry import Method
from jaxinv.solvers.result.solution import Solution
from jaxinv.solvers.result.status import Code


def solve(
    model: Model,
    parameters: Mapping[str, Any] | None = None,
    *,
    method: Method = "grg",
    start: Mapping[str, Any] | None = None,
    max_iterations: int | None = None,
) -> Solution:
    """Find a local optimum of `model`, and certify it.

    Args:
        parameters: values to use in place of the model's own.
        method: "grg", "projected-gradient", "de", or a `DifferentialEvolution` with options.
        start: starting values to use in place of the model's own.
        max_iterations: how many steps or generations it may take: by default 500, 20,000 and 5,000.

    Raises:
        InputError: on bad input. Under `jit` or `vmap`, where values cannot be read, invalid
            parameters give the status "invalid parameters" instead.
    """
    values = checked_values(model, parameters)
    for name, value in checked_variables(model, values, {} if start is None else start).items():
        is_whole = model.variables[name].integer
        values[integers.hidden_names(name).centre if is_whole else hints.START + name] = value
    values |= driver.hints_for(model, method, max_iterations)
    solution = driver.answer(once.execute, method, model, values, {})
    warn_of_edges(solution)
    _warn_of_breakdown(solution)
    return solution


def share_unexplained(objective: Any, parts: np.ndarray) -> Any:
    """How far the parts, along the first axis, are from adding up to the objective."""
    size = abs(parts).sum(0) + abs(objective) + tolerances().tiny
    return abs(parts.sum(0) - objective) / size


def _warn_of_breakdown(solution: Solution) -> None:
    if is_traced(solution) or not solution.breakdown or not solution.optimal:
        return
    parts = np.array(list(solution.breakdown.values()))
    if share_unexplained(solution.objective, parts) > tolerances().probe:
        warnings.warn(
            f"The breakdown adds up to {parts.sum():.7g}, but the objective is "
            f"{solution.objective:.7g}. Check both for a missing part or a wrong sign.",
            stacklevel=3,
        )


def evaluate(
    model: Model, variables: Mapping[str, Any], parameters: Mapping[str, Any] | None = None
) -> Solution:
    """Judge a policy that you bring: its objective and outputs, and whether it is optimal."""
    given = checked_values(model, parameters)
    policy = checked_variables(model, given, variables)
    if missing := [name for name in model.variables if name not in variables]:
        raise InputError(f"the policy has no value for {', '.join(map(repr, missing))}")
    values = values_at(model, given, policy) | hints.by_variable(hints.START, policy)

    def judge(values: Mapping[str, Any]) -> Solution:
        return once.execute(stages.EVALUATE, model, values, {})

    found = differentiable_at_policy(judge, model, values) if is_traced(values) else judge(values)
    has_whole = any(variable.integer for variable in model.variables.values())
    if not (has_whole and (is_traced(found) or found.optimal)):
        return found
    if count_combinations(model, given, {}) > integers.MAX_CANDIDATES:  # so none is tried
        xp = jnp if is_traced(found) else np
        code = xp.where(found.optimal, Code.BEST_FOUND.array, found.status.code)
        return dataclasses.replace(found, status=found.status._recoded(code))
    given |= driver.hints_for(model, "grg", None)
    best = driver.answer(once.execute, "grg", model, given, {})
    return _beside_other_whole_values(model, found, best)


def values_at(model: Model, given: Mapping[str, Any], policy: Mapping[str, Any]) -> dict[str, Any]:
    """All that the model reads: with what preliminary solves give, and a policy's whole values."""
    with_hints = {**given, **driver.hints_for(model, "grg", None)}
    values = hints.without_hints(driver.with_preliminaries(once.execute, model, with_hints, {})[0])
    return values | {name: policy[name] for name, v in model.variables.items() if v.integer}


def _beside_other_whole_values(model: Model, found: Solution, best: Solution) -> Solution:
    """The certificate holds the integer variables fixed, so it cannot speak for them."""
    xp = jnp if is_traced(found) else np
    loss = (found.objective - best.objective) * (-1 if model.maximizes else 1)
    margin = tolerances().optimal * abs(best.objective)
    # A policy that beats the search lies outside it, so its neighbours were not tried.
    code = xp.where(best.optimal & (loss >= -margin), Code.OPTIMAL.array, Code.BEST_FOUND.array)
    is_beaten = (loss > margin) & (best.certificate.feasibility <= tolerances().feasible)
    code = xp.where(is_beaten, Code.NOT_OPTIMAL.array, code)
    status = found.status._recoded(xp.where(found.optimal, code, found.status.code))
    return dataclasses.replace(found, status=status, integer_search=best.integer_search)
