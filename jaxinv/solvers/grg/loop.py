"""The generalized reduced gradient method.

From a feasible base it takes Newton's step in the non-basic variables, restores the active
constraints by Newton's method in the basic ones, and backs off until the objective falls. An
infeasible start is first restored outright; failing that, a first phase minimises the sum of the
violations by the same steps.

All this is one flat loop whose every turn evaluates the model once, at a point inside the bounds.
So the model is compiled once, and in a batch no problem waits for another's inner loop.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxinv.model.problem import Box, Data, Problem
from jaxinv.solvers.effort import Effort
from jaxinv.solvers.grg import light
from jaxinv.solvers.grg.step import Arc, Shared, View, arc_of, plan_move, view_at
from jaxinv.solvers.items import has_few_items
from jaxinv.solvers.local.slopes import (
    Slopes,
    Totals,
    Weights,
    slopes_at,
    totals_of,
    typical_values,
)
from jaxinv.solvers.outcome import RUNAWAY, RUNNING, Outcome, choose
from jaxinv.solvers.precision import tolerances
from jaxinv.solvers.status import Code

_SUFFICIENT_DECREASE = 1e-4
_FIRST_RADIUS, _MAX_RADIUS = 1.0, 10.0
_MAX_RESTORATIONS, _MAX_FIRST_RESTORATIONS = 8, 30
_TURNS_PER_ITERATION = 6
_MAX_QUICK_TURNS, _MAX_TURNS_OF_MANY = 40, 120  # the slowest of many items takes longer
_MAX_RESTARTS = 3
_ROUGH = 1e-3  # the most that a rough restoration may leave to do, as a share
_OVERSHOOT = 3.0  # times Newton's step; twice would land on an inflection


class Base(NamedTuple):
    """The last accepted point and the search from it. Most fields have one entry an item."""

    x: jax.Array
    arc: Arc
    lagrangians: jax.Array
    merit: jax.Array  # infinite when the next feasible point is to be accepted as it is
    prices: jax.Array
    held_shared: jax.Array
    # In the first phase, the signed weights of the constraints that are still broken.
    row_penalties: jax.Array
    shared_penalties: jax.Array


class State(NamedTuple):
    x: jax.Array
    base: Base
    share: jax.Array  # (items,) how much of its arc each item is trying
    radius: jax.Array  # (items,)
    violation: jax.Array  # before the last restoration
    restorations: jax.Array
    restarts: jax.Array
    iterations: jax.Array
    turns: jax.Array
    reason: jax.Array
    # In the first phase, the rows and shared constraints that this trial has met, or passed.
    met: tuple[jax.Array, ...]


class Standing(NamedTuple):
    """How a point stands with its constraints."""

    goal: Weights
    active_rows: jax.Array
    unmet_items: jax.Array
    is_restored: jax.Array
    is_exact: jax.Array
    violation: jax.Array
    in_first_phase: jax.Array


def minimize(
    problem: Problem, data: Data, box: Box, start: jax.Array, max_iterations: Any, effort: Effort
) -> Outcome:
    if effort is Effort.LIGHT:
        return light.minimize(problem, data, box, start, max_iterations)
    thorough = effort is Effort.THOROUGH
    items, m, s = problem.items, problem.rows.size, problem.shared.size
    zeros, count = jnp.zeros(items), jnp.int32(0)
    no_arc = Arc(jnp.zeros_like(start), zeros, zeros, zeros, zeros + 1, jnp.zeros((items, m), bool))
    base = Base(
        start, no_arc, zeros, jnp.array(jnp.inf), jnp.zeros(s), jnp.zeros(s, bool),
        jnp.zeros((items, m)), jnp.zeros(s),
    )  # fmt: skip
    state = State(
        start, base, zeros, zeros + _FIRST_RADIUS, jnp.array(jnp.inf), count, count, count, count,
        jnp.array(RUNNING), (no_arc.held_rows, base.held_shared) if thorough else (),
    )  # fmt: skip
    quick_turns = _MAX_QUICK_TURNS if has_few_items(problem) else _MAX_TURNS_OF_MANY
    max_turns = _TURNS_PER_ITERATION * max_iterations + 100 if thorough else quick_turns
    state = lax.while_loop(
        lambda state: (state.reason == RUNNING) & (state.turns < max_turns),
        lambda state: _turn(problem, data, box, state, max_iterations, thorough),
        state,
    )
    unfinished = state.reason == RUNNING
    return Outcome(
        x=jnp.where(unfinished, jnp.clip(state.base.x, box.lower, box.upper), state.x),
        reason=jnp.where(unfinished, Code.OUT_OF_ITERATIONS.array, state.reason),
        iterations=state.iterations,
        evaluations=state.turns,
    )


def _turn(
    problem: Problem, data: Data, box: Box, state: State, max_iterations: Any, thorough: bool
) -> State:
    """Evaluate `state.x`, then restore it further, accept it or back off."""
    x, base, tol = state.x, state.base, tolerances()
    slopes = problem.over_items(lambda *item: slopes_at(problem, *item), data, x, box)
    totals = totals_of(slopes)
    standing = _standing(problem, state, slopes, totals, thorough)
    goal = standing.goal
    # The first phase's prices mean nothing to the second.
    begins_second_phase = _in_first_phase(base) & ~standing.in_first_phase & thorough
    prices = jnp.where(begins_second_phase, 0.0, base.prices)

    def view_of(item: Data, x: Any, box: Box, slopes: Slopes, rows: Any, penalties: Any) -> View:
        own_goal = goal._replace(rows=penalties)
        return view_at(problem, item, x, box, slopes, rows, own_goal, prices, thorough)

    view = problem.over_items(view_of, data, x, box, slopes, standing.active_rows, goal.rows)
    if thorough:
        standing = _with_distance(standing, state, view)
    only_restore = ~standing.is_restored
    enforced, is_equality = goal.shares == 0, problem.shared.is_equality
    shared = Shared(
        excess=totals.excess + (slopes.shared * view.restoration[:, None]).sum((0, 2)),
        margin=totals.margin(tol.restored),
        prices=prices,
        required=enforced & (is_equality | (only_restore & base.held_shared)),
        optional=enforced & ~is_equality,
    )
    plan = plan_move(problem, data, view, shared, state.radius, only_restore, thorough)

    def arc_for(_: Data, x: Any, box: Box, slopes: Slopes, view: View, move: Any, rows: Any) -> Arc:
        return arc_of(x, box, slopes, view, move, plan.balance.change, ~rows)

    arc = problem.over_items(arc_for, data, x, box, slopes, view, plan.move, standing.active_rows)
    restoration = view.restoration * slopes.scale
    is_finite = slopes.is_finite & jnp.isfinite(view.reduced.gross.sum(1))
    all_finite = is_finite.all() & jnp.isfinite(arc.slope.sum() + arc.length.sum())

    def lagrangians(prices: jax.Array) -> jax.Array:
        shares = slopes.terms.shares + (slopes.shared * view.restoration[:, None]).sum(2)
        return view.merit + shares @ prices

    def merit(prices: jax.Array, held: jax.Array) -> jax.Array:
        landing = jnp.where(held, prices, 0.0) @ shared.excess
        return view.merit.sum() - goal.shares @ slopes.terms.limits[0] + landing

    # Accept: this point becomes the base.
    held_shared = plan.balance.held & (totals.excess >= -totals.margin(tol.probe))
    rounding = tol.noise * abs(view.merit) + (view.reduced.noise * slopes.size).sum(1)
    # A point restored only roughly has a merit that is off by the square of what is left.
    doubt = rounding + (view.restoration**2).sum(1) * view.reduced.gross.sum(1)
    new_base = Base(
        x=x + restoration,
        arc=arc,
        lagrangians=lagrangians(plan.balance.prices) + doubt,
        merit=merit(plan.balance.prices, held_shared) + doubt.sum(),
        prices=plan.balance.prices,
        held_shared=held_shared,
        row_penalties=goal.rows,
        shared_penalties=goal.shares,
    )
    gains = _SUFFICIENT_DECREASE * state.share * base.arc.slope
    rises = lagrangians(base.prices) - base.lagrangians
    falls_enough = merit(base.prices, base.held_shared) <= base.merit + gains.sum()
    accepts = all_finite & standing.is_restored & (falls_enough | begins_second_phase)
    is_converged = (arc.distance.max() <= tol.optimal / 2) & standing.is_exact
    if problem.shared.size:
        # New prices may make a limit worth leaving, which the next turn will find.
        pull = view.reduced.gradient + (
            view.reduced.shared * plan.balance.change[None, :, None]
        ).sum(1)
        is_freed = view.held & ~view.limits.fixed & (view.limits.side * pull < -view.reduced.noise)
        is_converged &= ~is_freed.any() | (state.share * base.arc.distance <= tol.optimal).all() & (
            state.iterations > 2
        )
    accepted = _advance(state, new_base, rises > gains, box, is_converged, standing, thorough)
    accepted = accepted._replace(
        reason=jnp.where(
            (accepted.reason == RUNNING) & (accepted.iterations > max_iterations),
            Code.OUT_OF_ITERATIONS.array,
            accepted.reason,
        )
    )

    # Restore: take Newton's step towards the active constraints, for as long as that converges.
    has_base = state.iterations > 0
    step = restoration + arc.direction if problem.shared.size else restoration
    too_long = jnp.maximum((abs(step) / slopes.scale).max(1, keepdims=True) / _MAX_RADIUS, 1.0)
    restored = state._replace(
        x=x + step / too_long, violation=standing.violation, restorations=state.restorations + 1
    )
    if thorough:
        restored = restored._replace(met=(goal.rows == 0, goal.shares == 0))
    restores = (
        all_finite
        & only_restore
        & (standing.violation < jnp.where(has_base, 0.7, 0.999) * state.violation)
        & (state.restorations < jnp.where(has_base, _MAX_RESTORATIONS, _MAX_FIRST_RESTORATIONS))
    )

    # Back off, the items at fault alone if they can be told.
    at_fault = jnp.where(
        is_finite.all(), jnp.where(only_restore, standing.unmet_items, rises > gains), ~is_finite
    )
    rise = jnp.where(all_finite & standing.is_restored, rises, jnp.nan)
    # A pole that two bounds meet in says nothing against the first of them.
    bounds_met = (((x <= box.lower) | (x >= box.upper)) & (x != base.x)).sum(1, dtype=x.dtype)
    trusts_limit = is_finite | (bounds_met > 1)
    retreated = _retreat(state, at_fault | ~at_fault.any(), rise, trusts_limit, thorough)
    if thorough:
        begun = _begin_again(problem, state, box, slopes, totals, all_finite)
        retreated = choose(has_base, retreated, begun)
    if problem.shared.size or problem.rows.size:
        retreated = choose(*_off_a_pole(state, box, is_finite), retreated)

    state = choose(accepts, accepted, choose(restores, restored, retreated))
    origin = jnp.where(restores, x, state.base.x)
    return state._replace(x=_into_bounds(state.x, origin, box), turns=state.turns + 1)


def _off_a_pole(state: State, box: Box, is_finite: jax.Array) -> tuple[jax.Array, State]:
    """Whether restoring the start has hit a bound where the model is infinite, and a way on."""
    x, start = state.x, state.base.x
    has_hit = ~is_finite[:, None] & ((x <= box.lower) | (x >= box.upper)) & (x != start)
    applies = (
        has_hit.any() & (state.iterations == 0) & (state.restorations < _MAX_FIRST_RESTORATIONS)
    )
    share = 0.2 / state.restorations**2  # each time nearer, as the limit may be far from the start
    return applies, state._replace(
        x=jnp.where(has_hit, x + share * (start - x), x),
        violation=jnp.array(jnp.inf),
        restorations=state.restorations + 1,
    )


def _into_bounds(x: jax.Array, origin: jax.Array, box: Box) -> jax.Array:
    """Clip, and land a step from `origin` that misses a bound only by rounding exactly on it.

    A near miss of a pole would pass for a finite point.
    """
    tol = tolerances()
    near = tol.noise * (abs(x) + abs(origin) + tol.near_zero * typical_values(box))
    return jnp.where(
        x <= box.lower + near, box.lower, jnp.where(x >= box.upper - near, box.upper, x)
    )


def _in_first_phase(base: Base) -> jax.Array:
    return (base.row_penalties != 0).any() | (base.shared_penalties != 0).any()


def _standing(
    problem: Problem, state: State, slopes: Slopes, totals: Totals, thorough: bool
) -> Standing:
    base, tol = state.base, tolerances()
    rows, excess = jax.vmap(lambda own: own.rows)(slopes), totals.excess
    margins = jax.vmap(lambda own: own.row_margin(tol.restored))(slopes)
    shared_margins = totals.margin(tol.restored)

    goal = Weights(1.0, jnp.zeros_like(rows), jnp.zeros_like(excess))
    in_first_phase = jnp.array(False)
    if thorough:
        # A broken constraint is enforced from the moment that it is met.
        # Restoring an equality may overshoot to its broken side, which must not release it.
        met_rows, met_shared = state.met
        on_rows = jnp.where(met_rows & problem.rows.is_equality[None], 0.0, base.row_penalties)
        on_shared = jnp.where(met_shared & problem.shared.is_equality, 0.0, base.shared_penalties)
        on_rows = jnp.where(jnp.sign(on_rows) * rows > margins, on_rows, 0.0)
        on_shared = jnp.where(jnp.sign(on_shared) * excess > shared_margins, on_shared, 0.0)
        in_first_phase = (on_rows != 0).any() | (on_shared != 0).any()
        goal = Weights(jnp.where(in_first_phase, 0.0, 1.0), on_rows, on_shared)

    is_held = problem.rows.is_equality[None] | base.arc.held_rows
    active_rows = (goal.rows == 0) & (is_held | (rows >= -100 * margins))
    misses = jnp.where(active_rows, abs(rows), 0.0)
    is_held = problem.shared.is_equality | base.held_shared
    shared_misses = jnp.where((goal.shares == 0) & (is_held | (excess > 0)), abs(excess), 0.0)

    # After a long step, a rough restoration will do: the next step corrects what is left.
    taken = (state.share * base.arc.length).max()
    leeway = jnp.where(base.merit < jnp.inf, jnp.minimum(0.01 * taken**2, 1e-5), 0.0)
    row_leeway, shared_leeway = leeway, leeway * totals.norms
    if thorough:
        # Beside a pole the slope is so steep that any violation looks small on the usual scale.
        row_leeway = jnp.minimum(leeway, jax.vmap(lambda own: own.row_margin(_ROUGH))(slopes))
        shared_leeway = jnp.minimum(shared_leeway, totals.margin(_ROUGH))
    unmet = (misses > margins + row_leeway).any(1)
    return Standing(
        goal=goal,
        active_rows=active_rows,
        unmet_items=unmet,
        is_restored=~unmet.any() & (shared_misses <= shared_margins + shared_leeway).all(),
        is_exact=(misses <= 100 * margins).all() & (shared_misses <= 100 * shared_margins).all(),
        violation=jnp.maximum(misses.max(initial=0), (shared_misses / totals.norms).max(initial=0)),
        in_first_phase=in_first_phase,
    )


def _with_distance(standing: Standing, state: State, view: View) -> Standing:
    """Where limits meet at a narrow angle, a point that barely breaks them can be far outside."""
    taken = jnp.where(state.base.merit < jnp.inf, (state.share * state.base.arc.length).max(), 0.0)
    is_far = abs(view.restoration).max(1) > tolerances().optimal + _ROUGH * jnp.minimum(taken, 1.0)
    return standing._replace(
        unmet_items=standing.unmet_items | is_far, is_restored=standing.is_restored & ~is_far.any()
    )


def _search(state: State, base: Base, share: jax.Array, **changes: jax.Array) -> State:
    """The state that tries `share` of the arc from `base`."""
    return state._replace(
        x=base.x + share[:, None] * base.arc.direction,
        base=base,
        share=share,
        violation=jnp.array(jnp.inf),
        restorations=jnp.int32(0),
        met=tuple(map(jnp.zeros_like, state.met)),
        **changes,
    )


def _advance(
    state: State,
    base: Base,
    got_worse: jax.Array,
    box: Box,
    is_converged: jax.Array,
    standing: Standing,
    thorough: bool,
) -> State:
    taken = state.share * state.base.arc.length
    radius = jnp.clip(2 * taken, state.radius, _MAX_RADIUS)
    if len(radius) > 1:
        # The others' gains can hide one item's bad step.
        radius = jnp.where(got_worse & (taken > 0.01), taken / 2, radius)
    share = radius / jnp.maximum(base.arc.length, radius)
    reason = jnp.where(is_converged, Code.STALLED.array, RUNNING)
    if thorough:
        scale = jnp.maximum(abs(base.x), typical_values(box))
        share = jnp.where(_nears_inflection(state, base.arc, scale), _OVERSHOOT * share, share)
        # Go little further than the violations need.
        needed = -1.1 * base.merit / base.arc.slope.sum()
        share = jnp.where(standing.in_first_phase & (needed > 0), jnp.minimum(share, needed), share)
        reason = jnp.where(is_converged & standing.in_first_phase, Code.INFEASIBLE.array, reason)
        has_run_away = (abs(base.x) > RUNAWAY * typical_values(box)).any()
        ran_away = jnp.where(standing.in_first_phase, Code.INFEASIBLE.array, Code.UNBOUNDED.array)
        reason = jnp.where(has_run_away, ran_away, reason)
    return _search(
        state, base, share, radius=radius, iterations=state.iterations + 1, reason=reason
    )


def _nears_inflection(state: State, arc: Arc, scale: jax.Array) -> jax.Array:
    """Each of Newton's steps towards an inflection is half the last, so none ever passes it."""
    last = state.base.arc.direction / scale
    is_half = abs(2 * arc.direction / scale - last).max(1) <= 0.1 * abs(last).max(1)
    is_short = (arc.length < 0.01) & (arc.distance > tolerances().optimal)
    return (state.share == 1) & is_short & is_half


def _retreat(
    state: State, at_fault: jax.Array, rise: jax.Array, trusts_limit: jax.Array, thorough: bool
) -> State:
    """Shorten the step: to the first limit met, or else to the bottom of a fitted parabola."""
    base, share = state.base, state.share
    fall = -share * base.arc.slope
    fitted = fall / (2 * (rise + fall))
    shorter = share * jnp.where(fitted > 0, jnp.clip(fitted, 0.1, 0.5), 0.4)
    passed_limit = share > base.arc.free_share
    # The limit itself is no place to try if the model is not finite beyond it.
    to_limit = jnp.where(trusts_limit, 1.0, 0.8) * base.arc.free_share
    shorter = jnp.where(passed_limit, to_limit, shorter)
    radius = jnp.where(at_fault & ~passed_limit, 2 * shorter * base.arc.length, state.radius)
    radius = jnp.clip(radius, tolerances().optimal, state.radius)
    share = jnp.where(at_fault, shorter, share)

    is_stuck = ~passed_limit.any() & (
        jnp.where(at_fault, share * base.arc.distance, 0.0).max() <= tolerances().restored
    )
    gives_up = is_stuck & (state.restarts >= (_MAX_RESTARTS if thorough else 0))
    reason = jnp.where(_in_first_phase(base), Code.INFEASIBLE.array, Code.BEST_FOUND.array)
    if thorough:
        # A base that could not be accepted again is not known to be feasible.
        is_lost = (base.merit == jnp.inf) & ~_in_first_phase(base)
        reason = jnp.where(is_lost, Code.STALLED.array, reason)
    # Plan afresh from the base: its prices or its restoration may have been too rough.
    base = base._replace(merit=jnp.where(is_stuck, jnp.inf, base.merit))
    return _search(
        state,
        base,
        jnp.where(is_stuck, 0.0, share),
        radius=jnp.where(is_stuck, 0.1**state.restarts * _FIRST_RADIUS, radius)
        if thorough
        else radius,
        restarts=state.restarts + is_stuck,
        reason=jnp.where(gives_up, reason, RUNNING),
    )


def _begin_again(
    problem: Problem, state: State, box: Box, slopes: Slopes, totals: Totals, is_finite: jax.Array
) -> State:
    """What to do when no point has been accepted yet, and this one will not be."""
    base, at_start = state.base, state.restorations == 0

    # Where the start is a singular point, nudge it towards the far bound.
    uneven = 0.05 + 0.05 * (np.arange(1, base.x.shape[1] + 1) * 0.618034 % 1)[None]
    upward = box.upper - base.x >= base.x - box.lower
    reach = jnp.minimum(typical_values(box), box.upper - box.lower)
    nudged = base.x + jnp.where(upward, uneven, -uneven) * reach
    needs_nudge = at_start & ~is_finite
    gives_up = needs_nudge & (state.restarts >= _MAX_RESTARTS)

    # Otherwise penalise what is broken: here, or at the start if restoring led out of the domain.
    def penalties(values: jax.Array, norms: jax.Array, is_equality: np.ndarray) -> jax.Array:
        return jnp.where(is_equality | (values > 0), jnp.sign(values) / norms, 0.0)

    on_rows = penalties(slopes.terms.rows, slopes.norms, problem.rows.is_equality[None])
    on_shared = penalties(totals.excess, totals.norms, problem.shared.is_equality)
    # Restoring is not tried again from the start: nothing is less than a violation of zero.
    weighs_here = at_start & is_finite
    base = base._replace(
        x=jnp.where(needs_nudge & ~gives_up, nudged, base.x),
        row_penalties=jnp.where(weighs_here, on_rows, 0.0),
        shared_penalties=jnp.where(weighs_here, on_shared, 0.0),
    )
    reason = jnp.where(gives_up, Code.NOT_A_NUMBER.array, RUNNING)
    begun = _search(state, base, state.share, restarts=state.restarts + needs_nudge, reason=reason)
    return begun._replace(violation=jnp.where(at_start, jnp.inf, 0.0))
