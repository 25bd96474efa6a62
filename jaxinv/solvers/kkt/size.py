"""Which problems are too large for scalar code, and go through dense linear algebra instead."""

import jax
from jax import lax

from jaxinv.model.problem import Problem

# Passed by 21 variables with bounds alone, or by 12 with as many constraints. By then the thorough
# pass of GRG has outgrown scalar code.
_MAX_SCALAR_WORK = 8_000
# Up to these, in variables and in the work of a basis, a sparse model's quick pass still fits.
_MAX_LIGHT_VARIABLES, _MAX_LIGHT_BASIS = 40, 2_500
# No larger matrix is ever written out as scalars.
_MAX_SCALAR_ENTRIES = 4_096


def is_large(problem: Problem) -> bool:
    """Whether it is one item with so many variables that scalar code no longer suits it."""
    n, m = problem.variables.size, problem.constraints.size
    return not problem.is_multi_item and n * n * (n + 4 * m) > _MAX_SCALAR_WORK


def is_barely_large(problem: Problem) -> bool:
    """Whether a large problem's quick pass is worth trying as scalar code all the same."""
    n, m = problem.variables.size, problem.constraints.size
    return n <= _MAX_LIGHT_VARIABLES and n * n * m <= _MAX_LIGHT_BASIS


def is_indexed(rows: int, columns: int) -> bool:
    """Whether to pick from such a matrix by index. Scalar code can only pick by a mask."""
    return rows * columns > _MAX_SCALAR_ENTRIES


def picked(array: jax.Array, index: jax.Array, axis: int = 0) -> jax.Array:
    """The part at an index that is not negative, without the operations that would allow one."""
    return lax.dynamic_index_in_dim(array, index, axis, False, allow_negative_indices=False)


def placed(array: jax.Array, part: jax.Array, index: jax.Array, axis: int = 0) -> jax.Array:
    """`array` with this part at such an index."""
    return lax.dynamic_update_index_in_dim(array, part, index, axis, allow_negative_indices=False)
