"""One item's values and derivatives at a point, in units that make them comparable.

A move is measured in units of each variable's `scale`, and each constraint is divided by how much
such a move can change it. Only the objective keeps its unit, and nothing depends on that one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxinv.model.problem import Box, Data, Problem, Terms, traced_once
from jaxinv.solvers.precision import tolerances

# Forward mode shares the most work between entries, but costs the square of the variables.
_MAX_FORWARD_VARIABLES = 8


class Slopes(NamedTuple):
    terms: Terms
    scale: jax.Array  # (n,) the larger of a variable and its typical value
    size: jax.Array  # (n,) the variable itself over its scale, kept above zero
    gradient: jax.Array  # (n,)
    normals: jax.Array  # (m, n) the rows' gradients over their norms
    norms: jax.Array  # (m,)
    shared: jax.Array  # (s, n) the shares' gradients
    is_finite: jax.Array

    @property
    def rows(self) -> jax.Array:
        """The rows' values over their norms."""
        return self.terms.rows / self.norms

    def row_margin(self, tolerance: float | jax.Array) -> jax.Array:
        """How far `rows` move as the variables change by the share `tolerance`, or by rounding."""
        rounding = tolerances().noise * (1 + self.terms.row_sizes / self.norms)
        return tolerance * (abs(self.normals) @ self.size) + rounding


class Totals(NamedTuple):
    """The shared constraints over all items, in their own units."""

    excess: jax.Array
    norms: jax.Array
    reach: jax.Array
    rounding: jax.Array

    def margin(self, tolerance: float | jax.Array) -> jax.Array:
        return tolerance * self.reach + self.rounding


def typical_values(box: Box) -> jax.Array:
    """Each variable's order of magnitude: its start, or else 1 or a tenth of a narrow range.

    A wide range says nothing, as many write 1e20 for no bound, and would loosen the certificate.
    """
    width = box.upper - box.lower
    fallback = jnp.where(width > 0, jnp.minimum(0.1 * width, 1.0), 1.0)
    return jnp.where(box.start != 0, abs(box.start), fallback)


@traced_once
def slopes_at(problem: Problem, data: Data, x: jax.Array, box: Box) -> Slopes:
    def values(point: jax.Array) -> tuple[tuple[jax.Array, ...], Terms]:
        terms = problem.item_terms(point, data)
        return (terms.cost, terms.rows, terms.shares), terms

    tol = tolerances()
    typical = typical_values(box)
    scale = jnp.maximum(abs(x), typical)
    (gradient, normals, shared), terms = jax.jacfwd(values, has_aux=True)(x)
    gradient, normals, shared = gradient * scale, normals * scale[None], shared * scale[None]
    norms = abs(normals).sum(1)
    everything = (terms.cost, terms.rows, terms.shares, terms.limits, gradient, norms, shared)
    is_finite = jnp.isfinite(sum(part.sum() for part in everything))
    # A row without a slope is measured by its own two sides.
    norms = jnp.where(norms > tol.tiny, norms, jnp.maximum(terms.row_sizes, tol.tiny))
    size = (abs(x) + tol.near_zero * typical) / scale
    return Slopes(terms, scale, size, gradient, normals / norms[:, None], norms, shared, is_finite)


def totals_of(slopes: Slopes) -> Totals:
    """Sum the items' `slopes` into the shared constraints."""
    tol = tolerances()
    shares, limits = slopes.terms.shares, slopes.terms.limits[0]
    sides = abs(shares).sum(0) + abs(limits)
    norms = abs(slopes.shared).sum((0, 2))
    return Totals(
        excess=shares.sum(0) - limits,
        norms=jnp.where(norms > tol.tiny, norms, jnp.maximum(sides, tol.tiny)),
        reach=(abs(slopes.shared) * slopes.size[:, None]).sum((0, 2)),
        rounding=tol.noise * (norms + sides),
    )


class Weights(NamedTuple):
    """The Lagrangian's weights on the cost, the rows (in their own units) and the shares."""

    cost: jax.Array | float
    rows: jax.Array
    shares: jax.Array

    def combine(self, terms: Terms) -> jax.Array:
        return self.cost * terms.cost + self.rows @ terms.rows + self.shares @ terms.shares


@traced_once
def hessian_at(
    problem: Problem, data: Data, x: jax.Array, weights: Weights, scale: jax.Array
) -> jax.Array:
    """The Lagrangian's exact second derivatives, in units of `scale`."""

    def lagrangian(point: jax.Array) -> jax.Array:
        return weights.combine(problem.item_terms(point, data))

    first = jax.jacfwd if x.size <= _MAX_FORWARD_VARIABLES else jax.grad
    return symmetric(jax.jacfwd(first(lagrangian))(x) * jnp.outer(scale, scale))


def symmetric(matrix: jax.Array) -> jax.Array:
    """Mirror the lower triangle, so that scalar code never computes the upper one."""
    return jnp.where(np.tri(len(matrix), dtype=bool), matrix, matrix.T)


def diagonal(matrix: jax.Array) -> jax.Array:
    """Unlike `jnp.diagonal`, this has no branch on the platform, which scalar code cannot take."""
    return jnp.where(np.eye(len(matrix), dtype=bool), matrix, 0).sum(1)
