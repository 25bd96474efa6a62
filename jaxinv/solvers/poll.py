"""A wide search by values alone, for when slopes lead nowhere.

It walks a ladder of distances along each variable and some diagonals, from a hundredth of the
variables' scale to the horizon, and keeps what is better. So it gets off a plateau, out of a region
where the model is not finite, and down a wall that Newton's method would only creep along. Finding
nothing is part of the evidence for `infeasible`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxinv.model.plateaus import may_have_plateaus
from jaxinv.model.problem import Box, Data, Problem, Terms
from jaxinv.solvers.local.slopes import (
    Slopes,
    constraint_gradients,
    horizon,
    totals_of,
    typical_values,
)
from jaxinv.solvers.outcome import choose
from jaxinv.solvers.precision import tolerances

_RUNGS, _NEAR_RUNGS = 20, 3
_DIAGONALS = 3


class Limits(NamedTuple):
    """One item's view of the rows and shared constraints, while the other items stay put."""

    others: jax.Array  # (s,) what, added to the item's shares, gives their excess
    broken: jax.Array  # (m + s,) each violation at the point, or 0
    allowed: jax.Array  # (m + s,) how far the item may take each, with no harm if all items do
    is_level: jax.Array  # (m + s,) broken, with hardly any slope

    def excess(self, problem: Problem, terms: Terms) -> jax.Array:
        values = jnp.concatenate([terms.rows, terms.shares + self.others])
        is_equality = np.append(problem.rows.is_equality, problem.shared.is_equality)
        return jnp.where(is_equality, abs(values), values)

    def hold(self, problem: Problem, terms: Terms) -> jax.Array:
        """Whether no constraint is broken that was not, and none by more than it was."""
        return (self.excess(problem, terms) <= self.allowed).all()


def limits_of(problem: Problem, data: Data, slopes: Slopes) -> Limits:
    tol, totals = tolerances(), totals_of(slopes)
    steepness = abs(slopes.shared).sum((0, 2))
    is_shared = np.arange(problem.rows.size + problem.shared.size) >= problem.rows.size

    def item(_: Data, slopes: Slopes) -> Limits:
        own = Limits(totals.excess - slopes.terms.shares, *[jnp.zeros(0)] * 3)
        excess = own.excess(problem, slopes.terms)
        margins = slopes.row_margin(tol.feasible) * slopes.norms, totals.margin(tol.feasible)
        broken = jnp.where(excess > jnp.concatenate(margins), excess, 0.0)
        rounding = slopes.row_margin(0.0) * slopes.norms, totals.margin(0.0) / problem.items
        room = jnp.maximum(-excess, 0) / np.where(is_shared, problem.items, 1)
        of_rows = abs(constraint_gradients(slopes)[: problem.rows.size]).sum(1)
        is_level = jnp.concatenate([of_rows, steepness]) < tol.probe * broken
        return Limits(own.others, broken, excess + room + jnp.concatenate(rounding), is_level)

    return problem.over_items(item, data, slopes)


class Poll(NamedTuple):
    point: jax.Array  # (items, n) the best that each item found, which may be its own
    cost: jax.Array  # (items,) there
    is_blind: jax.Array  # a broken constraint is on a plateau, so its being least says nothing


class _Walk(NamedTuple):
    step: jax.Array
    origin: jax.Array  # of this ladder
    best: jax.Array
    score: jax.Array
    responds: jax.Array  # (m + s,) to a move nearby


def poll(
    problem: Problem,
    data: Data,
    box: Box,
    x: jax.Array,
    slopes: Slopes,
    limits: Limits,
    is_wanted: jax.Array,
) -> Poll:
    """From a feasible point it seeks a lower cost, and from any other less violation."""
    is_broken = (limits.broken > 0).any()
    is_on_a_plateau = limits.is_level.any()

    def item(data: Data, box: Box, x: jax.Array, slopes: Slopes, limits: Limits) -> _Walk:
        # Mending what is level comes first, whatever that breaks: slopes can then do the rest.
        counts = jnp.where(is_on_a_plateau, limits.is_level, limits.broken > 0)
        here = limits.excess(problem, slopes.terms)

        def score(terms: Terms) -> jax.Array:
            excess = limits.excess(problem, terms)
            violation = jnp.where(counts, jnp.maximum(excess, 0) / limits.broken, 0.0).sum()
            value = jnp.where(is_broken & slopes.is_finite, violation, terms.cost)
            is_fair = limits.hold(problem, terms) | is_on_a_plateau | ~slopes.is_finite
            return jnp.where(is_fair & jnp.isfinite(terms.cost + excess.sum()), value, jnp.inf)

        def walk(state: _Walk) -> _Walk:
            ladder, rung = jnp.divmod(state.step, _RUNGS)
            origin = jnp.where(rung == 0, state.best, state.origin)
            point = _rung(box, origin, _direction(ladder, x.size), rung)
            terms = problem.item_terms(point, data)
            found, margin = score(terms), tolerances().near_zero * abs(state.score)
            is_better = found < jnp.where(state.score < jnp.inf, state.score - margin, jnp.inf)
            best, least = choose(is_better, (point, found), (state.best, state.score))
            moves = abs(limits.excess(problem, terms) - here) > tolerances().flat * limits.broken
            responds = state.responds | (moves & (rung < _NEAR_RUNGS))
            return _Walk(state.step + 1, origin, best, least, responds)

        ladders = 2 * (x.size + _DIAGONALS * (x.size > 1))
        first = jnp.where(slopes.is_finite, score(slopes.terms), jnp.inf)
        return lax.while_loop(
            lambda state: is_wanted & (state.step < ladders * _RUNGS),
            walk,
            _Walk(jnp.int32(0), x, x, first, jnp.zeros_like(counts)),
        )

    end = problem.over_items(item, data, box, x, slopes, limits)
    of_rows, of_shares = jnp.split(end.responds, [problem.rows.size], 1)
    responds = jnp.concatenate([of_rows, of_shares | of_shares.any(0, keepdims=True)], 1)
    is_blind = limits.is_level & ~responds & may_have_plateaus(problem, data)[None]
    return Poll(end.best, end.score, is_blind.any())


def _direction(ladder: jax.Array, n: int) -> jax.Array:
    """Each variable alone, all together, then mixed signs. The next ladder goes the other way."""
    places, which = np.arange(n, dtype=np.int32), ladder // 2
    phase = (which - n) * np.sqrt(places + 2.3) * (places + 1)
    diagonal = jnp.where(phase - jnp.floor(phase) < 0.5, 1.0, -1.0)
    return (1 - 2 * (ladder % 2)) * jnp.where(which < n, 1.0 * (places == which), diagonal)


def _rung(box: Box, origin: jax.Array, direction: jax.Array, rung: jax.Array) -> jax.Array:
    """Rungs are closest about one scale away. Towards a bound they near it, and never reach it."""
    count = rung - 6.0
    reach = 10 ** (0.25 * count + 0.0052 * count**3) * jnp.maximum(abs(origin), typical_values(box))
    far = jnp.maximum(horizon(box), abs(origin))
    upper, lower = jnp.minimum(box.upper, far), jnp.maximum(box.lower, -far)
    room = jnp.where(direction > 0, upper - origin, origin - lower)
    return jnp.clip(origin + direction * room * (reach / (room + reach)), lower, upper)
