"""Takes a cycle's phases in turn, and splits one into two legs where a stock crosses zero."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxinv.arrays import Array
from jaxinv.cycle.leg import Rates, integrate_leg
from jaxinv.cycle.results import Fault

# A phase is tried whole. If a stock changes sign, it is redone up to that zero and on from it.
_WHOLE, _TO_ZERO, _FROM_ZERO, _DONE = range(4)


class Ends(NamedTuple):
    """A phase starts with `jump`, and ends when `watched`, the time or a stock, is at `level`."""

    jump: jax.Array
    watched: Array
    level: jax.Array
    is_duration: bool | jax.Array


class Walked(NamedTuple):
    """A phase's own totals. `place` is the time and then the stocks, and `path` has both legs."""

    place: jax.Array
    held: jax.Array
    backlog: jax.Array
    flows: jax.Array
    error: jax.Array
    fault: jax.Array
    path: jax.Array | None


_Carry = tuple[jax.Array, jax.Array]  # the time and stocks, and the largest that each has been
_Attempt = tuple[jax.Array, jax.Array, Walked]  # which attempt, the crossing stock, totals so far


def walk(
    rates: Sequence[Rates],
    ends: Ends,
    stocks: jax.Array,
    steps: int,
    tolerance: float,
    with_path: bool,
) -> Walked:
    """Integrate the phases in one loop, compiled once. The results have a leading phase axis."""
    count = len(stocks)
    flows = jax.eval_shape(rates[0], stocks[0], stocks).size - count

    def phase(carry: _Carry, numbered: tuple[jax.Array, Ends]) -> tuple[_Carry, Walked]:
        (start, sizes), (index, end) = carry, numbered
        start = start.at[1:].add(end.jump)
        sizes = jnp.maximum(sizes, abs(lax.stop_gradient(start)))
        level = end.level + jnp.where(end.is_duration, start[0], 0.0)

        def own_rates(time: jax.Array, stocks: jax.Array) -> jax.Array:
            return lax.switch(index, rates, time, stocks)

        def next_leg(state: _Attempt) -> _Attempt:
            attempt, crossing, before = state
            to_zero = attempt == _TO_ZERO
            watched = jnp.where(to_zero, jnp.arange(1 + count) == 1 + crossing, end.watched)
            leg = integrate_leg(
                own_rates, before.place, watched, jnp.where(to_zero, 0.0, level), sizes, steps
            )
            fault = jnp.where(leg.error <= tolerance, Fault.NONE, Fault.INACCURATE)
            fault = jnp.where(leg.fault == 0, fault, leg.fault)
            fault = jnp.where(leg.crossing < 0, fault, Fault.CROSSES_AGAIN)
            path = None
            if before.path is not None:
                is_new = (jnp.arange(2) >= (attempt == _FROM_ZERO))[:, None, None]
                path = jnp.where(is_new, leg.path[None], before.path)
            after = Walked(
                leg.place,
                before.held + jnp.where(leg.is_held, leg.areas, 0.0),
                before.backlog - jnp.where(leg.is_held, 0.0, leg.areas),
                before.flows + leg.flows,
                jnp.maximum(before.error, leg.error),
                fault,
                path,
            )
            is_redone = (attempt == _WHOLE) & (leg.crossing >= 0)
            goes_on = is_redone | (to_zero & (fault == 0))
            kept = jax.tree.map(lambda old, new: jnp.where(is_redone, old, new), before, after)
            return jnp.where(goes_on, attempt + 1, _DONE), leg.crossing, kept

        none, whole = jnp.zeros(count), jnp.zeros((), int)
        path = jnp.zeros((2, steps, 1 + count)) if with_path else None
        first = Walked(start, none, none, jnp.zeros(flows), jnp.zeros(()), whole, path)
        *_, walked = lax.while_loop(lambda s: s[0] != _DONE, next_leg, (whole, whole, first))
        return (walked.place, jnp.maximum(sizes, abs(lax.stop_gradient(walked.place)))), walked

    start = jnp.concatenate([jnp.zeros(1), stocks])
    return lax.scan(phase, (start, jnp.zeros(1 + count)), (jnp.arange(len(rates)), ends))[1]
