"""The whole values that are tried for an integer variable.

A range with fixed ends is tried in full. Any other gets a window of evenly spaced values. Each
value is a continuous problem of its own, which hidden parameters pick.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxinv.model.declarations import Variable

WINDOW = 16
MAX_CANDIDATES = 2**16


class Pick(NamedTuple):
    """One value of a window."""

    place: Any  # counted from 0
    centre: Any  # NaN for the variable's own start
    stride: Any


def hidden_names(name: str) -> Pick:
    """No declared name begins with an underscore."""
    return Pick(*(f"_{field}_of_{name}" for field in Pick._fields))


def count_values(variable: Variable) -> int:
    lower: Any = variable.lower
    upper: Any = variable.upper
    if callable(lower) or callable(upper) or upper - lower >= MAX_CANDIDATES:
        return WINDOW
    return max(math.floor(upper) - math.ceil(lower) + 1, 1)


def value_at(variable: Variable, pick: Pick, start: Any, lowest: Any, highest: Any) -> Any:
    """A window holds its centre, and any bound that it reaches.

    In a range shorter than the window, the last places lie above `highest`.
    """
    count, stride = count_values(variable), pick.stride
    centre = jnp.where(jnp.isnan(pick.centre), start, pick.centre)
    centre = jnp.clip(jnp.round(centre), lowest, highest)
    room_below, room_above = (jnp.ceil(gap / stride) for gap in (centre - lowest, highest - centre))
    below = jnp.minimum(jnp.maximum(count // 2, count - 1 - room_above), room_below)
    value = centre + (pick.place - below) * stride
    return jnp.where(value < highest + stride, jnp.clip(value, lowest, highest), value)
