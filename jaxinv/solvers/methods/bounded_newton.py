"""A damped Newton's method within the bounds, which is the first pass of a sweep by GRG.

It is what GRG comes to while no constraint binds, at a third of the work. It stops on meeting a
constraint or a curvature that is not positive, and leaves that point to GRG.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxinv.model.problem import Box, Data, Problem
from jaxinv.solvers.base import Outcome, Pass, opened
from jaxinv.solvers.inputs import Inputs
from jaxinv.solvers.kkt import newton
from jaxinv.solvers.kkt.certificate import Depth, certify
from jaxinv.solvers.kkt.linearization import Weights, hessian_at, linearize
from jaxinv.solvers.precision import tolerances
from jaxinv.solvers.result.assembly import solution_at
from jaxinv.solvers.result.solution import Solution
from jaxinv.solvers.result.status import Code
from jaxinv.solvers.search_box import start_of

_MAX_TURNS = 16


class _State(NamedTuple):
    x: jax.Array
    base: jax.Array  # the last accepted point
    cost: jax.Array  # there
    turns: jax.Array  # negative once it has stopped


def minimize(
    problem: Problem, data: Data, box: Box, start: jax.Array, max_iterations: jax.Array
) -> Outcome:
    def item(own: Data, box: Box, x: jax.Array) -> _State:
        return lax.while_loop(
            lambda state: (state.turns >= 0) & (state.turns < max_turns),
            lambda state: _turn(problem, own, box, state),
            _State(x, x, jnp.array(jnp.inf), jnp.int32(0)),
        )

    max_turns = jnp.minimum(max_iterations, _MAX_TURNS)
    end = problem.over_items(item, data, box, start)
    turns = abs(end.turns).max()
    return Outcome(end.x, jnp.array(Code.OUT_OF_ITERATIONS.array), turns, turns)


def _turn(problem: Problem, data: Data, box: Box, state: _State) -> _State:
    x, tol, unit = state.x, tolerances(), jnp.ones_like(state.x)
    linear = linearize(problem, data, x, box)
    terms, gradient = linear.terms, linear.gradient
    only_cost = Weights(1.0, jnp.zeros_like(terms.constraints), jnp.zeros_like(terms.coupling))
    hessian = hessian_at(problem, data, x, only_cost, linear.scale)

    def step(free: jax.Array, slope: jax.Array) -> tuple[jax.Array, jax.Array]:
        factors = newton.factorize(hessian, slope, tol.tiny * unit, free, newton.exact)
        lengths = -(factors.slopes / factors.divisors)
        return lengths @ factors.directions, (factors.divisors > 0).all()

    # A variable that would cross its bound stops there, and the others plan again.
    down, up = linear.room
    free = jnp.where(gradient > 0, down < 0, up > 0)
    move, is_convex = step(free, gradient)
    crosses = (move < down) | (move > up)
    to_bound = jnp.where(move < down, down, jnp.where(move > up, up, 0.0))
    move = to_bound + step(free & ~crosses, gradient + hessian @ to_bound)[0]
    distance = (abs(move) / linear.size).max()
    move /= jnp.maximum(abs(move).max(), 1)
    ahead = jnp.where(move <= down, box.lower, x + move * linear.scale)
    ahead = jnp.clip(jnp.where(move >= up, box.upper, ahead), box.lower, box.upper)

    # Newton's error squares at each step, and the certificate evaluates the last point anyway.
    is_near = distance**2 <= tol.optimal / 16
    falls = terms.cost <= state.cost
    is_plain = (terms.constraints < 0).all() & is_convex
    turns = state.turns + 1
    return _State(
        x=jnp.where(falls, ahead, state.base + 0.4 * (x - state.base)),
        base=jnp.where(falls, x, state.base),
        cost=jnp.where(falls, terms.cost + tol.noise * abs(terms.cost), state.cost),
        turns=jnp.where(falls & (is_near | ~is_plain), -turns, turns),
    )


def _solve(problem: Problem, inputs: Inputs) -> Solution:
    data, box, is_valid, budget = opened(problem, inputs)
    x, _, *work = minimize(problem, data, box, start_of(problem, data, box, inputs), budget)
    evidence = certify(problem, data, box, x, Depth.UNCONSTRAINED).evidence
    return solution_at(problem, data, x, evidence, is_valid, *work)


PASS = Pass(_solve, lanes=1024, is_unconstrained=True, is_draft=True)
