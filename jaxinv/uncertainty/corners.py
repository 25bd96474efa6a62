"""The vertex method: a function's range over a box, from its values at the corners."""

import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxinv.errors import InputError

MAX_ENTRIES = 8


def corner_range(function: Callable[[Any], Any], low: Any, high: Any) -> tuple[Any, Any]:
    """The true range if `function` is monotone in each entry, and otherwise a part of it."""
    (lowest, unpack), (highest, _) = ravel_pytree(low), ravel_pytree(high)
    if lowest.size > MAX_ENTRIES:
        raise InputError(f"corners take at most {MAX_ENTRIES} numbers, not {lowest.size:,}")
    is_high = np.array(list(itertools.product((False, True), repeat=lowest.size)))
    values = jax.vmap(lambda corner: function(unpack(corner)))(jnp.where(is_high, highest, lowest))
    return values.min(0), values.max(0)
