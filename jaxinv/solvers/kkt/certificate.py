"""The certificate: whether a point is a local optimum, judged from the model and the point alone.

It finds the active limits and their multipliers, takes Newton's step in the directions left free,
and reads the curvature off that step's factors. The step is the distance to the optimum only if
the quadratic model holds that far, so `probes` then checks it against values nearby. A
constraint's slope is likewise held against its chords before it measures a violation or a slack.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxinv.model.problem import Box, Data, Problem
from jaxinv.solvers.effort import Effort
from jaxinv.solvers.kkt import newton
from jaxinv.solvers.kkt.basis import Frame, Limits, frame_at, limits_at, untangle
from jaxinv.solvers.kkt.linearization import (
    Slopes,
    Totals,
    Weights,
    diagonal,
    expansion_at,
    slopes_at,
    totals_of,
    with_chords,
)
from jaxinv.solvers.kkt.probes import Site, is_barred, probe
from jaxinv.solvers.precision import tolerances
from jaxinv.solvers.result.status import Code, first_that_applies

_MAX_PRICING_ROUNDS = 30


class Evidence(NamedTuple):
    """The certificate in flat form. Multipliers belong to the constraints' normal form."""

    code: jax.Array
    feasibility: jax.Array
    stationarity: jax.Array
    complementarity: jax.Array
    multiplier_sign: jax.Array
    curvature: jax.Array
    at_lower: jax.Array
    at_upper: jax.Array
    rows: jax.Array
    active_rows: jax.Array
    row_multipliers: jax.Array
    excess: jax.Array
    active_shared: jax.Array
    prices: jax.Array


class Review(NamedTuple):
    """The evidence, and what else was learnt of a point that may have to be left."""

    evidence: Evidence
    slopes: Slopes
    better: jax.Array  # (items, n) the point itself, unless a probe found a lower one


def certify(
    problem: Problem, data: Data, box: Box, x: jax.Array, effort: Effort, is_given: bool = False
) -> Review:
    """If the point `is_given`, no method has shown whether its slopes lead anywhere."""
    tol, n = tolerances(), x.shape[1]
    thorough, may_bind = effort is Effort.THOROUGH, effort is not Effort.LIGHT

    def locate(item: Data, x: jax.Array, box: Box) -> tuple[Any, ...]:
        slopes = slopes_at(problem, item, x, box)
        if may_bind:
            slopes = with_chords(problem, item, x, box, slopes)
        active = problem.rows.is_equality | (slopes.rows >= -slopes.row_margin(tol.optimal))
        margin = tol.optimal * slopes.size
        limits = limits_at(x, box, slopes, margin, active & may_bind, problem.rows.is_equality)
        broken = jnp.where(problem.rows.is_equality, abs(slopes.rows), slopes.rows)
        outside = jnp.maximum(box.lower - x, x - box.upper) / (slopes.scale * slopes.size)
        violations = jnp.concatenate(
            [outside, tol.feasible * broken / slopes.row_margin(tol.feasible)]
        )
        return slopes, limits, frame_at(x, box, slopes, limits), violations.max(), active

    slopes, limits, frame, violations, active_rows = problem.over_items(locate, data, x, box)
    totals, is_equality = totals_of(slopes), problem.shared.is_equality
    broken = jnp.where(is_equality, abs(totals.excess), totals.excess)
    shared_violations = tol.feasible * broken / (totals.margin(tol.feasible) + tol.tiny)
    feasibility = jnp.maximum(violations.max(), shared_violations.max(initial=0))
    active_shared = is_equality | (totals.excess >= -totals.margin(tol.optimal))
    is_beyond_effort = (active_rows.any() | active_shared.any()) & (not may_bind)
    active_shared &= may_bind

    frame, prices = _price(problem, data, slopes, limits, frame, active_shared, thorough)

    def examine(item: Data, *own: jax.Array) -> tuple[Site, newton.Response]:
        return _examine(problem, item, *own, prices)  # type: ignore[arg-type, call-arg]

    site, response = problem.over_items(examine, data, x, box, slopes, limits, frame)
    held_shared = is_equality | (prices > 0)
    balance = newton.balance(response.stiffness.sum(0), response.use.sum(0), prices, held_shared)
    move = newton.moves_at(response, balance.change)

    def measure(_: Data, site: Site, move: jax.Array) -> tuple[jax.Array, ...]:
        return _measure(site, move, balance.change)

    distances, wrong_signs, gaps, row_multipliers = problem.over_items(measure, data, site, move)
    prices = jnp.where(is_equality, balance.prices, jnp.maximum(balance.prices, 0))
    cost_size = abs(slopes.terms.cost).sum() + tol.tiny
    shared_gaps = abs(prices * totals.excess) / (cost_size + abs(prices) * totals.margin(1.0))
    complementarity = jnp.maximum(gaps.max(), shared_gaps.max(initial=0))
    curvature, has_saddle = _curvature(problem, site, totals, balance)

    is_finite = slopes.is_finite.all() & jnp.isfinite(site.reduced.gross.sum())
    is_stationary = distances.max() <= tol.optimal
    is_feasible = feasibility <= tol.feasible
    is_candidate = is_finite & is_feasible & is_stationary & ~has_saddle
    found = probe(problem, data, site, balance.change, is_candidate, thorough)
    has_more_to_gain = found.is_steep | ~(complementarity <= tol.optimal)
    verdicts = [
        (~is_finite, Code.NOT_A_NUMBER),
        (~is_feasible, Code.INFEASIBLE),
        (is_given and ~is_stationary & is_barred(problem, data, site), Code.BEST_FOUND),
        (~is_stationary | is_beyond_effort | has_more_to_gain, Code.NOT_OPTIMAL),
        (has_saddle | (found.finds_better & found.is_soft), Code.SADDLE),
        (found.finds_better, Code.NOT_OPTIMAL),
        (found.is_undecided, Code.FLAT),
    ]
    evidence = Evidence(
        code=first_that_applies(verdicts, Code.OPTIMAL.array),
        feasibility=feasibility,
        stationarity=distances.max(),
        complementarity=complementarity,
        multiplier_sign=wrong_signs.max(),
        curvature=curvature,
        at_lower=limits.side[:, :n] > 0,
        at_upper=(limits.side[:, :n] < 0) | limits.fixed[:, :n],
        rows=slopes.terms.rows,
        active_rows=((limits.side != 0) | limits.fixed)[:, n:],
        row_multipliers=row_multipliers,
        excess=totals.excess,
        active_shared=active_shared,
        prices=prices,
    )
    return Review(evidence, slopes, found.better)


def _priced_gradient(slopes: Slopes, prices: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The gradient with the shared constraints priced in, and the size of its terms."""
    gross = abs(slopes.gradient) + abs(prices) @ abs(slopes.shared)
    return slopes.gradient + prices @ slopes.shared, gross


def _price(
    problem: Problem,
    data: Data,
    slopes: Slopes,
    limits: Limits,
    frame: Frame,
    active_shared: jax.Array,
    thorough: bool,
) -> tuple[Frame, jax.Array]:
    """The frames and prices that leave the least slope in any feasible direction."""
    noise, is_equality = tolerances().noise, problem.shared.is_equality

    def improve(
        frame: Frame, prices: jax.Array, is_first: jax.Array
    ) -> tuple[Frame, jax.Array, jax.Array]:
        def item(_data: Data, slopes: Slopes, limits: Limits, frame: Frame) -> tuple:
            gradient, gross = _priced_gradient(slopes, prices)
            if thorough:
                frame = untangle(frame, limits, gradient, noise * gross)
            side, fixed, _ = frame.limits(limits)
            pull = gradient @ frame.directions
            gains = ~fixed & (side * pull < -noise * (gross @ abs(frame.directions)))
            counts = (~fixed & (side == 0)) | (gains & ~is_first)
            shared = jnp.where(counts[None], newton.reduced_shares(slopes, frame), 0.0)
            return frame, shared @ shared.T, -shared @ pull, gains.any()

        frame, stiffness, excess, gains = problem.over_items(item, data, slopes, limits, frame)
        optional = active_shared & ~is_equality
        found = newton.balance(stiffness.sum(0), excess.sum(0), prices, is_equality, optional)
        return frame, found.prices, gains.any()

    prices = jnp.zeros(problem.shared.size)
    if not (thorough and problem.shared.size):
        return improve(frame, prices, jnp.array(True))[:2]

    def again(state: tuple) -> tuple:
        frame, prices, _, rounds = state
        frame, better, gains = improve(frame, prices, rounds == 0)
        return frame, better, (rounds == 0) | (gains & (better != prices).any()), rounds + 1

    start = (frame, prices, jnp.array(True), jnp.int32(0))
    return lax.while_loop(lambda s: s[2] & (s[3] < _MAX_PRICING_ROUNDS), again, start)[:2]


def _examine(
    problem: Problem,
    data: Data,
    x: jax.Array,
    box: Box,
    slopes: Slopes,
    limits: Limits,
    frame: Frame,
    prices: jax.Array,
) -> tuple[Site, newton.Response]:
    """One item's free directions, and the quadratic model along them."""
    tol = tolerances()
    gradient, gross = _priced_gradient(slopes, prices)
    side, fixed, gap = by_coordinate = frame.limits(limits)
    pull = gradient @ frame.directions
    multipliers = frame.by_quantity(jnp.where(fixed | (side * pull > 0), -pull, 0.0))
    weights = Weights(1.0, multipliers[x.size :] / slopes.norms, prices)
    _, by_variable, hessian = expansion_at(problem, data, x, weights, slopes.scale)
    reduced = newton.reduce(slopes, frame, gradient, gross, hessian)
    # A limit counts as holding only if its multiplier stays positive wherever, within the
    # tolerance, the optimum lies. The others must pass the tests of a free direction.
    size = frame.by_coordinate(jnp.concatenate([slopes.size, abs(slopes.normals) @ slopes.size]))
    bending = jnp.where(
        jnp.eye(x.size, dtype=bool), jnp.maximum(reduced.hessian, 0), abs(reduced.hessian)
    )
    hold = side * pull - tol.noise * (gross @ abs(frame.directions))
    is_firm = fixed | (hold > tol.optimal * (bending @ size))
    # Along a limit that does hold, the optimum is no further off than the limit is.
    free = ~is_firm & ~(hold > bending @ jnp.where(is_firm, abs(gap), tol.optimal * size))
    floor = newton.floors(reduced)
    factors = newton.factorize(reduced.hessian, reduced.gradient, floor, free, newton.exact)
    response = newton.respond(factors, newton.lengths_of(factors, reduced), reduced.shared)
    site = Site(
        x, box, slopes, frame, by_coordinate, size, weights, by_variable, reduced, free, factors
    )
    return site, response


def _measure(site: Site, move: jax.Array, price_change: jax.Array) -> tuple[jax.Array, ...]:
    """One item's distance, wrong-signed part, complementarity gap and row multipliers."""
    slopes, reduced, (side, fixed, gap) = site.slopes, site.reduced, site.limits
    distance = (abs(site.frame.directions @ move) / slopes.size).max()
    wrong_sign = jnp.maximum((side * move / site.size).max(), 0.0)

    pull = reduced.gradient + price_change @ reduced.shared
    # Near a pole, a gap that is small beside the variable can be large in the objective.
    is_steady = abs(diagonal(reduced.hessian) * gap) <= 1e-3 * abs(pull)
    worth = abs(slopes.terms.cost) + jnp.where(is_steady, abs(pull) * site.size, 0.0)
    gaps = jnp.where(~site.free & ~fixed, abs(pull * gap) / (worth + tolerances().tiny), 0.0)

    multipliers = site.frame.by_quantity(jnp.where(fixed | (side * pull > 0), -pull, 0.0))
    return distance, wrong_sign, gaps.max(), multipliers[site.x.size :] / slopes.norms


def _curvature(
    problem: Problem, site: Site, totals: Totals, balance: newton.Balance
) -> tuple[jax.Array, jax.Array]:
    """The least relative pivot, and whether some feasible direction curves downward.

    By Sylvester's law of inertia, the shared constraints rule out all the items' negative
    curvature exactly when their own system has as many negative pivots.
    """
    tol, pivots = tolerances(), site.factors.pivots
    negative = (site.factors.divisors < 0).sum(dtype=jnp.int32)
    holds_firmly = balance.prices * totals.norms > tol.optimal * site.reduced.gross.sum()
    are_firm = (problem.shared.is_equality | ~balance.held | holds_firmly).all()
    has_saddle = (negative > 0) & ~(are_firm & (negative == balance.negative_pivots))
    own = abs(jax.vmap(diagonal)(site.reduced.hessian))
    relative = pivots / (jnp.maximum(own, abs(pivots)) + tol.tiny)
    relative = jnp.where(site.free, jnp.where(has_saddle, relative, abs(relative)), 1.0)
    return relative.min(), has_saddle
