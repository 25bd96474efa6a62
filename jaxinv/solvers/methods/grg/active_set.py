"""How a trial point stands with its constraints: which are active, and whether they are met."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxinv.model.problem import Problem
from jaxinv.solvers.kkt.linearization import (
    Slopes,
    Totals,
    Weights,
    constraint_gradients,
    constraints_of,
)
from jaxinv.solvers.methods.grg.direction import Arc, View
from jaxinv.solvers.methods.grg.state import Levels, State, is_in_first_phase
from jaxinv.solvers.precision import tolerances

_ROUGH = 1e-3  # the most that a rough restoration may leave to do, as a share
_STEEPENING = 100.0  # by more than this in one step, and a constraint's slope is not trusted
_SHORT = 1e-3  # a step so short may cross a jump


class Standing(NamedTuple):
    """How a point stands with its constraints."""

    goal: Weights
    active_rows: jax.Array
    unmet_items: jax.Array
    is_restored: jax.Array
    is_exact: jax.Array
    violation: jax.Array
    in_first_phase: jax.Array
    enforced: jax.Array  # the shared constraints that a step must keep
    has_new_goal: jax.Array  # so that its merit cannot be compared with the base's


def standing_at(
    problem: Problem, state: State, slopes: Slopes, totals: Totals, thorough: bool
) -> Standing:
    base, tol = state.base, tolerances()
    rows, excess = jax.vmap(lambda own: own.rows)(slopes), totals.excess
    margins = jax.vmap(lambda own: own.row_margin(tol.restored))(slopes)
    shared_margins = totals.margin(tol.restored)

    goal = Weights(1.0, jnp.zeros_like(rows), jnp.zeros_like(excess))
    in_first_phase = has_new_goal = rows_are_broken = jnp.array(False)
    if thorough:
        # A broken constraint is enforced from the moment that it is met.
        # Restoring an equality may overshoot to its broken side, which must not release it.
        met_rows, met_shared = state.met
        on_rows = jnp.where(met_rows & problem.rows.is_equality[None], 0.0, base.row_penalties)
        on_shared = jnp.where(met_shared & problem.shared.is_equality, 0.0, base.shared_penalties)
        on_rows = jnp.where(jnp.sign(on_rows) * rows > margins, on_rows, 0.0)
        on_shared = jnp.where(jnp.sign(on_shared) * excess > shared_margins, on_shared, 0.0)
        if problem.shared.size:
            # The items' own rows are mended first. Meanwhile the items that have none broken
            # have no preference, so a shared limit would push them anywhere.
            rows_are_broken, were_broken = (on_rows != 0).any(), (base.row_penalties != 0).any()
            is_broken = jnp.where(problem.shared.is_equality, abs(excess), excess) > shared_margins
            afresh = jnp.where(is_broken & ~rows_are_broken, jnp.sign(excess) / totals.norms, 0.0)
            on_shared = jnp.where(were_broken, afresh, on_shared)
            has_new_goal = were_broken & ~rows_are_broken
        in_first_phase = (on_rows != 0).any() | (on_shared != 0).any()
        has_new_goal |= is_in_first_phase(base) & ~in_first_phase
        goal = Weights(jnp.where(in_first_phase, 0.0, 1.0), on_rows, on_shared)

    is_held = problem.rows.is_equality[None] | base.arc.held_rows | state.hit_rows
    active_rows = (goal.rows == 0) & (is_held | (rows >= -100 * margins))
    misses = jnp.where(active_rows, abs(rows), 0.0)
    is_held = problem.shared.is_equality | base.held_shared
    enforced = (goal.shares == 0) & ~rows_are_broken
    shared_misses = jnp.where(enforced & (is_held | (excess > 0)), abs(excess), 0.0)

    # After a long step, a rough restoration will do: the next step corrects what is left.
    taken = (state.share * base.arc.length).max()
    leeway = jnp.where(base.merit < jnp.inf, jnp.minimum(0.01 * taken**2, 1e-5), 0.0)
    # Beside a pole the slope is so steep that any violation looks small on the usual scale.
    of_rows, of_shares = jnp.split(_STEEPENING * base.levels.steepness, [problem.rows.size], 1)
    row_leeway = leeway * jnp.minimum(of_rows / slopes.norms, 1.0)
    shared_leeway = leeway * jnp.minimum(of_shares.sum(0), totals.norms)
    if thorough:
        sizes = (abs(state.x) / slopes.scale)[:, None]
        reach = slopes.row_trust * (abs(slopes.normals) * sizes).sum(2)
        row_leeway = jnp.minimum(row_leeway, _ROUGH * reach)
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
        enforced=enforced,
        has_new_goal=has_new_goal,
    )


def with_distance(standing: Standing, state: State, view: View) -> Standing:
    """Where limits meet at a narrow angle, a point that barely breaks them can be far outside."""
    taken = jnp.where(state.base.merit < jnp.inf, (state.share * state.base.arc.length).max(), 0.0)
    is_far = abs(view.restoration).max(1) > tolerances().optimal + _ROUGH * jnp.minimum(taken, 1.0)
    return standing._replace(
        unmet_items=standing.unmet_items | is_far, is_restored=standing.is_restored & ~is_far.any()
    )


def levels_at(slopes: Slopes, arc: Arc) -> Levels:
    gradients = constraint_gradients(slopes)
    rates = (gradients * (arc.direction / slopes.scale)[:, None]).sum(2)
    is_held = jnp.concatenate([arc.held_rows, jnp.zeros_like(slopes.terms.shares, bool)], 1)
    return Levels(constraints_of(slopes.terms), abs(gradients).sum(2), (rates > 0) & ~is_held)


def has_leapt(state: State, slopes: Slopes) -> jax.Array:
    """(items,) whether the step has passed over a constraint's pole, to where it seems met again.

    The sign of that is a constraint that rises at both ends of the step, and yet has fallen.
    """
    base, step = state.base, (state.x - state.base.x) / slopes.scale
    rates = (constraint_gradients(slopes) * step[:, None]).sum(2)
    fall = base.levels.values - constraints_of(slopes.terms)
    leaps = base.levels.are_rising & (rates > 0) & (fall > _SHORT * base.levels.steepness)
    is_long = (abs(step) / slopes.size).max(1) > _SHORT
    return leaps.any(1) & is_long & (state.restorations == 0) & (base.merit < jnp.inf)
