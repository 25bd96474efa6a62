"""What the method remembers from turn to turn."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxinv.solvers.methods.grg.direction import Arc

FIRST_RADIUS, MAX_RADIUS = 1.0, 10.0
MAX_FIRST_RESTORATIONS = 30


class Levels(NamedTuple):
    """(items, rows + shares) the constraints at the base, in their own units."""

    values: jax.Array
    steepness: jax.Array
    are_rising: jax.Array  # along the arc


class Base(NamedTuple):
    """The last accepted point and the search from it. Most fields have one entry an item."""

    x: jax.Array
    arc: Arc
    lagrangians: jax.Array
    merit: jax.Array  # infinite when the next feasible point is to be accepted as it is
    prices: jax.Array
    held_shared: jax.Array
    # In the first phase, the signed weights of the constraints that are still broken.
    row_penalties: jax.Array
    shared_penalties: jax.Array
    levels: Levels


class State(NamedTuple):
    x: jax.Array
    base: Base
    share: jax.Array  # (items,) how much of its arc each item is trying
    radius: jax.Array  # (items,)
    violation: jax.Array  # before the last restoration
    restorations: jax.Array
    restarts: jax.Array
    iterations: jax.Array
    turns: jax.Array
    reason: jax.Array
    # (items, m) rows that this trial has run into. They are held even if restoring overshoots.
    hit_rows: jax.Array
    # In the first phase, the rows and shared constraints that this trial has met, or passed.
    met: tuple[jax.Array, ...]


def is_in_first_phase(base: Base) -> jax.Array:
    return (base.row_penalties != 0).any() | (base.shared_penalties != 0).any()


def searching(state: State, base: Base, share: jax.Array, **changes: jax.Array) -> State:
    """The state that tries `share` of the arc from `base`."""
    return state._replace(
        x=base.x + share[:, None] * base.arc.direction,
        base=base,
        share=share,
        violation=jnp.array(jnp.inf),
        restorations=jnp.int32(0),
        hit_rows=jnp.zeros_like(state.hit_rows),
        met=tuple(map(jnp.zeros_like, state.met)),
        **changes,
    )
