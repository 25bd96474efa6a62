"""Which problems are too large for scalar code, and go through dense linear algebra instead."""

import jax
from jax import lax

from jaxinv.model.problem import Problem

# Reached by 20 variables with bounds alone, or by 12 with as many constraints. About there the
# quick pass of GRG outgrows scalar code.
_MAX_SCALAR_WORK = 8_000
# No larger matrix is ever written out as scalars.
_MAX_SCALAR_ENTRIES = 4_096


def is_large(problem: Problem) -> bool:
    """Whether it is one item with so many variables that `lanes` should not be tried on it."""
    n, m = problem.variables.size, problem.constraints.size
    return not problem.is_multi_item and n * n * (n + 4 * m) > _MAX_SCALAR_WORK


def is_indexed(rows: int, columns: int) -> bool:
    """Whether to pick from such a matrix by index. Scalar code can only pick by a mask."""
    return rows * columns > _MAX_SCALAR_ENTRIES


def picked(array: jax.Array, index: jax.Array, axis: int = 0) -> jax.Array:
    """The part at an index that is not negative, without the operations that would allow one."""
    return lax.dynamic_index_in_dim(array, index, axis, False, allow_negative_indices=False)


def placed(array: jax.Array, part: jax.Array, index: jax.Array, axis: int = 0) -> jax.Array:
    """`array` with this part at such an index."""
    return lax.dynamic_update_index_in_dim(array, part, index, axis, allow_negative_indices=False)
