"""Policies next to an optimum, by which the solver's noise in a result is told from a change."""

from collections.abc import Mapping

import numpy as np

from jaxinv.arrays import Array, Named, Real
from jaxinv.model import Model
from jaxinv.model.entries import lists_for, with_whole_lists
from jaxinv.model.problem import Problem
from jaxinv.solvers import Solution
from jaxinv.solvers.api import at_policy
from jaxinv.solvers.execution.single import computed
from jaxinv.solvers.inputs import Inputs
from jaxinv.solvers.kkt.linearization import typical_values


def values_at_point(model: Model, fixed: Named, point: Named) -> dict[str, Array]:
    """The parameters at one point of a sweep, which may name single entries, for `solve`."""
    lists = lists_for(point, model.parameters, {**fixed, **point})
    columns = with_whole_lists({name: np.array([value]) for name, value in point.items()}, lists)
    return {**fixed, **{name: column[0] for name, column in columns.items()}}


def typical_sizes(model: Model, solution: Solution, values: Named) -> dict[str, Array]:
    """By variable, the order of magnitude beside which a value counts as 0."""
    return dict(computed(_typical, *at_policy(model, values, solution.variables)))


def _typical(problem: Problem, inputs: Inputs) -> Named:
    return problem.by_variable(typical_values(problem.box(inputs.data(problem))))


def moved(model: Model, policy: Named, steps: Mapping[str, Real], seed: int) -> dict[str, Array]:
    """The policy, with each continuous variable moved at random by ½ to 1 of its step."""
    random, found = np.random.default_rng(seed), dict(policy)
    for name, value in policy.items():
        if not model.variables[name].integer:
            shape = np.shape(value)
            share = random.choice([-1, 1], shape) * random.uniform(0.5, 1, shape)
            found[name] = value + share * steps[name]
    return found
