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

from jaxinv.solvers.kkt.basis import Frame
from jaxinv.solvers.kkt.linearization import Slopes, diagonal, symmetric
from jaxinv.solvers.precision import tolerances


class Reduced(NamedTuple):
    """One item's quadratic model in the coordinates of its frame."""

    gradient: jax.Array  # (n,) of the Lagrangian, at the current prices of the shared constraints
    noise: jax.Array  # (n,) its rounding error
    hessian: jax.Array  # (n, n)
    gross: jax.Array  # (n,) the size of the terms behind each diagonal entry
    shared: jax.Array  # (s, n)


class Factors(NamedTuple):
    """Conjugate directions, along each of which the quadratic model is a separate parabola."""

    basis: jax.Array  # (n, n) one direction a row
    pivots: jax.Array  # (n,) the curvature along each
    divisors: jax.Array  # (n,) the same, made safe to divide by
    slopes: jax.Array  # (n,)


# From a pivot, its slope, the rest of its column and its floor, to the divisor used in its place.
Divisor = Callable[[jax.Array, jax.Array, jax.Array, jax.Array], jax.Array]


def exact(pivot: jax.Array, slope: jax.Array, column: jax.Array, floor: jax.Array) -> jax.Array:
    return jnp.where(abs(pivot) > floor, pivot, floor)


def without_noise(value: jax.Array, noise: jax.Array) -> jax.Array:
    return jnp.where(abs(value) <= noise, 0.0, value)


def reduced_shares(slopes: Slopes, frame: Frame) -> jax.Array:
    noise = tolerances().noise * (abs(slopes.shared) @ abs(frame.directions))
    return without_noise(slopes.shared @ frame.directions, noise)


def reduced_hessian(hessian: jax.Array, frame: Frame) -> jax.Array:
    return symmetric(frame.directions.T @ hessian @ frame.directions)


def reduce(
    slopes: Slopes, frame: Frame, gradient: jax.Array, gross: jax.Array, hessian: jax.Array
) -> Reduced:
    """`gross` is the size of the terms that were added up to `gradient`."""
    spread = abs(frame.directions)
    return Reduced(
        gradient=gradient @ frame.directions,
        noise=tolerances().noise * ((gross + abs(hessian) @ slopes.size) @ spread),
        hessian=reduced_hessian(hessian, frame),
        gross=(spread * (abs(hessian) @ spread + gross[:, None])).sum(0),
        shared=reduced_shares(slopes, frame),
    )


def floors(reduced: Reduced) -> jax.Array:
    """The curvature that counts as none."""
    return tolerances().flat * reduced.gross + tolerances().tiny


def factorize(
    matrix: jax.Array, gradient: jax.Array, floor: jax.Array, free: jax.Array, divisor: Divisor
) -> Factors:
    """LDLᵀ of the free part of `matrix`. Directions that are not free come out as zero rows."""
    n = len(gradient)

    def eliminate(state: Any, step: Any) -> tuple[Any, Any]:
        (rest, basis), (here, later) = state, step
        column, direction = here @ rest, here @ basis
        pivot, slope = column @ here, direction @ gradient
        column = jnp.where(later, column, 0.0)
        used = divisor(pivot, slope, column, floor @ here)
        ratios = column / used
        rest = symmetric(rest - jnp.outer(ratios, column))
        return (rest, basis - jnp.outer(ratios, direction)), (pivot, used, slope)

    start = (
        jnp.where(free[:, None] & free[None], matrix, 0.0),
        jnp.where(np.eye(n, dtype=bool) & free[None], 1.0, 0.0),
    )
    (_, basis), parts = lax.scan(eliminate, start, (np.eye(n), ~np.tri(n, dtype=bool)))
    return Factors(basis, *parts)


class Response(NamedTuple):
    """How one item's Newton step depends on the prices of the shared constraints."""

    move: jax.Array  # (n,) at the current prices
    per_price: jax.Array  # (s, n) its change per unit of each price
    use: jax.Array  # (s,) the change in the shares that `move` makes
    stiffness: jax.Array  # (s, s) the fall in `use` per unit of each price


def lengths_of(factors: Factors, reduced: Reduced) -> jax.Array:
    """How far to go along each direction to the bottom of its parabola."""
    return -without_noise(factors.slopes, abs(factors.basis) @ reduced.noise) / factors.divisors


def respond(factors: Factors, lengths: jax.Array, shared: jax.Array) -> Response:
    coupling = shared @ factors.basis.T
    per_price = -coupling / factors.divisors[None]
    return Response(
        move=lengths @ factors.basis,
        per_price=per_price @ factors.basis,
        use=coupling @ lengths,
        stiffness=-per_price @ coupling.T,
    )


class Balance(NamedTuple):
    prices: jax.Array  # (s,)
    change: jax.Array  # (s,) from the prices before
    held: jax.Array  # (s,) the shared constraints that the step lands on
    negative_pivots: jax.Array


def balance(
    stiffness: jax.Array,
    excess: jax.Array,
    prices: jax.Array,
    required: Any,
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
        change = dropped + jnp.where(responds, factors.slopes / factors.divisors, 0) @ factors.basis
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
