"""What a method hands back to the driver, which then has the point judged."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

RUNNING = np.int8(-1)  # the reason of a method that has not stopped


class Outcome(NamedTuple):
    x: jax.Array  # (items, n)
    reason: jax.Array  # the status code to report if the certificate does not hold
    iterations: jax.Array
    evaluations: jax.Array  # of the model, with the derivatives that the method uses


def choose(condition: jax.Array, if_true: Any, if_false: Any) -> Any:
    """`jnp.where` on whole states."""
    return jax.tree.map(lambda one, other: jnp.where(condition, one, other), if_true, if_false)
