"""The box in which starts, first populations and samples are drawn.

Along a variable with two bounds, or with ends that the user gave, it is fixed. Along any other it
lies about a centre: at first the start, and then whatever better point is found far from that. A
centre of NaN stands for the start.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxinv.model.problem import Box, Data, Problem
from jaxinv.solvers import hints
from jaxinv.solvers.kkt.linearization import typical_values
from jaxinv.solvers.precision import tolerances

MAX_MOVES = 6
# In sizes of the centre: how far the box reaches from a start, and from a point that was found.
_REACH, _FOLLOWING_REACH = 4.0, 10.0
_WIDEST = 1e6  # in typical values, the widest bounds that are meant as such
# A point leaves the box's middle if it is this share of the centre's size away, or so much smaller.
_OFF_CENTRE, _SMALLER = 0.5, 0.1


def point_in(problem: Problem, given: hints.Hints, box: Box, centre: Any, shares: Any) -> jax.Array:
    """The point at these shares of the box."""
    reach = jnp.where(jnp.isnan(centre), _REACH, _FOLLOWING_REACH) * _size(box, centre)
    centre = _or_start(box, centre)
    low, high = (
        jnp.clip(
            hints.overridden(problem, given, kind, jnp.where(_is_bounded(box), bound, near)),
            box.lower,
            box.upper,
        )
        for kind, bound, near in (
            (hints.LOW, box.lower, centre - reach),
            (hints.HIGH, box.upper, centre + reach),
        )
    )
    return low + shares * (high - low)


def followed(
    problem: Problem, given: hints.Hints, box: Box, centre: Any, found: Any
) -> tuple[jax.Array, jax.Array]:
    """The next centre, and whether it has moved along any variable."""
    is_given = ~jnp.isnan(hints.overridden(problem, given, hints.LOW, at_the_start(box)))
    size = _size(box, centre)
    # A variable at zero has no size to follow.
    is_sized = abs(found) > tolerances().near_zero * typical_values(box)
    is_larger = abs(found) > (1 + _OFF_CENTRE) * size
    is_smaller = (abs(found) < _SMALLER * size) & (_or_start(box, centre) != 0)
    moves = (is_larger | is_smaller) & is_sized & ~_is_bounded(box) & ~is_given
    return jnp.where(moves, found, centre), moves.any()


def at_the_start(box: Box) -> jax.Array:
    return jnp.full_like(box.start, jnp.nan)


def _or_start(box: Box, centre: Any) -> jax.Array:
    return jnp.where(jnp.isnan(centre), box.start, centre)


def _size(box: Box, centre: Any) -> jax.Array:
    return typical_values(box._replace(start=_or_start(box, centre)))


def _is_bounded(box: Box) -> jax.Array:
    return box.upper - box.lower <= _WIDEST * typical_values(box)


def start_of(problem: Problem, data: Data, given: hints.Hints, box: Box) -> jax.Array:
    """The model's own start, or a given one. Runs after number 0 spread over the search box."""
    x = hints.overridden(problem, given, hints.START, box.start)
    if hints.RUN in given:
        # Richtmyer's sequence: evenly spread, and made of arithmetic that scalar code has.
        phase = 0.5 + given[hints.RUN] * np.sqrt(_primes(x.size)).reshape(x.shape)
        centre = hints.overridden(problem, given, hints.CENTRE, at_the_start(box))
        spread = point_in(problem, given, box, centre, phase - jnp.floor(phase))
        spread = problem.over_items(functools.partial(_where_defined, problem), data, spread, x)
        x = jnp.where(given[hints.RUN] == 0, x, spread)
    return x if x is box.start else jnp.clip(x, box.lower, box.upper)


def _where_defined(problem: Problem, data: Data, x: jax.Array, anchor: jax.Array) -> jax.Array:
    """`x`, drawn towards `anchor` until the model is finite there."""

    def step(state: tuple[Any, Any]) -> tuple[Any, Any]:
        share = 0.7 * state[0]
        terms = problem.item_terms(anchor + share * (x - anchor), data)
        return share, ~jnp.isfinite(terms.cost + terms.rows.sum() + terms.shares.sum())

    first = jnp.full((), 1 / 0.7), jnp.array(True)
    share, _ = lax.while_loop(lambda state: state[1] & (state[0] > 1e-3), step, first)
    return anchor + share * (x - anchor)


def _primes(count: int) -> np.ndarray:
    is_prime = np.ones(20 * count + 20, bool)  # enough for the first 10^7
    is_prime[:2] = False
    for factor in range(2, int(len(is_prime) ** 0.5) + 1):
        is_prime[factor * factor :: factor] = False
    return np.flatnonzero(is_prime)[:count]
