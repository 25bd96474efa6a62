"""Goes back from a Solution to the problem that it answers."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxinv.errors import InputError
from jaxinv.model import Model
from jaxinv.model.problem import Data, Problem, problem_for
from jaxinv.solvers.api import values_at
from jaxinv.solvers.arguments import checked_values, checked_variables
from jaxinv.solvers.precision import tolerances
from jaxinv.solvers.result.solution import Solution


class Posed(NamedTuple):
    problem: Problem
    data: Data
    x: np.ndarray  # (items, n)


def posed(model: Model, solution: Solution, parameters: Mapping[str, Any] | None) -> Posed:
    """Refuses a solution that was found with another model or other parameters."""
    given = checked_values(model, parameters)
    if set(solution.variables) != set(model.variables):
        raise InputError("the solution is of another model: their variables differ")
    policy = checked_variables(model, given, solution.variables)
    values = values_at(model, given, policy)
    problem = problem_for(model, values)
    lead, advice = (problem.items,) * problem.is_multi_item, "give those that it was found with"
    if any(policy[n].shape != lead + shape for n, shape in problem.variables.shapes.items()):
        raise InputError(
            f"the solution has other lengths than these parameters give the model; {advice}"
        )
    x = np.hstack([policy[name].reshape(problem.items, -1) for name in model.variables])
    data = problem.data(values)
    costs = np.asarray(problem.over_items(lambda d, own: problem.item_terms(own, d).cost, data, x))
    objective, tol = problem.sense * costs.sum(), tolerances()
    if abs(objective - solution.objective) > tol.near_zero * abs(costs).sum() + tol.feasible:
        raise InputError(
            f"the solution's objective is {solution.objective:.7g}, but these parameters give its "
            f"policy {objective:.7g}; {advice}"
        )
    return Posed(problem, data, x)
