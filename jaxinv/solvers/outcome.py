"""What a method hands back to the driver, which then has the point judged."""

from typing import NamedTuple

import jax


class Outcome(NamedTuple):
    x: jax.Array  # (items, n)
    reason: jax.Array  # the status code to report if the certificate does not hold
    iterations: jax.Array
    evaluations: jax.Array  # of the model, with the derivatives that the method uses
