"""Newton's step in the reduced space: item by item, then balanced over the shared constraints.

The work and the memory grow linearly with the items. The solver, the certificate and the
derivatives of the optimum all use this one step.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxinv.solvers.kkt.basis import Basis
from jaxinv.solvers.kkt.linearization import Linearization, diagonal, symmetric
from jaxinv.solvers.kkt.size import is_indexed, picked, placed
from jaxinv.solvers.precision import tolerances


class Reduced(NamedTuple):
    """One item's quadratic model in the coordinates of its basis."""

    gradient: jax.Array  # (n,) of the Lagrangian, at the current prices of the shared constraints
    noise: jax.Array  # (n,) its rounding error
    hessian: jax.Array  # (n, n)
    gross: jax.Array  # (n,) the size of the terms behind each diagonal entry
    coupling: jax.Array  # (s, n) the gradients of its coupling terms


class Factors(NamedTuple):
    """Conjugate directions, along each of which the quadratic model is a separate parabola."""

    directions: jax.Array  # (n, n) one direction a row
    pivots: jax.Array  # (n,) the curvature along each
    divisors: jax.Array  # (n,) the same, made safe to divide by
    slopes: jax.Array  # (n,)


_Pair = tuple[jax.Array, jax.Array]
# From a pivot, its slope, the rest of its column and its floor, to the divisor used in its place.
Divisor = Callable[[jax.Array, jax.Array, jax.Array, jax.Array], jax.Array]


def exact(pivot: jax.Array, slope: jax.Array, column: jax.Array, floor: jax.Array) -> jax.Array:
    return jnp.where(abs(pivot) > floor, pivot, floor)


def without_noise(value: jax.Array, noise: jax.Array) -> jax.Array:
    return jnp.where(abs(value) <= noise, 0.0, value)


def reduced_coupling(linear: Linearization, basis: Basis) -> jax.Array:
    noise = tolerances().noise * (abs(linear.coupling) @ abs(basis.directions))
    return without_noise(linear.coupling @ basis.directions, noise)


def reduced_hessian(hessian: jax.Array, basis: Basis) -> jax.Array:
    return symmetric(basis.directions.T @ hessian @ basis.directions)


def reduce(
    linear: Linearization, basis: Basis, gradient: jax.Array, gross: jax.Array, hessian: jax.Array
) -> Reduced:
    """The model in the basis. `gross` is the size of the terms that add up to `gradient`."""
    spread = abs(basis.directions)
    return Reduced(
        gradient=gradient @ basis.directions,
        noise=tolerances().noise * ((gross + abs(hessian) @ linear.size) @ spread),
        hessian=reduced_hessian(hessian, basis),
        gross=(spread * (abs(hessian) @ spread + gross[:, None])).sum(0),
        coupling=reduced_coupling(linear, basis),
    )


def floors(reduced: Reduced) -> jax.Array:
    """For each coordinate, the curvature below which it counts as zero."""
    return tolerances().flat * reduced.gross + tolerances().tiny


def factorize(
    matrix: jax.Array, gradient: jax.Array, floor: jax.Array, free: jax.Array, divisor: Divisor
) -> Factors:
    """LDLᵀ of the free part of `matrix`. Directions that are not free come out as zero rows."""
    n = len(gradient)
    if is_indexed(n, n):
        return _factorize_by_index(matrix, gradient, floor, free, divisor)

    def eliminate(state: _Pair, step: _Pair) -> tuple[_Pair, tuple[jax.Array, ...]]:
        (rest, directions), (here, later) = state, step
        column, direction = here @ rest, here @ directions
        pivot, slope = column @ here, direction @ gradient
        column = jnp.where(later, column, 0.0)
        used = divisor(pivot, slope, column, floor @ here)
        ratios = column / used
        rest = symmetric(rest - jnp.outer(ratios, column))
        return (rest, directions - jnp.outer(ratios, direction)), (pivot, used, slope)

    start = (
        jnp.where(free[:, None] & free[None], matrix, 0.0),
        jnp.where(np.eye(n, dtype=bool) & free[None], 1.0, 0.0),
    )
    steps: Any = np.eye(n), ~np.tri(n, dtype=bool)
    (_, directions), parts = lax.scan(eliminate, start, steps)
    return Factors(directions, *parts)


def _factorize_by_index(
    matrix: jax.Array, gradient: jax.Array, floor: jax.Array, free: jax.Array, divisor: Divisor
) -> Factors:
    """The same factors of a large matrix. Each free column is found from those before it."""
    n, places = len(gradient), np.arange(len(gradient))
    matrix = jnp.where(free[:, None] & free[None], matrix, 0.0)

    def eliminate(state: tuple[jax.Array, jax.Array, Factors]) -> Any:
        left, columns, factors = state
        index = jnp.where(left, places, n).min()
        left &= places != index
        ratios = picked(columns, index, 1) / factors.divisors
        column = picked(matrix, index) - ratios @ columns
        direction = (places == index) - ratios @ factors.directions
        pivot, slope = picked(column, index), direction @ gradient
        column = jnp.where(left, column, 0.0)
        used = divisor(pivot, slope, column, picked(floor, index))
        columns, factors = jax.tree.map(
            lambda whole, part: placed(whole, part, index),
            (columns, factors),
            (column, Factors(direction, pivot, used, slope)),
        )
        return left, columns, factors

    zeros, nothing = jnp.zeros(n), jnp.zeros((n, n))
    unused = jax.vmap(divisor, (0, 0, None, 0))(zeros, zeros, zeros, floor)
    start = free, nothing, Factors(nothing, zeros, unused, zeros)
    return lax.while_loop(lambda state: state[0].any(), eliminate, start)[2]


class Response(NamedTuple):
    """How one item's Newton step depends on the prices of the shared constraints."""

    move: jax.Array  # (n,) at the current prices
    per_price: jax.Array  # (s, n) its change per unit of each price
    use: jax.Array  # (s,) the change in the coupling terms that `move` makes
    stiffness: jax.Array  # (s, s) the fall in `use` per unit of each price


def lengths_of(factors: Factors, reduced: Reduced) -> jax.Array:
    """How far to go along each direction to the bottom of its parabola."""
    noise = abs(factors.directions) @ reduced.noise
    return -without_noise(factors.slopes, noise) / factors.divisors


def respond(factors: Factors, lengths: jax.Array, shared: jax.Array) -> Response:
    coupling = shared @ factors.directions.T
    per_price = -coupling / factors.divisors[None]
    return Response(
        move=lengths @ factors.directions,
        per_price=per_price @ factors.directions,
        use=coupling @ lengths,
        stiffness=-per_price @ coupling.T,
    )


def exact_step(reduced: Reduced, free: jax.Array) -> tuple[Factors, Response]:
    """Newton's step in the `free` coordinates, on the Hessian as it is."""
    factors = factorize(reduced.hessian, reduced.gradient, floors(reduced), free, exact)
    return factors, respond(factors, lengths_of(factors, reduced), reduced.coupling)


class Balance(NamedTuple):
    prices: jax.Array  # (s,)
    change: jax.Array  # (s,) from the prices before
    held: jax.Array  # (s,) the shared constraints that the step lands on
    negative_pivots: jax.Array


def balance(
    stiffness: jax.Array,
    excess: jax.Array,
    prices: jax.Array,
    required: jax.Array,
    optional: jax.Array | None = None,
    margin: jax.Array | float = 0.0,
) -> Balance:
    """New prices that clear the `excess` of the shared constraints.

    `required` ones are met as equalities. `optional` ones are inequalities, met by an active-set
    search for prices that are not negative.
    """
    count = len(prices)
    if not count:
        return Balance(prices, prices, required, jnp.int32(0))
    tol = tolerances()
    floor = tol.restored * abs(diagonal(stiffness)) + tol.tiny

    def solve(held: jax.Array) -> tuple[Balance, jax.Array]:
        dropped = jnp.where(held, 0.0, -prices)
        factors = factorize(stiffness, excess - stiffness @ dropped, floor, held, exact)
        responds = abs(factors.pivots) > floor
        lengths = jnp.where(responds, factors.slopes / factors.divisors, 0)
        change = dropped + lengths @ factors.directions
        negative = (factors.pivots < -floor).sum(dtype=jnp.int32)
        return Balance(prices + change, change, held, negative), responds

    if optional is None:
        return solve(required)[0]

    def search(held: jax.Array, _: None) -> tuple[jax.Array, Balance]:
        found, responds = solve(held)
        left = excess - stiffness @ found.change
        stays = (found.prices > 0) & (responds | (left >= -margin))
        return required | (optional & jnp.where(held, stays, left > margin)), found

    guess = required | (optional & ((prices > 0) | (excess > 0)))
    found = jax.tree.map(lambda each: each[-1], lax.scan(search, guess, length=2 * count)[1])
    return found._replace(prices=jnp.where(required, found.prices, jnp.maximum(found.prices, 0)))


def moves_at(response: Response, change: jax.Array) -> jax.Array:
    """(items, n) every item's step once the prices have changed."""
    return response.move + (response.per_price * change[None, :, None]).sum(1)
