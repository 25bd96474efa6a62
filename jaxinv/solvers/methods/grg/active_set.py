"""Step 1: linearize at the trial point, and find which constraints are active and which are met."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxinv.solvers.kkt.linearization import Linearization, Totals, linearize_items, totals_of
from jaxinv.solvers.methods.grg.phase_one import Goal, cost_as_goal, goal_at
from jaxinv.solvers.methods.grg.state import Run, State
from jaxinv.solvers.precision import tolerances

ROUGH = 1e-3  # the most that a rough restoration may leave to do, as a share
_STEEPENING = 100.0  # by more than this in one step, and a constraint's slope is not trusted


class ConstraintStatus(NamedTuple):
    totals: Totals
    goal: Goal
    prices: jax.Array  # (s,) the base's, unless the goal is new
    active: jax.Array  # (items, m)
    unmet_items: jax.Array  # (items,) those that are off an active constraint
    is_restored: jax.Array  # near enough to be accepted
    is_exact: jax.Array  # near enough to be the answer
    violation: jax.Array


def constraint_status(run: Run, state: State) -> tuple[Linearization, ConstraintStatus]:
    problem, base, tol = run.problem, state.base, tolerances()
    linear = linearize_items(problem, run.data, state.x, run.box, chords=run.features.pole_guards)
    totals = totals_of(linear)
    goal = cost_as_goal(problem)
    if run.features.phase_one:
        goal = goal_at(problem, state, linear, totals)

    values, excess = linear.constraints, totals.excess
    margins, shared_margins = linear.margin(tol.restored), totals.margin(tol.restored)
    is_held = problem.constraints.is_equality[None] | base.direction.held | state.hit
    active = (goal.weights.constraints == 0) & (is_held | (values >= -100 * margins))
    misses = jnp.where(active, abs(values), 0.0)
    is_held = problem.shared.is_equality | base.held_shared
    shared_misses = jnp.where(goal.enforced & (is_held | (excess > 0)), abs(excess), 0.0)

    leeway, shared_leeway = _leeway(run, state, linear, totals)
    unmet = (misses > margins + leeway).any(1)
    return linear, ConstraintStatus(
        totals=totals,
        goal=goal,
        prices=jnp.where(goal.is_new, 0.0, base.prices),
        active=active,
        unmet_items=unmet,
        is_restored=~unmet.any() & (shared_misses <= shared_margins + shared_leeway).all(),
        is_exact=(misses <= 100 * margins).all() & (shared_misses <= 100 * shared_margins).all(),
        violation=jnp.maximum(misses.max(initial=0), (shared_misses / totals.norms).max(initial=0)),
    )


def _leeway(
    run: Run, state: State, linear: Linearization, totals: Totals
) -> tuple[jax.Array, jax.Array]:
    """After a long step, a rough restoration will do: the next step corrects what is left."""
    base, taken = state.base, state.taken.max()
    leeway = jnp.where(base.merit < jnp.inf, jnp.minimum(0.01 * taken**2, 1e-5), 0.0)
    # Beside a pole the slope is so steep that any violation looks small on the usual scale.
    own, shared = jnp.split(_STEEPENING * base.levels.steepness, [run.problem.constraints.size], 1)
    own = leeway * jnp.minimum(own / linear.norms, 1.0)
    shared = leeway * jnp.minimum(shared.sum(0), totals.norms)
    if not run.features.pole_guards:
        return own, shared
    sizes = (abs(state.x) / linear.scale)[:, None]
    reach = linear.constraint_trust * (abs(linear.normals) * sizes).sum(2)
    return jnp.minimum(own, ROUGH * reach), jnp.minimum(shared, totals.margin(ROUGH))
