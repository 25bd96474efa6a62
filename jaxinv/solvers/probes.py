"""Checks on a stationary point that derivatives at the point itself cannot make.

Near x = 0, x³ has a slope as small as one likes and positive curvature; so has a kink, as JAX
differentiates it. Near probes see that the curvature holds on both sides and that the objective
rises. Along a direction where the curvature is zero or unsteady, as for x⁴ or tied linear costs,
wide probes follow the valley and look for a better point. That evidence is sampled, not proved.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxinv.model.problem import Box, Data, Problem, Terms
from jaxinv.solvers.local import newton
from jaxinv.solvers.local.frame import Frame, Limits
from jaxinv.solvers.local.slopes import Slopes, Weights, diagonal, hessian_at
from jaxinv.solvers.precision import tolerances

_WIDE_PROBES = 32
_CORRECTIONS = 5


class Site(NamedTuple):
    """All that the certificate knows of one item. Limits and sizes are by coordinate."""

    x: jax.Array
    box: Box
    slopes: Slopes
    frame: Frame
    limits: Limits
    size: jax.Array
    weights: Weights
    reduced: newton.Reduced
    free: jax.Array
    factors: newton.Factors


def probe(
    problem: Problem, data: Data, site: Site, is_candidate: jax.Array, thorough: bool
) -> tuple[jax.Array, jax.Array]:
    """Whether a better point was found nearby, and whether the question stays open."""
    # Where an item's own curvature is negative, only the shared constraints keep it in place.
    is_convex = (site.factors.divisors > 0).all(1)

    def near(item: Data, site: Site) -> tuple[jax.Array, jax.Array]:
        return _probe_near(problem, item, site)

    is_lower, is_soft = problem.over_items(near, data, site)
    finds_better = (is_lower & is_convex).any()
    if not thorough:
        return finds_better, is_soft.any()

    def wide(item: Data, site: Site, is_soft: jax.Array) -> tuple[jax.Array, jax.Array]:
        return _probe_wide(problem, item, site, is_soft & is_candidate)

    is_lower, is_dead = problem.over_items(wide, data, site, is_soft)
    is_open = is_dead.any() | (is_soft.any() & ~is_convex.all())
    return finds_better | (is_lower & is_convex).any(), is_open


def _pattern(number: jax.Array | int, n: int) -> jax.Array:
    """A fixed, irregular vector in [−1, 1]ⁿ; the next number gives its negative."""
    places = np.arange(1.0, n + 1)
    phase = (number // 2 + 1) * np.sqrt(places + 1.3) * places + 0.618034 * places
    return (1 - 2 * (number % 2)) * (2 * (phase - jnp.floor(phase)) - 1)


def _displace(site: Site, move: jax.Array, reach: jax.Array | float) -> jax.Array:
    """The point along `move`, turned to leave limits inward, where a variable has gone `reach`."""
    side = site.limits.side
    change = site.frame.directions @ jnp.where(side * move < 0, -move, move)
    change /= (abs(change) / reach).max() + tolerances().tiny
    return jnp.clip(site.x + change * site.slopes.scale, site.box.lower, site.box.upper)


def _is_lower(site: Site, terms: Terms, rounding: jax.Array) -> jax.Array:
    here = site.weights.combine(site.slopes.terms)
    sizes = abs(site.slopes.terms.cost) + abs(site.weights.rows) @ site.slopes.terms.row_sizes
    sizes += abs(site.weights.shares) @ abs(site.slopes.terms.shares)
    return site.weights.combine(terms) < here - tolerances().noise * (sizes + rounding)


def _probe_near(problem: Problem, data: Data, site: Site) -> tuple[jax.Array, jax.Array]:
    """Whether either side is lower, and which directions have no steady curvature."""
    tol, n, reduced = tolerances(), site.x.size, site.reduced
    floor = newton.floors(reduced)
    direction = (0.5 + np.arange(1, n + 1) * 0.618034 % 0.5) * (-1.0) ** np.arange(n)
    move = jnp.where(site.free, direction * (site.size + 1e-3), 0.0)

    def look(sign: jax.Array) -> tuple[jax.Array, jax.Array]:
        point = _displace(site, sign * move, tol.probe * (site.slopes.size + 1e-3))
        hessian = hessian_at(problem, data, point, site.weights, site.slopes.scale)
        hessian = newton.reduced_hessian(hessian, site.frame)
        pivots = newton.factorize(hessian, reduced.gradient, floor, site.free, newton.exact).pivots
        is_steady = abs(pivots - site.factors.pivots) <= 0.5 * abs(site.factors.pivots)
        rounding = jnp.where(site.free, abs(diagonal(hessian)), 0.0).sum()
        rounding = (
            jnp.where(rounding < jnp.inf, rounding, 0.0)
            + abs(site.slopes.gradient) @ site.slopes.size
        )
        return _is_lower(site, problem.item_terms(point, data), rounding), is_steady

    is_lower, is_steady = jax.vmap(look)(jnp.array([1.0, -1.0]))
    return is_lower.any(), site.free & ~(is_steady.all(0) & (abs(site.factors.pivots) > floor))


class _Walk(NamedTuple):
    step: jax.Array
    point: jax.Array
    is_lower: jax.Array
    is_dead: jax.Array


def _probe_wide(
    problem: Problem, data: Data, site: Site, is_soft: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Whether a valley leads lower, and whether some direction has no effect on anything."""
    n, frame, factors, slopes = site.x.size, site.frame, site.factors, site.slopes

    def values(point: jax.Array) -> tuple[tuple[jax.Array, jax.Array], Terms]:
        terms = problem.item_terms(point, data)
        return (site.weights.combine(terms), terms.cost), terms

    def walk(state: _Walk) -> _Walk:
        number, correction = jnp.divmod(state.step, _CORRECTIONS)
        move = jnp.where(is_soft, _pattern(number, n), 0.0) @ factors.basis
        reach = jnp.where(number % 4 < 2, 1e-2, 10 * tolerances().probe)
        point = jnp.where(correction == 0, _displace(site, move, reach), state.point)
        (gradient, of_cost), terms = jax.jacfwd(values, has_aux=True)(point)
        pull = (gradient * slopes.scale) @ frame.directions

        # Chord steps: back onto the held rows, and down to the valley floor in the firm directions.
        rows = terms.rows / slopes.norms
        misses = frame.by_coordinate(jnp.concatenate([jnp.zeros(n), rows - slopes.rows]))
        lengths = jnp.where(is_soft, 0.0, -(factors.basis @ pull) / factors.divisors)
        change = frame.directions @ (lengths @ factors.basis - jnp.where(site.free, 0.0, misses))
        corrected = jnp.clip(point + change * slopes.scale, site.box.lower, site.box.upper)

        broken = jnp.where(problem.rows.is_equality, abs(rows), rows)
        counts = (correction == _CORRECTIONS - 1) & (
            broken <= slopes.row_margin(tolerances().optimal)
        ).all()
        rounding = abs(gradient * slopes.scale).sum() + abs(slopes.gradient).sum()
        rounding += jnp.where(is_soft, 0.0, site.reduced.gross).sum()
        # A direction has an effect even if that on the cost and that on a constraint cancel.
        effect = abs(pull) + abs((of_cost * slopes.scale) @ frame.directions)
        return _Walk(
            step=state.step + 1,
            point=jnp.where(jnp.isfinite(corrected), corrected, point),
            is_lower=state.is_lower | (counts & _is_lower(site, terms, rounding)),
            is_dead=state.is_dead & ~(effect > 0),
        )

    def goes_on(state: _Walk) -> jax.Array:
        return is_soft.any() & ~state.is_lower & (state.step < _WIDE_PROBES * _CORRECTIONS)

    is_dead = is_soft & (site.reduced.gross == 0)
    end = lax.while_loop(goes_on, walk, _Walk(jnp.int32(0), site.x, jnp.array(False), is_dead))
    return end.is_lower, end.is_dead.any()
