"""The choice of basic and non-basic variables for one item.

An item has k = n + m quantities with simple limits: its n variables and the m rows' values. Any n
independent ones serve as coordinates (the non-basic variables), and the rest follow (the basic
ones). With each active row as a coordinate, holding a constraint is holding a coordinate, and
the gradient in that coordinate is the multiplier.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxinv.model.problem import Box
from jaxinv.solvers.kkt.linearization import Slopes
from jaxinv.solvers.precision import tolerances

# Variables on a bound become basic only when no other can.
_ON_BOUND_PREFERENCE = 1e-6


class Limits(NamedTuple):
    """For each of the k quantities, how the limit that it is on lets it move."""

    side: jax.Array  # +1 only up, −1 only down, 0 on no limit
    fixed: jax.Array  # not at all
    gap: jax.Array  # the move that lands exactly on the limit


class Frame(NamedTuple):
    table: jax.Array  # (k, n) the change in each quantity per unit of each coordinate
    owner: jax.Array  # (k, n) true where the quantity is that coordinate

    @property
    def directions(self) -> jax.Array:
        """(n, n) the change in the variables per unit of each coordinate."""
        return self.table[: self.table.shape[1]]

    def by_coordinate(self, by_quantity: jax.Array) -> jax.Array:
        if by_quantity.dtype == bool:
            return (self.owner & by_quantity[:, None]).any(0)
        return jnp.where(self.owner, by_quantity[:, None], 0).sum(0)

    def by_quantity(self, by_coordinate: jax.Array) -> jax.Array:
        """Basic quantities get zero."""
        return jnp.where(self.owner, by_coordinate[None], 0).sum(1)

    def limits(self, limits: Limits) -> Limits:
        return Limits(*map(self.by_coordinate, limits))


def limits_at(
    x: jax.Array,
    box: Box,
    slopes: Slopes,
    margin: jax.Array | float,
    active_rows: jax.Array,
    is_equality: np.ndarray,
) -> Limits:
    """Variables within `margin` (in units of their scale) are on their bound."""
    down, up = (box.lower - x) / slopes.scale, (box.upper - x) / slopes.scale
    at_lower, at_upper = down >= -margin, up <= margin
    side = jnp.where(at_lower, 1.0, jnp.where(at_upper, -1.0, 0.0))
    gap = jnp.where(at_lower, down, jnp.where(at_upper, up, 0.0))
    return Limits(
        side=jnp.concatenate([side, jnp.where(active_rows & ~is_equality, -1.0, 0.0)]),
        fixed=jnp.concatenate([at_lower & at_upper, active_rows & is_equality]),
        gap=jnp.concatenate([gap, jnp.where(active_rows, -slopes.rows, 0.0)]),
    )


def frame_at(x: jax.Array, box: Box, slopes: Slopes, limits: Limits) -> Frame:
    """Make each active row a coordinate, in place of a variable that has room to move."""
    m, n = slopes.normals.shape
    frame = Frame(jnp.concatenate([jnp.eye(n), slopes.normals]), jnp.eye(n + m, n, dtype=bool))
    if not m:
        return frame
    room = jnp.minimum(x - box.lower, box.upper - x) / slopes.scale
    preference = jnp.where(limits.fixed[:n], 0.0, jnp.clip(room, _ON_BOUND_PREFERENCE, 1.0))

    def enter(frame: Frame, row: jax.Array) -> tuple[Frame, None]:
        entries = row @ frame.table
        is_active = ((row > 0) & (limits.fixed | (limits.side != 0))).any()
        is_pushed_out = entries * (row @ limits.gap) * limits.side[:n] < 0
        score = abs(entries) * preference * jnp.where(is_pushed_out, _ON_BOUND_PREFERENCE, 1.0)
        usable = frame.owner[:n].any(0) & (abs(entries) > tolerances().pivot)
        score = jnp.where(usable, score, 0.0)
        return exchange(
            frame, row > 0, first((score == score.max()) & (score > 0)) & is_active
        ), None

    return lax.scan(enter, frame, jnp.eye(m, n + m, n))[0]


def first(mask: jax.Array) -> jax.Array:
    """Only the first true entry."""
    return mask & ~(np.tri(len(mask), k=-1, dtype=bool) & mask[None]).any(1)


def exchange(frame: Frame, quantity: jax.Array, coordinate: jax.Array) -> Frame:
    """Put the marked quantity in the marked coordinate's place. With none marked, do nothing."""
    happens = coordinate.any()
    entries = jnp.where(quantity[:, None], frame.table, 0).sum(0)
    pivot = jnp.where(happens, jnp.where(coordinate, entries, 0).sum(), 1.0)
    column = (jnp.where(coordinate[None], frame.table, 0).sum(1) / pivot)[:, None]
    table = jnp.where(coordinate[None], column, frame.table - column * entries[None])
    return Frame(table, jnp.where(coordinate[None], quantity[:, None], frame.owner))


def blockers(frame: Frame, limits: Limits) -> jax.Array:
    """(k, n) where leaving a coordinate's limit would push a basic quantity through its own."""
    change = frame.table * frame.by_coordinate(limits.side)[None]
    outward = jnp.where(limits.fixed[:, None], abs(change), -change * limits.side[:, None])
    return (outward > tolerances().pivot) & ~frame.owner


def untangle(frame: Frame, limits: Limits, gradient: jax.Array, noise: jax.Array) -> Frame:
    """Pivot until every limit worth leaving can be left, where more are active than are needed.

    This is the simplex method on the cone of feasible directions. It ends with Bland's rule,
    which cannot cycle.
    """
    k, n = frame.table.shape
    if k == n:
        return frame

    def tangled(frame: Frame, rounds: jax.Array) -> jax.Array:
        side, fixed, _ = frame.limits(limits)
        gains = side * (gradient @ frame.directions) < -(noise @ abs(frame.directions))
        wanted, blocked = gains & ~fixed, blockers(frame, limits).any(0)
        has_way_out = (wanted & ~blocked).any() & (rounds >= k)
        return wanted & blocked & ~has_way_out & (rounds < 4 * k)

    def pivot(state: tuple[Frame, jax.Array]) -> tuple[Frame, jax.Array]:
        frame, rounds = state
        leaving = first((frame.owner & tangled(frame, rounds)[None]).any(1))
        coordinate = frame.by_coordinate(leaving)
        entering = first((blockers(frame, limits) & coordinate[None]).any(1))
        return exchange(frame, entering, coordinate), rounds + 1

    return lax.while_loop(lambda state: tangled(*state).any(), pivot, (frame, jnp.int32(0)))[0]
