"""The vertex method: a function's range over a box, from its values at the corners."""

import itertools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree

from jaxinv.arrays import Real
from jaxinv.errors import InputError

Tree = TypeVar("Tree")
MAX_ENTRIES = 8


def corner_range(
    function: Callable[[Tree], Real], low: Tree, high: Tree
) -> tuple[jax.Array, jax.Array]:
    """The true range if `function` is monotone in each entry, and otherwise a part of it."""
    (lowest, unpack), (highest, _) = ravel_pytree(low), ravel_pytree(high)
    if lowest.size > MAX_ENTRIES:
        raise InputError(f"corners take at most {MAX_ENTRIES} numbers, not {lowest.size:,}")
    is_high = np.array(list(itertools.product((False, True), repeat=lowest.size)))
    corners, at = jnp.where(is_high, highest, lowest), jax.vmap(lambda own: function(unpack(own)))
    # Corners tie where a width is 0. Their slopes as it opens break the tie, so that the
    # derivative with respect to that width is right.
    outward = jnp.where(lowest == highest, 2.0 * is_high - 1, 0.0) * (1 + abs(corners))
    values, rises = jax.jvp(at, (corners,), (lax.stop_gradient(outward),))
    rises = jnp.nan_to_num(lax.stop_gradient(rises))
    return -_greatest(-values, -rises), _greatest(values, rises)


def _greatest(values: jax.Array, tie_breaks: jax.Array) -> jax.Array:
    ranks = jnp.where(values < values.max(0), -jnp.inf, tie_breaks)
    return jnp.where((ranks == ranks.max(0)) | jnp.isnan(values), values, -jnp.inf).max(0)
