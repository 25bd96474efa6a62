"""The whole values that are tried for an integer variable.

A range with fixed ends is tried in full. Any other gets a window about the variable's start. Each
value is a continuous problem of its own, which a hidden parameter picks: its place in the range.
"""

import math
from typing import Any

import jax.numpy as jnp

from jaxinv.model.declarations import Variable

WINDOW = 16
MAX_CANDIDATES = 2**16


def place_name(name: str) -> str:
    """No declared name begins with an underscore."""
    return f"_place_of_{name}"


def count_values(variable: Variable) -> int:
    lower: Any = variable.lower
    upper: Any = variable.upper
    if callable(lower) or callable(upper) or upper - lower >= MAX_CANDIDATES:
        return WINDOW
    return max(math.floor(upper) - math.ceil(lower) + 1, 1)


def value_at(variable: Variable, place: Any, start: Any, lowest: Any, highest: Any) -> Any:
    """In a range shorter than the window, the last places lie above `highest`."""
    count = count_values(variable)
    first = jnp.minimum(jnp.round(start) - count // 2, highest - (count - 1))
    return jnp.maximum(first, lowest) + place
