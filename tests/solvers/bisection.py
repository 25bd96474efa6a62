"""A toy method, as a newcomer would add one: bisection on the sign of the cost's slope.

It suits a cost that is a sum of convex terms in one variable each, within finite bounds.
"""

import jax
import jax.numpy as jnp

from jaxinv.solvers.base import Outcome
from jaxinv.solvers.methods.local import LocalSolver
from jaxinv.solvers.result.status import Code


def minimize(problem, data, box, start, max_iterations):
    def halve(_, ends):
        middle = sum(ends) / 2
        rises = jax.jacfwd(lambda x: problem.terms(x, data).cost.sum())(middle) > 0
        return jnp.where(rises, ends[0], middle), jnp.where(rises, middle, ends[1])

    count = max_iterations.astype(jnp.int32)
    low, _ = jax.lax.fori_loop(jnp.int32(0), count, halve, (box.lower, box.upper))
    return Outcome(low, jnp.array(Code.OUT_OF_ITERATIONS.array), count, count)


SOLVER = LocalSolver("bisection", minimize, max_iterations=60, order=1)
