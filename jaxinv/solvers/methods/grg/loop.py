"""The generalized reduced gradient method.

From a feasible base it takes Newton's step in the non-basic variables, restores the active
constraints by Newton's method in the basic ones, and backs off until the objective falls. An
infeasible start is first restored outright; failing that, a first phase minimises the sum of the
violations by the same steps.

All this is one flat loop whose every turn evaluates the model once, at a point inside the bounds.
So the model is compiled once, and in a batch no problem waits for another's inner loop.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxinv.model.problem import Box, Data, Problem
from jaxinv.solvers.base import RUNNING, Outcome, choose
from jaxinv.solvers.effort import Effort
from jaxinv.solvers.execution.vectorize import has_few_items
from jaxinv.solvers.kkt.linearization import (
    Slopes,
    diagonal,
    slopes_at,
    totals_of,
    typical_values,
    with_chords,
)
from jaxinv.solvers.methods import bounded_newton as light
from jaxinv.solvers.methods.grg.active_set import has_leapt, levels_at, standing_at, with_distance
from jaxinv.solvers.methods.grg.direction import Arc, Shared, View, arc_of, plan_move, view_at
from jaxinv.solvers.methods.grg.line_search import advance, begin_again, off_a_pole, retreat
from jaxinv.solvers.methods.grg.state import (
    FIRST_RADIUS,
    MAX_FIRST_RESTORATIONS,
    MAX_RADIUS,
    Base,
    Levels,
    State,
)
from jaxinv.solvers.precision import tolerances
from jaxinv.solvers.result.status import Code

_SUFFICIENT_DECREASE = 1e-4
_MAX_RESTORATIONS = 8
_MOST_OF_THE_WAY = 0.9
_TURNS_PER_ITERATION, _TURNS_OF_A_STALL = 6, 30
_MAX_QUICK_TURNS, _MAX_TURNS_OF_MANY = 40, 120  # the slowest of many items takes longer


def minimize(
    problem: Problem, data: Data, box: Box, start: jax.Array, max_iterations: Any, effort: Effort
) -> Outcome:
    if effort is Effort.LIGHT:
        return light.minimize(problem, data, box, start, max_iterations)
    thorough = effort is Effort.THOROUGH
    items, m, s = problem.items, problem.rows.size, problem.shared.size
    zeros, count = jnp.zeros(items), jnp.int32(0)
    no_arc = Arc(jnp.zeros_like(start), zeros, zeros, zeros, zeros + 1, jnp.zeros((items, m), bool))
    nothing = jnp.zeros((items, m + s))
    no_levels = Levels(nothing, nothing, nothing > 0)
    base = Base(
        start, no_arc, zeros, jnp.array(jnp.inf), jnp.zeros(s), jnp.zeros(s, bool),
        jnp.zeros((items, m)), jnp.zeros(s), no_levels,
    )  # fmt: skip
    met = (no_arc.held_rows, base.held_shared) if thorough else ()
    state = State(
        start, base, zeros, zeros + FIRST_RADIUS, jnp.array(jnp.inf), count, count, count, count,
        jnp.array(RUNNING), no_arc.held_rows, met,
    )  # fmt: skip
    quick_turns = _MAX_QUICK_TURNS if has_few_items(problem) else _MAX_TURNS_OF_MANY
    max_turns = _TURNS_PER_ITERATION * max_iterations + 100 if thorough else quick_turns
    state = lax.while_loop(
        lambda state: (state.reason == RUNNING) & (state.turns < max_turns),
        lambda state: _turn(problem, data, box, state, max_iterations, thorough),
        state,
    )
    unfinished = state.reason == RUNNING
    # The next trial may be worse than the base, which matters only if the run is to be continued.
    is_cut = unfinished | ((state.reason == Code.OUT_OF_ITERATIONS) & thorough)
    # Where nearly every turn was refused, more iterations would not help.
    is_stalled = (state.iterations * _TURNS_OF_A_STALL < state.turns) & thorough
    spent = jnp.where(is_stalled, Code.STALLED.array, Code.OUT_OF_ITERATIONS.array)
    return Outcome(
        x=jnp.where(is_cut, jnp.clip(state.base.x, box.lower, box.upper), state.x),
        reason=jnp.where(unfinished, spent, state.reason),
        iterations=state.iterations,
        evaluations=state.turns,
    )


def _turn(
    problem: Problem, data: Data, box: Box, state: State, max_iterations: Any, thorough: bool
) -> State:
    """Evaluate `state.x`, then restore it further, accept it or back off."""
    x, base, tol = state.x, state.base, tolerances()
    slopes = problem.over_items(lambda *item: slopes_at(problem, *item), data, x, box)
    if thorough:
        slopes = problem.over_items(lambda *item: with_chords(problem, *item), data, x, box, slopes)
    totals = totals_of(slopes)
    standing = standing_at(problem, state, slopes, totals, thorough)
    goal = standing.goal
    # The first phase's prices mean nothing to the second.
    prices = jnp.where(standing.has_new_goal, 0.0, base.prices)

    def view_of(item: Data, x: Any, box: Box, slopes: Slopes, rows: Any, penalties: Any) -> View:
        own_goal = goal._replace(rows=penalties)
        return view_at(problem, item, x, box, slopes, rows, own_goal, prices, thorough)

    view = problem.over_items(view_of, data, x, box, slopes, standing.active_rows, goal.rows)
    if thorough:
        standing = with_distance(standing, state, view)
    only_restore = ~standing.is_restored
    enforced, is_equality = standing.enforced, problem.shared.is_equality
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
    # A point past a pole is refused as the pole itself would be.
    is_finite = slopes.is_finite & jnp.isfinite(view.reduced.gross.sum(1))
    is_finite &= ~has_leapt(state, slopes)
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
    if thorough:
        # On the way into a pole the curvature is so large that this would excuse any rise.
        is_concave = (jax.vmap(diagonal)(view.reduced.hessian) < 0).any(1)
        rounding = jnp.where(
            is_concave, jnp.minimum(rounding, tol.probe * abs(view.merit)), rounding
        )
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
        levels=levels_at(slopes, arc),
    )
    gains = _SUFFICIENT_DECREASE * state.share * base.arc.slope
    rises = lagrangians(base.prices) - base.lagrangians
    falls_enough = merit(base.prices, base.held_shared) <= base.merit + gains.sum()
    accepts = all_finite & standing.is_restored & (falls_enough | standing.has_new_goal)
    is_converged = (arc.distance.max() <= tol.optimal / 2) & standing.is_exact
    if thorough:
        # Beside a pole, steps are tiny while there is still much to gain.
        is_spent = abs(arc.slope) <= tol.noise * abs(view.merit).sum()
        is_minute = arc.distance <= tol.restored
        is_minute &= ~standing.in_first_phase | (
            abs(arc.slope) <= tol.probe * abs(view.merit).sum()
        )
        is_converged &= (is_spent | is_minute).all()
    if problem.shared.size:
        # New prices may make a limit worth leaving, which the next turn will find.
        pull = view.reduced.gradient + (
            view.reduced.shared * plan.balance.change[None, :, None]
        ).sum(1)
        is_freed = view.held & ~view.limits.fixed & (view.limits.side * pull < -view.reduced.noise)
        is_converged &= ~is_freed.any() | (state.share * base.arc.distance <= tol.optimal).all() & (
            state.iterations > 2
        )
    accepted = advance(state, new_base, rises > gains, box, is_converged, standing, thorough)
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
    if thorough and problem.shared.size:
        # Making room for the others must not push an item onto a bound, which may be a pole:
        # no shortening of its own step would then help.
        inside = jnp.clip(
            step, _MOST_OF_THE_WAY * (box.lower - x), _MOST_OF_THE_WAY * (box.upper - x)
        )
        step = jnp.where(has_base, inside, step)
    too_long = jnp.maximum((abs(step) / slopes.scale).max(1, keepdims=True) / MAX_RADIUS, 1.0)
    restored = state._replace(
        x=x + step / too_long,
        violation=standing.violation,
        restorations=state.restorations + 1,
        hit_rows=standing.active_rows & has_base,
    )
    if thorough:
        restored = restored._replace(met=(goal.rows == 0, goal.shares == 0))
    restores = (
        all_finite
        & only_restore
        & (standing.violation < jnp.where(has_base, 0.7, 0.999) * state.violation)
        & (state.restorations < jnp.where(has_base, _MAX_RESTORATIONS, MAX_FIRST_RESTORATIONS))
    )

    # Back off, the items at fault alone if they can be told.
    at_fault = jnp.where(
        is_finite.all(), jnp.where(only_restore, standing.unmet_items, rises > gains), ~is_finite
    )
    rise = jnp.where(all_finite & standing.is_restored, rises, jnp.nan)
    # A pole that two bounds meet in says nothing against the first of them.
    bounds_met = (((x <= box.lower) | (x >= box.upper)) & (x != base.x)).sum(1, dtype=x.dtype)
    trusts_limit = is_finite | (bounds_met > 1)
    retreated = retreat(state, at_fault | ~at_fault.any(), rise, trusts_limit, thorough)
    if thorough:
        begun = begin_again(problem, state, box, slopes, totals, all_finite)
        retreated = choose(has_base, retreated, begun)
    if problem.shared.size or problem.rows.size:
        retreated = choose(*off_a_pole(state, box, is_finite), retreated)

    state = choose(accepts, accepted, choose(restores, restored, retreated))
    origin = jnp.where(restores, x, state.base.x)
    return state._replace(x=_into_bounds(state.x, origin, box), turns=state.turns + 1)


def _into_bounds(x: jax.Array, origin: jax.Array, box: Box) -> jax.Array:
    """Clip, and land a step from `origin` that misses a bound only by rounding exactly on it.

    A near miss of a pole would pass for a finite point.
    """
    tol = tolerances()
    near = tol.noise * (abs(x) + abs(origin) + tol.near_zero * typical_values(box))
    return jnp.where(
        x <= box.lower + near, box.lower, jnp.where(x >= box.upper - near, box.upper, x)
    )
