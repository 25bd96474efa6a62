"""A power of time passed through a chain of decays, for any real exponent and rates of any size.

    decayed_power(γ, t, a)        = ∫₀ᵗ s^γ exp(−a(t − s)) ds
    decayed_power(γ, t, a, b, …)  = that, convolved in turn with exp(−b t), …

Closed forms divide by the differences of the rates, which may vanish, and series need more terms
as the rates grow. But the Laplace transform is just Γ(γ + 1) s^(−γ−1)/((s + a)(s + b)…), singular
only on the negative axis, so the midpoint rule on one contour around that axis (Talbot's method)
inverts it for all rates from 0 up. The relative error is below 1e-12 for up to three rates.

A derivative in a rate repeats its factor, so the family is closed under differentiation, and a
value, its gradient and its Hessian share their factors. Complex numbers are written out as pairs,
since scalar code has only real ones.
"""

import functools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from jaxinv.arrays import Real

# The upper half of the contour; the lower half is its mirror image.
_NODES = (np.arange(12) + 0.5) / 12

_Complex = tuple[jax.Array, jax.Array]
_Repeats = tuple[int, ...]  # how often each rate occurs
_Tangents = Sequence[jax.Array | SymbolicZero]


def decayed_power(exponent: Real, time: Real, *rates: Real) -> jax.Array:
    """time^exponent convolved with exp(−rate·time) for each rate. NaN if any number is negative."""
    exponent, *decays = jnp.broadcast_arrays(
        *(jnp.asarray(value, float) for value in (exponent, *(rate * time for rate in rates)))
    )
    lowest = functools.reduce(jnp.minimum, [exponent, time, *decays])
    # Multiply by NaN rather than select it, so that the derivatives are NaN too.
    validity = jnp.where(lowest >= 0, 1.0, jnp.nan)
    at_unit_time = _convolution((1,) * len(rates), exponent, *decays)
    return validity * time**exponent * time ** len(rates) * at_unit_time


def _times(one: _Complex, other: _Complex) -> _Complex:
    return one[0] * other[0] - one[1] * other[1], one[0] * other[1] + one[1] * other[0]


@jax.jit
def _contour(exponent: jax.Array) -> tuple[_Complex, _Complex]:
    """The nodes s, and their weights Γ(γ + 1) exp(s) s^(−γ−1) ds/(πi).

    The contour follows the saddle point near s = γ, and widens with it. Its constants minimise the
    worst relative error over exponents from 0 to 300 and rates from 0 to 300.
    """
    exponent = exponent[..., None]
    u = _NODES.reshape((1,) * (exponent.ndim - 1) + (-1,))
    power, height = exponent + 1, jnp.sqrt(472 + 68.1 * exponent)
    real, imaginary = exponent + (5.53 - 23.6 * u**2 - 5.75 * u**4), height * u
    step = height, 2 * 23.6 * u + 4 * 5.75 * u**3
    log_size = real - power / 2 * jnp.log(real**2 + imaginary**2) + jax.lax.lgamma(power)
    size = jnp.exp(log_size) / (math.pi * _NODES.size)
    angle = imaginary - power * jnp.arctan2(imaginary, real)
    return (real, imaginary), _times((size * jnp.cos(angle), size * jnp.sin(angle)), step)


@functools.partial(jax.jit, static_argnums=0)
def _contour_sum(repeats: _Repeats, exponent: jax.Array, *rates: jax.Array) -> jax.Array:
    """The convolution at time 1, with `rates[i]` repeated `repeats[i]` times."""
    (real, imaginary), weights = _contour(exponent)

    def factors(rate: jax.Array, count: int) -> list[_Complex]:
        shifted = real + rate[..., None]
        scale = 1 / (shifted**2 + imaginary**2)
        return [(shifted * scale, -imaginary * scale)] * count

    # Multiply in two halves, so that the value and its derivatives can share each half.
    first, *others = map(factors, rates, repeats)
    terms = functools.reduce(_times, first, weights)
    if others:
        powers = [functools.reduce(_times, repeated) for repeated in others]
        terms = _times(terms, functools.reduce(_times, powers))
    return terms[0].sum(-1)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _convolution(repeats: _Repeats, exponent: jax.Array, *rates: jax.Array) -> jax.Array:
    """`_contour_sum`, whose derivative in a rate is the same sum with that rate once more."""
    return _contour_sum(repeats, exponent, *rates)


@functools.partial(_convolution.defjvp, symbolic_zeros=True)
def _convolution_jvp(
    repeats: _Repeats, primals: Sequence[jax.Array], tangents: _Tangents
) -> tuple[jax.Array, jax.Array]:
    (value,), (change,) = _family_jvp((repeats,), primals, tangents)
    return value, change


@functools.partial(jax.jit, static_argnums=0)
def _contour_sums(
    members: tuple[_Repeats, ...], exponent: jax.Array, *rates: jax.Array
) -> list[jax.Array]:
    """`_contour_sum` for each of `members`. What they share is traced once."""
    (real, imaginary), weights = _contour(exponent)

    @functools.cache
    def power(index: int, count: int) -> _Complex:
        if count > 1:
            return _times(power(index, count - 1), power(index, 1))
        shifted = real + rates[index][..., None]
        scale = 1 / (shifted**2 + imaginary**2)
        return shifted * scale, -imaginary * scale

    @functools.cache
    def first_half(count: int) -> _Complex:
        return _times(first_half(count - 1), power(0, 1)) if count else weights

    @functools.cache
    def second_half(counts: _Repeats) -> _Complex:
        return functools.reduce(_times, (power(*pair) for pair in enumerate(counts, 1)))

    def real_part(count: int, *others: int) -> jax.Array:
        if not others:
            return first_half(count)[0]
        one, other = first_half(count), second_half(others)
        return one[0] * other[0] - one[1] * other[1]

    return [real_part(*repeats).sum(-1) for repeats in members]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _family(members: tuple[_Repeats, ...], *arguments: jax.Array) -> list[jax.Array]:
    """Several convolutions at once, so that each order of derivatives is one call."""
    return _contour_sums(members, *arguments)


def _family_jvp(
    members: tuple[_Repeats, ...], primals: Sequence[jax.Array], tangents: _Tangents
) -> tuple[list[jax.Array], list[jax.Array]]:
    (exponent, *rates), (of_exponent, *of_rates) = primals, tangents
    moving = {n: along for n, along in enumerate(of_rates) if not isinstance(along, SymbolicZero)}

    def once_more(repeats: _Repeats, index: int) -> _Repeats:
        return (*repeats[:index], repeats[index] + 1, *repeats[index + 1 :])

    needed = tuple(sorted({*members, *(once_more(own, n) for own in members for n in moving)}))
    sums = dict(zip(needed, _family(needed, *primals), strict=True))
    terms = [
        [-own[n] * sums[once_more(own, n)] * along for n, along in moving.items()]
        for own in members
    ]
    if not isinstance(of_exponent, SymbolicZero):
        _, changes = jax.jvp(lambda e: _contour_sums(members, e, *rates), [exponent], [of_exponent])
        terms = [[change, *own] for change, own in zip(changes, terms, strict=True)]
    return [sums[own] for own in members], [sum(own[1:], own[0]) for own in terms]


_family.defjvp(_family_jvp, symbolic_zeros=True)
