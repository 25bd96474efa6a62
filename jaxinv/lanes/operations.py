"""The elementwise operations that a graph may hold, by the names of JAX's primitives."""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax import lax

Params = tuple[tuple[str, Any], ...]

_NAMES = """abs acos acosh add and asin asinh atan atan2 atanh bitcast_convert_type cbrt ceil clamp
    convert_element_type cos cosh digamma div eq erf erf_inv erfc exp exp2 expm1 floor ge gt
    integer_pow is_finite le lgamma log log1p log2 logistic lt max min mul ne neg not or pow rem
    round rsqrt select_n sign sin sinh sqrt sub tan tanh xor"""
# Public functions keep their signatures when a primitive gains a setting.
ELEMENTWISE: dict[str, Callable[..., jax.Array]] = {
    name: function
    for name in _NAMES.split()
    if (function := getattr(lax, name, None) or getattr(lax, f"bitwise_{name}", None))
}


def in_jax(op: str, params: Params) -> Callable[..., jax.Array]:
    return functools.partial(ELEMENTWISE[op], **dict(params))
