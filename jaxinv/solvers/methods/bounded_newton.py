"""What the generalized reduced gradient method comes to while no constraint binds.

With no basic variables it is a damped Newton's method within the bounds, at a third of the work.
It stops on meeting a constraint or a curvature that is not positive.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxinv.model.problem import Box, Data, Problem
from jaxinv.solvers.base import Outcome
from jaxinv.solvers.kkt import newton
from jaxinv.solvers.kkt.linearization import Weights, hessian_at, slopes_at
from jaxinv.solvers.precision import tolerances
from jaxinv.solvers.result.status import Code

_MAX_TURNS = 16


class _State(NamedTuple):
    x: jax.Array
    base: jax.Array  # the last accepted point
    cost: jax.Array  # there
    turns: jax.Array  # negative once it has stopped


def minimize(
    problem: Problem, data: Data, box: Box, start: jax.Array, max_iterations: Any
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
    slopes = slopes_at(problem, data, x, box)
    terms, gradient = slopes.terms, slopes.gradient
    only_cost = Weights(1.0, jnp.zeros_like(terms.rows), jnp.zeros_like(terms.shares))
    hessian = hessian_at(problem, data, x, only_cost, slopes.scale)

    def step(free: jax.Array, slope: jax.Array) -> tuple[jax.Array, jax.Array]:
        factors = newton.factorize(hessian, slope, tol.tiny * unit, free, newton.exact)
        return -(factors.slopes / factors.divisors) @ factors.basis, (factors.divisors > 0).all()

    # A variable that would cross its bound stops there, and the others plan again.
    down, up = (box.lower - x) / slopes.scale, (box.upper - x) / slopes.scale
    free = jnp.where(gradient > 0, down < 0, up > 0)
    move, is_convex = step(free, gradient)
    crosses = (move < down) | (move > up)
    to_bound = jnp.where(move < down, down, jnp.where(move > up, up, 0.0))
    move = to_bound + step(free & ~crosses, gradient + hessian @ to_bound)[0]
    distance = (abs(move) / slopes.size).max()
    move /= jnp.maximum(abs(move).max(), 1)
    ahead = jnp.where(move <= down, box.lower, x + move * slopes.scale)
    ahead = jnp.clip(jnp.where(move >= up, box.upper, ahead), box.lower, box.upper)

    # Newton's error squares at each step, and the certificate evaluates the last point anyway.
    is_near = distance**2 <= tol.optimal / 16
    falls = terms.cost <= state.cost
    is_plain = (terms.rows < 0).all() & is_convex
    turns = state.turns + 1
    return _State(
        x=jnp.where(falls, ahead, state.base + 0.4 * (x - state.base)),
        base=jnp.where(falls, x, state.base),
        cost=jnp.where(falls, terms.cost + tol.noise * abs(terms.cost), state.cost),
        turns=jnp.where(falls & (is_near | ~is_plain), -turns, turns),
    )
