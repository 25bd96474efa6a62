"""What the generalized reduced gradient method learns at a point, and the steps it plans there."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxinv.model.problem import Box, Data, Problem
from jaxinv.solvers.execution.vectorize import has_few_items
from jaxinv.solvers.kkt import newton
from jaxinv.solvers.kkt.basis import Frame, Limits, blockers, frame_at, limits_at, untangle
from jaxinv.solvers.kkt.linearization import Slopes, Weights, hessian_at
from jaxinv.solvers.precision import tolerances

# The shares of the trust radius by which a step leaves a saddle, and one of many items restores.
_ESCAPE, _RESTORING = 0.1, 0.125
_REPLANS = 2


class View(NamedTuple):
    """One item at a point, in the coordinates of its frame."""

    frame: Frame
    limits: Limits  # by coordinate
    reduced: newton.Reduced
    held: jax.Array  # (n,) the coordinates that stay on their limit
    restoration: jax.Array  # (n,) Newton's move of the basic variables onto the active rows
    merit: jax.Array  # the objective after that move, to first order
    lean: jax.Array | None  # (n,) the cost's own slope, which breaks the first phase's ties


def view_at(
    problem: Problem,
    data: Data,
    x: jax.Array,
    box: Box,
    slopes: Slopes,
    active_rows: jax.Array,
    goal: Weights,
    prices: jax.Array,
    thorough: bool,
) -> View:
    """`goal` weighs what is being minimised: the cost, or in the first phase the violations."""
    tol = tolerances()
    limits = limits_at(x, box, slopes, 0.0, active_rows, problem.rows.is_equality)
    frame = frame_at(x, box, slopes, limits)
    restoration = frame.directions @ frame.by_coordinate(limits.gap)

    per_row, per_share = goal.rows * slopes.norms, goal.shares + prices
    gradient, gross = goal.cost * slopes.gradient, abs(goal.cost * slopes.gradient)
    if thorough:
        gradient += per_row @ slopes.normals
        gross += abs(per_row) @ abs(slopes.normals)
    merit = goal.combine(slopes.terms) + (gradient + goal.shares @ slopes.shared) @ restoration
    gradient += per_share @ slopes.shared
    gross += abs(per_share) @ abs(slopes.shared)

    if thorough:
        frame = untangle(frame, limits, gradient, tol.noise * gross)
    side, fixed, _ = by_coordinate = frame.limits(limits)
    pull = gradient @ frame.directions
    held = fixed | (side * pull > tol.noise * (gross @ abs(frame.directions)))
    if thorough:
        held |= blockers(frame, limits).any(0)

    multipliers = frame.by_quantity(jnp.where(held, -pull, 0.0))[x.size :] / slopes.norms
    weights = Weights(goal.cost, goal.rows + multipliers, per_share)
    hessian = hessian_at(problem, data, x, weights, slopes.scale)
    reduced = newton.reduce(slopes, frame, gradient, gross, hessian)
    lean = slopes.gradient @ frame.directions if thorough else None
    return View(frame, by_coordinate, reduced, held, restoration, merit, lean)


class Shared(NamedTuple):
    """The shared constraints as the next step must treat them."""

    excess: jax.Array
    margin: jax.Array
    prices: jax.Array
    required: jax.Array
    optional: jax.Array


class Plan(NamedTuple):
    move: jax.Array  # (items, n) in coordinates
    held: jax.Array  # (items, n)
    balance: newton.Balance


def plan_move(
    problem: Problem,
    data: Data,
    view: View,
    shared: Shared,
    radius: jax.Array,
    only_restore: jax.Array,
    thorough: bool,
) -> Plan:
    """Newton's step for all items. With `only_restore`, it just meets the shared constraints."""
    side = view.limits.side
    prices = jnp.where(only_restore, 0.0, shared.prices)

    def plan_holding(held: jax.Array) -> Plan:
        # Among many items a few barely curve, and would take up the whole change in the prices. So
        # each is stiffened against the change that the plan before found.
        plan = plan_expecting(held, None)
        for _ in range(_REPLANS if problem.shared.size and not has_few_items(problem) else 0):
            plan = plan_expecting(held, plan.balance.change)
        return plan

    def plan_expecting(held: jax.Array, price_change: jax.Array | None) -> Plan:
        def item(_: Data, view: View, held: jax.Array, radius: jax.Array) -> newton.Response:
            return _descend(view, ~held, radius, only_restore, price_change)

        response = problem.over_items(item, data, view, held, radius)
        excess = shared.excess + response.use.sum(0)
        balance = newton.balance(
            response.stiffness.sum(0),
            excess,
            prices,
            shared.required,
            shared.optional,
            shared.margin,
        )
        return Plan(newton.moves_at(response, balance.change), held, balance)

    def leaves_outward(plan: Plan) -> jax.Array:
        return plan.move * side < 0

    held = view.held
    if problem.shared.size:
        held |= only_restore & (side != 0)
    if thorough:
        # The others may push a freed coordinate back into its limit: hold it and replan.
        def replan(state: tuple[Plan, jax.Array]) -> tuple[Plan, jax.Array]:
            plan, rounds = state
            return plan_holding(plan.held | leaves_outward(plan)), rounds + 1

        def unsettled(state: tuple[Plan, jax.Array]) -> jax.Array:
            plan, rounds = state
            return (rounds == 0) | (leaves_outward(plan).any() & (rounds <= side.shape[1] + 2))

        no_plan = Plan(
            jnp.zeros_like(side),
            held,
            newton.Balance(prices, prices, shared.required, jnp.int32(0)),
        )
        plan = lax.while_loop(unsettled, replan, (no_plan, jnp.int32(0)))[0]
        if problem.shared.size:
            plan = _exact_if_convex(problem, data, view, shared, plan, radius, only_restore)
    else:
        plan = plan_holding(held)
    return plan._replace(move=jnp.where(leaves_outward(plan), 0.0, plan.move))


def _descend(
    view: View,
    free: jax.Array,
    radius: jax.Array,
    only_restore: jax.Array,
    price_change: jax.Array | None,
) -> newton.Response:
    """Newton's step on a Hessian made positive, and stiff enough to stay near the trust radius."""
    reduced = view.reduced
    largest = jnp.where(free[:, None] & free[None], abs(reduced.hessian), 0.0).max()
    largest = jnp.maximum(largest, tolerances().tiny)

    def divisor(
        pivot: jax.Array, slope: jax.Array, column: jax.Array, floor: jax.Array
    ) -> jax.Array:
        # Gill and Murray's bound keeps the factors small, and never alters a positive matrix.
        bounded = jnp.maximum(abs(pivot), (column * (column / largest)).max())
        return jnp.maximum(bounded, jnp.maximum(floor, abs(slope) / radius))

    floor = newton.floors(reduced)
    pull = reduced.gradient
    if price_change is not None:
        priced = price_change @ reduced.shared
        pull = jnp.where(only_restore, priced / _RESTORING, pull + priced)
    factors = newton.factorize(reduced.hessian, pull, floor, free, divisor)
    if price_change is not None:
        factors = factors._replace(slopes=factors.basis @ reduced.gradient)
    lengths = newton.lengths_of(factors, reduced)
    # Where the curvature is negative, move even without a slope: downhill, or else off a limit.
    backward = view.limits.side < 0
    if view.lean is not None:
        backward |= (view.limits.side == 0) & (factors.basis @ view.lean > 0)
    backward = jnp.where(lengths != 0, lengths < 0, backward)
    escape = jnp.where(backward, -_ESCAPE, _ESCAPE) * radius
    lengths = jnp.where((factors.pivots < -floor) & (abs(lengths) < abs(escape)), escape, lengths)
    if reduced.shared.size:
        lengths = jnp.where(only_restore, 0.0, lengths)
    return newton.respond(factors, lengths, reduced.shared)


def _exact_if_convex(
    problem: Problem,
    data: Data,
    view: View,
    shared: Shared,
    plan: Plan,
    radius: jax.Array,
    only_restore: jax.Array,
) -> Plan:
    """Prefer the unaltered step where the shared constraints rule out the negative curvature."""

    def item(
        _: Data, reduced: newton.Reduced, free: jax.Array
    ) -> tuple[newton.Response, jax.Array]:
        floor = newton.floors(reduced)
        factors = newton.factorize(reduced.hessian, reduced.gradient, floor, free, newton.exact)
        response = newton.respond(factors, newton.lengths_of(factors, reduced), reduced.shared)
        return response, (factors.divisors < 0).sum(dtype=jnp.int32)

    response, negative = problem.over_items(item, data, view.reduced, ~plan.held)
    excess = shared.excess + response.use.sum(0)
    balance = newton.balance(response.stiffness.sum(0), excess, shared.prices, plan.balance.held)
    move = newton.moves_at(response, balance.change)
    is_better = (
        ~only_restore
        & (negative.sum() > 0)
        & (negative.sum() == balance.negative_pivots)
        & (abs(move).max(1) <= radius).all()
        & (shared.required | (balance.prices >= 0)).all()
    )
    exact = Plan(move, plan.held, balance)
    return jax.tree.map(lambda one, other: jnp.where(is_better, one, other), exact, plan)


class Arc(NamedTuple):
    """The line along which one item searches. Points on it are pulled back onto its limits."""

    direction: jax.Array  # (n,) in the variables' own units
    length: jax.Array  # in units of their scales
    distance: jax.Array  # relative to the variables themselves
    slope: jax.Array  # of the Lagrangian
    free_share: jax.Array  # how much of it can be taken before a new limit is met
    held_rows: jax.Array  # (m,)


def arc_of(
    x: jax.Array,
    box: Box,
    slopes: Slopes,
    view: View,
    move: jax.Array,
    price_change: jax.Array,
    watched_rows: jax.Array,
) -> Arc:
    """`watched_rows` are those whose crossing of zero changes the active set."""
    n = x.size
    change = view.frame.table @ move
    is_still = view.frame.owner & (move == 0)[None]
    change = jnp.where(is_still.any(1), 0.0, change)
    scaled = change[:n]
    room = jnp.where(scaled > 0, box.upper - x, box.lower - x) / slopes.scale
    room = jnp.concatenate([room, jnp.where(watched_rows, -slopes.rows, 0.0)])
    # The rate at which the room is used up; a quantity already on its limit has none to use.
    rates = jnp.where(room != 0, change / room, 0.0)
    return Arc(
        direction=scaled * slopes.scale,
        length=abs(scaled).max(),
        distance=(abs(scaled) / slopes.size).max(),
        slope=(view.reduced.gradient + price_change @ view.reduced.shared) @ move,
        free_share=1 / jnp.maximum(rates.max(), 1.0),
        held_rows=is_still[n:].any(1),
    )
