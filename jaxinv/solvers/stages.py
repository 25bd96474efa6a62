"""The programs that an answer is made of. Each works on one problem's values, hints included."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxinv.errors import InputError
from jaxinv.model import Model
from jaxinv.model.problem import Box, Data, Problem
from jaxinv.model.values import Ordered
from jaxinv.solvers import hints, search_box
from jaxinv.solvers.base import Outcome
from jaxinv.solvers.effort import Effort
from jaxinv.solvers.kkt.certificate import certify
from jaxinv.solvers.methods import grg
from jaxinv.solvers.methods.grg import restarts
from jaxinv.solvers.result.assembly import solution_at
from jaxinv.solvers.result.solution import Evaluations, Solution
from jaxinv.solvers.verdict.decision import verdict_on

Named = Mapping[str, Any]

_MAX_GENES = 2 * 10**7  # in a whole population


class Stage(NamedTuple):
    """`function(problem, effort, values, *options)`. A result that is not optimal is sought again
    with the next of the `efforts`."""

    function: Callable[..., Any]
    efforts: tuple[Effort, ...]
    options: tuple[Any, ...] = ()
    fills_the_lanes: bool = False  # by itself, so that problems take turns

    def __call__(self, problem: Problem, effort: Effort, values: Named) -> Any:
        try:
            with jax.default_matmul_precision("highest"):
                return self.function(problem, effort, values, *self.options)
        except NotImplementedError as error:
            raise InputError(
                f"the model uses an operation that JAX cannot differentiate twice: {error}"
            ) from error


# Runs a stage on a model at fixed values, for each row of some columns; with none, just once.
Execute = Callable[[Stage, Model, Named, Named], Any]


class Proposal(NamedTuple):
    """A point that has yet to be judged."""

    variables: dict[str, Any]
    cost: Any  # infinite unless the method knows the point to be feasible
    reason: Any
    iterations: Any
    evaluations: Evaluations


def _opened(problem: Problem, values: Named) -> tuple[Data, Box, jax.Array, jax.Array]:
    """The data and bounds, whether they are valid, and the iterations to spend on them."""
    data = problem.data(values)
    is_valid = problem.is_valid(data)
    budget = jnp.where(is_valid, values.get(hints.MAX_ITERATIONS, 0), 0)
    return data, problem.over_items(problem.item_box, data), is_valid, budget


def _optimize(problem: Problem, effort: Effort, values: Named) -> Solution:
    data, box, is_valid, budget = _opened(problem, values)
    start = search_box.start_of(problem, data, values, box)
    if effort is Effort.THOROUGH:
        outcome, evidence, drift = restarts.minimize(problem, data, box, start, budget)
    else:  # which settles only what it certifies
        outcome = grg.minimize(problem, data, box, start, budget, effort)
        evidence, drift = certify(problem, data, box, outcome.x, effort).evidence, jnp.int32(0)
    work = outcome.iterations, Evaluations(*[outcome.evaluations] * 3)
    return solution_at(problem, data, outcome.x, evidence, drift, is_valid, *work)


def _evaluate(problem: Problem, effort: Effort, values: Named) -> Solution:
    """The policy is in the hints for a start."""
    data, box, is_valid, _ = _opened(problem, values)
    x, none = hints.overridden(problem, values, hints.START, box.start), jnp.int32(0)
    evidence = certify(problem, data, box, x, effort, is_given=True).evidence
    return solution_at(problem, data, x, evidence, none, is_valid, none, Evaluations(*[none] * 3))


def _judge(problem: Problem, effort: Effort, values: Named) -> Solution:
    """Like `_evaluate`, for the point at which a method stopped, and its reason."""
    data, box, is_valid, _ = _opened(problem, values)
    x, none = hints.overridden(problem, values, hints.START, box.start), jnp.int32(0)
    review = certify(problem, data, box, x, effort)
    code, drift, _ = verdict_on(problem, data, box, x, review, values[hints.REASON])
    evidence = review.evidence._replace(code=code)
    return solution_at(problem, data, x, evidence, drift, is_valid, none, Evaluations(*[none] * 3))


def _descend(problem: Problem, effort: Effort, values: Named) -> Proposal:
    from jaxinv.solvers.methods import projected_gradient

    data, box, _, budget = _opened(problem, values)
    start = search_box.start_of(problem, data, values, box)
    outcome = projected_gradient.minimize(problem, data, box, start, budget)
    return _proposal(problem, outcome, jnp.full((), jnp.inf), gradients=outcome.evaluations)


def _evolve(problem: Problem, effort: Effort, values: Named, population: int | None) -> Proposal:
    from jaxinv.solvers.methods.evolution import search as evolution

    genes = problem.items * problem.variables.size
    population = population or min(max(10 * genes, 40), 400)
    if population * genes > _MAX_GENES:
        raise InputError(
            f"{population:,} members of {genes:,} variables are more than differential evolution "
            f"takes ({_MAX_GENES:,} numbers); use the method grg"
        )
    data, _, _, budget = _opened(problem, values)
    outcome, cost = evolution.minimize(problem, data, values, budget, population)
    return _proposal(problem, outcome, cost, gradients=jnp.int32(0))


def _proposal(problem: Problem, outcome: Outcome, cost: Any, gradients: Any) -> Proposal:
    variables = problem.shown(Ordered(problem.variables.unpack(outcome.x)))
    evaluations = Evaluations(outcome.evaluations, gradients, jnp.int32(0))
    return Proposal(variables, cost, outcome.reason, outcome.iterations, evaluations)


OPTIMIZE = Stage(_optimize, tuple(Effort))
POLISH = Stage(_optimize, (Effort.USUAL, Effort.THOROUGH))
EVALUATE = Stage(_evaluate, (Effort.THOROUGH,))
JUDGE = Stage(_judge, (Effort.THOROUGH,))
DESCEND = Stage(_descend, (Effort.THOROUGH,))


def evolve(population: int | None) -> Stage:
    return Stage(_evolve, (Effort.THOROUGH,), (population,), fills_the_lanes=True)
