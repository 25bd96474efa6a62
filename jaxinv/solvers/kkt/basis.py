"""The choice of basic and non-basic variables for one item.

An item has k = n + m quantities with simple limits: its n variables and its m constraints' values.
Any n independent ones serve as coordinates (the non-basic variables), and the rest follow (the
basic ones). With each active constraint as a coordinate, holding it is holding a coordinate, and
the gradient in that coordinate is its multiplier.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxinv.arrays import Real
from jaxinv.solvers.kkt.linearization import Linearization
from jaxinv.solvers.kkt.size import is_indexed, picked, placed
from jaxinv.solvers.precision import tolerances

# Variables on a bound become basic only when no other can.
_ON_BOUND_PREFERENCE = 1e-6


class ActiveSet(NamedTuple):
    """For each of the k quantities, how the limit that it is on lets it move."""

    side: jax.Array  # +1 only up, −1 only down, 0 on no limit
    fixed: jax.Array  # not at all
    gap: jax.Array  # the move that lands exactly on the limit


class Basis(NamedTuple):
    tableau: jax.Array  # (k, n) the change in each quantity per unit of each coordinate
    owner: jax.Array  # (k, n) true where the quantity is that coordinate

    @property
    def directions(self) -> jax.Array:
        """(n, n) the change in the variables per unit of each coordinate."""
        return self.tableau[: self.tableau.shape[1]]

    def by_coordinate(self, by_quantity: jax.Array) -> jax.Array:
        if by_quantity.dtype == bool:
            return (self.owner & by_quantity[:, None]).any(0)
        return jnp.where(self.owner, by_quantity[:, None], 0).sum(0)

    def by_quantity(self, by_coordinate: jax.Array) -> jax.Array:
        """From one value a coordinate to one a quantity, with zero for the basic ones."""
        return jnp.where(self.owner, by_coordinate[None], 0).sum(1)

    def sizes(self, linear: Linearization) -> jax.Array:
        """How far each coordinate moves as the variables change by their own size."""
        return self.by_coordinate(jnp.concatenate([linear.size, abs(linear.normals) @ linear.size]))

    def active(self, active: ActiveSet) -> ActiveSet:
        return ActiveSet(*map(self.by_coordinate, active))


def active_set_at(
    linear: Linearization, margin: Real, active_item: jax.Array, is_equality: np.ndarray
) -> ActiveSet:
    """The active set. A variable within `margin` of a bound, in scaled units, is on it."""
    down, up = linear.room
    at_lower, at_upper = down >= -margin, up <= margin
    side = jnp.where(at_lower, 1.0, jnp.where(at_upper, -1.0, 0.0))
    gap = jnp.where(at_lower, down, jnp.where(at_upper, up, 0.0))
    return ActiveSet(
        side=jnp.concatenate([side, jnp.where(active_item & ~is_equality, -1.0, 0.0)]),
        fixed=jnp.concatenate([at_lower & at_upper, active_item & is_equality]),
        gap=jnp.concatenate([gap, jnp.where(active_item, -linear.constraints, 0.0)]),
    )


def choose_basis(linear: Linearization, active: ActiveSet) -> Basis:
    """Make each active constraint a coordinate, in place of a variable that has room to move."""
    m, n = linear.normals.shape
    basis = Basis(jnp.concatenate([jnp.eye(n), linear.normals]), jnp.eye(n + m, n, dtype=bool))
    if not m:
        return basis
    x, box = linear.x, linear.box
    room = jnp.minimum(x - box.lower, box.upper - x) / linear.scale
    preference = jnp.where(active.fixed[:n], 0.0, jnp.clip(room, _ON_BOUND_PREFERENCE, 1.0))

    is_active = active.fixed | (active.side != 0)

    def leaving(entries: jax.Array, gap: jax.Array, is_variable: jax.Array) -> jax.Array:
        """The coordinate that a constraint with this row of the tableau replaces, if any."""
        is_pushed_out = entries * gap * active.side[:n] < 0
        score = abs(entries) * preference * jnp.where(is_pushed_out, _ON_BOUND_PREFERENCE, 1.0)
        score = jnp.where(is_variable & (abs(entries) > tolerances().pivot), score, 0.0)
        return first((score == score.max()) & (score > 0))

    def enter(basis: Basis, row: jax.Array) -> tuple[Basis, None]:
        coordinate = leaving(row @ basis.tableau, row @ active.gap, basis.owner[:n].any(0))
        return exchange(basis, row > 0, coordinate & ((row > 0) & is_active).any()), None

    if is_indexed(n + m, n):
        return _entered_by_index(linear.normals, is_active[n:], active.gap[n:], leaving)
    return lax.scan(enter, basis, jnp.eye(m, n + m, n))[0]


def _entered_by_index(
    normals: jax.Array, is_active: jax.Array, gaps: jax.Array, leaving: Callable[..., jax.Array]
) -> Basis:
    """The same exchanges in a large tableau: only those needed, and on the variables' rows."""
    m, n = normals.shape

    def enter(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        left, directions, owners = state
        index = jnp.where(left, np.arange(m), m).min()
        entries = picked(normals, index) @ directions
        coordinate = leaving(entries, picked(gaps, index), owners < n)
        place = jnp.where(coordinate, np.arange(n), 0).sum()
        old = picked(directions, place, 1)
        column = jnp.where(coordinate.any(), old / picked(entries, place), 0.0)
        new = jnp.where(coordinate.any(), column, old)
        directions -= column[:, None] * entries[None]
        owners = jnp.where(coordinate, n + index, owners)
        return left & (np.arange(m) != index), placed(directions, new, place, 1), owners

    start: tuple[jax.Array, ...] = is_active, jnp.eye(n), jnp.arange(n)
    _, directions, owners = lax.while_loop(lambda state: state[0].any(), enter, start)
    owner = np.arange(n + m)[:, None] == owners[None]
    tableau = jnp.concatenate([directions, normals @ directions])
    return Basis(jnp.where(owner.any(1, keepdims=True), owner, tableau), owner)


def first(mask: jax.Array) -> jax.Array:
    """Only the first true entry."""
    if is_indexed(len(mask), len(mask)):
        return mask & (jnp.cumsum(mask) == 1)
    return mask & ~(np.tri(len(mask), k=-1, dtype=bool) & mask[None]).any(1)


def exchange(basis: Basis, quantity: jax.Array, coordinate: jax.Array) -> Basis:
    """Pivot: the marked quantity takes the marked coordinate's place, if one is marked."""
    happens = coordinate.any()
    entries = jnp.where(quantity[:, None], basis.tableau, 0).sum(0)
    pivot = jnp.where(happens, jnp.where(coordinate, entries, 0).sum(), 1.0)
    column = (jnp.where(coordinate[None], basis.tableau, 0).sum(1) / pivot)[:, None]
    tableau = jnp.where(coordinate[None], column, basis.tableau - column * entries[None])
    return Basis(tableau, jnp.where(coordinate[None], quantity[:, None], basis.owner))


def blockers(basis: Basis, active: ActiveSet) -> jax.Array:
    """(k, n) where leaving a coordinate's limit would push a basic quantity through its own."""
    change = basis.tableau * basis.by_coordinate(active.side)[None]
    outward = jnp.where(active.fixed[:, None], abs(change), -change * active.side[:, None])
    return (outward > tolerances().pivot) & ~basis.owner


def resolve_degeneracy(
    basis: Basis, active: ActiveSet, gradient: jax.Array, noise: jax.Array
) -> Basis:
    """Pivot until every limit worth leaving can be left, where more are active than are needed.

    This is the simplex method on the cone of feasible directions. It ends with Bland's rule,
    which cannot cycle.
    """
    k, n = basis.tableau.shape
    if k == n:
        return basis

    def tangled(basis: Basis, rounds: jax.Array) -> jax.Array:
        side, fixed, _ = basis.active(active)
        gains = side * (gradient @ basis.directions) < -(noise @ abs(basis.directions))
        wanted, blocked = gains & ~fixed, blockers(basis, active).any(0)
        has_way_out = (wanted & ~blocked).any() & (rounds >= k)
        return wanted & blocked & ~has_way_out & (rounds < 4 * k)

    def pivot(state: tuple[Basis, jax.Array]) -> tuple[Basis, jax.Array]:
        basis, rounds = state
        leaving = first((basis.owner & tangled(basis, rounds)[None]).any(1))
        coordinate = basis.by_coordinate(leaving)
        entering = first((blockers(basis, active) & coordinate[None]).any(1))
        return exchange(basis, entering, coordinate), rounds + 1

    return lax.while_loop(lambda state: tangled(*state).any(), pivot, (basis, jnp.int32(0)))[0]
