"""Logarithms and powers in plain arithmetic, for 64 bits on a CPU.

XLA calls the C library for these, one lane at a time, and one such call keeps a whole kernel from
using the vector unit. The logarithms are within one rounding, and x^y within 2 + |y ln x| of them.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxinv.arrays import Real

_BITS = np.dtype(np.uint64)
_ROOT_HALF, _ONE, _TWO_TO_52 = np.array([0.5**0.5, 1.0, 2.0**52]).view(_BITS)
_MANTISSA = _BITS.type(2**52 - 1)
# ln 2 in two parts, of which the first times any exponent is exact.
_LN2_HEAD = round(math.log(2) * 2**32) / 2**32
_LN2_TAIL = -4.2009150726810846e-11
_TERMS = 10


def _where(condition: jax.Array, chosen: Real, other: jax.Array) -> jax.Array:
    return lax.select(condition, jnp.asarray(chosen, np.float64), other)


def _log_of_positive(x: jax.Array, extra: Real = 0.0) -> jax.Array:
    """x = m·2^e with m near 1, and ln m = 2 artanh((m − 1)/(m + 1))."""
    shifted = lax.bitcast_convert_type(x, _BITS) + (_ONE - _ROOT_HALF)
    # AVX2 cannot convert 64-bit integers, but a small one can be laid in a float's mantissa.
    biased = lax.shift_right_logical(shifted, _BITS.type(52)) | _TWO_TO_52
    exponent = lax.bitcast_convert_type(biased, np.float64) - (2.0**52 + 1023)
    above = lax.bitcast_convert_type((shifted & _MANTISSA) + _ROOT_HALF, np.float64) - 1
    ratio = above / (2 + above)
    square, series = ratio * ratio, jnp.zeros_like(ratio)
    for term in range(_TERMS, 0, -1):
        series = (series + 2 / (2 * term + 1)) * square
    small = exponent * _LN2_TAIL + extra - ratio * (above - series)
    return exponent * _LN2_HEAD + (above + small)


def log(x: jax.Array, extra: Real = 0.0) -> jax.Array:
    usual = _where(x < np.inf, _log_of_positive(x, extra), x)
    return _where(x > 0, usual, _where(x == 0, -np.inf, lax.full_like(x, np.nan)))


def log1p(x: jax.Array) -> jax.Array:
    # The maximum keeps XLA from cancelling the two ones, which would hide what rounding lost.
    total = lax.max(1 + x, -1.0)
    return log(total, (x - (total - 1)) / total)


def power(base: jax.Array, exponent: jax.Array) -> jax.Array:
    size = lax.exp(exponent * log(lax.abs(base)))
    is_whole = lax.floor(exponent) == exponent
    is_odd = is_whole & (lax.floor(exponent / 2) != exponent / 2)
    negative = _where(is_odd, -size, _where(is_whole | (base == -np.inf), size, size * np.nan))
    size = _where(
        exponent == 1, base, _where(exponent == 2, base * base, _where(base < 0, negative, size))
    )
    return _where((exponent == 0) | (base == 1), 1.0, size)


def in_arithmetic(op: str, *args: jax.typing.ArrayLike) -> jax.Array:
    return _FORMS[op](*map(jnp.asarray, args))


def has_form(op: str, dtypes: list[np.dtype]) -> bool:
    return op in _FORMS and all(dtype == np.float64 for dtype in dtypes)


_FORMS: dict[str, Callable[..., jax.Array]] = {"log": log, "log1p": log1p, "pow": power}
