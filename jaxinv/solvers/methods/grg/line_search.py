"""Where the method goes next: on from an accepted point, back from a refused one, or afresh."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxinv.model.problem import Box, Problem
from jaxinv.solvers.base import RUNNING
from jaxinv.solvers.kkt.linearization import (
    Slopes,
    Totals,
    horizon,
    typical_values,
)
from jaxinv.solvers.methods.grg.active_set import Standing
from jaxinv.solvers.methods.grg.direction import Arc
from jaxinv.solvers.methods.grg.state import (
    FIRST_RADIUS,
    MAX_FIRST_RESTORATIONS,
    MAX_RADIUS,
    Base,
    State,
    is_in_first_phase,
    searching,
)
from jaxinv.solvers.precision import tolerances
from jaxinv.solvers.result.status import Code

_MAX_RESTARTS = 3
_OVERSHOOT = 3.0  # times Newton's step; twice would land on an inflection
_MAX_STRIDE = 16.0  # times Newton's step; more could leave a tail for where it underflows


def advance(
    state: State,
    base: Base,
    got_worse: jax.Array,
    box: Box,
    is_converged: jax.Array,
    standing: Standing,
    thorough: bool,
) -> State:
    taken = state.share * state.base.arc.length
    radius = jnp.clip(2 * taken, state.radius, MAX_RADIUS)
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
        stride = jnp.minimum(2 * state.share, _MAX_STRIDE)
        stride = jnp.minimum(stride, radius / base.arc.length)
        share = jnp.where(_creeps(state, base.arc, scale), jnp.maximum(stride, share), share)
        reason = jnp.where(is_converged & standing.in_first_phase, Code.INFEASIBLE.array, reason)
        has_run_away = (abs(base.x) > horizon(box)).any()
        ran_away = jnp.where(standing.in_first_phase, Code.INFEASIBLE.array, Code.UNBOUNDED.array)
        reason = jnp.where(has_run_away & standing.is_exact, ran_away, reason)
        # The point that bears that claim out must be feasible, so it is restored in full first.
        share = jnp.where(has_run_away, 0.0, share)
        base = base._replace(merit=jnp.where(has_run_away, jnp.inf, base.merit))
    return searching(
        state, base, share, radius=radius, iterations=state.iterations + 1, reason=reason
    )


def _nears_inflection(state: State, arc: Arc, scale: jax.Array) -> jax.Array:
    """Each of Newton's steps towards an inflection is half the last, so none ever passes it."""
    last = state.base.arc.direction / scale
    is_half = abs(2 * arc.direction / scale - last).max(1) <= 0.1 * abs(last).max(1)
    is_short = (arc.length < 0.01) & (arc.distance > tolerances().optimal)
    return (state.share == 1) & is_short & is_half


def _creeps(state: State, arc: Arc, scale: jax.Array) -> jax.Array:
    """Down an exponential wall each of Newton's steps is as long as the last, however far it is."""
    last = state.base.arc.direction / scale
    is_alike = abs(arc.direction / scale - last).max(1) < 0.15 * abs(last).max(1)
    return (state.share >= 0.9) & is_alike & (arc.distance > tolerances().probe)


def retreat(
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

    is_stuck = ~(passed_limit & at_fault).any() & (
        jnp.where(at_fault, share * base.arc.distance, 0.0).max() <= tolerances().restored
    )
    gives_up = is_stuck & (state.restarts >= (_MAX_RESTARTS if thorough else 0))
    # Being stuck is no evidence that the violations are least.
    reason = jnp.where(is_in_first_phase(base), Code.NONE_FOUND.array, Code.BEST_FOUND.array)
    if thorough:
        # A base that could not be accepted again is not known to be feasible.
        is_lost = (base.merit == jnp.inf) & ~is_in_first_phase(base)
        reason = jnp.where(is_lost, Code.STALLED.array, reason)
    # Plan afresh from the base: its prices or its restoration may have been too rough.
    base = base._replace(merit=jnp.where(is_stuck, jnp.inf, base.merit))
    return searching(
        state,
        base,
        jnp.where(is_stuck, 0.0, share),
        radius=jnp.where(is_stuck, 0.1**state.restarts * FIRST_RADIUS, radius)
        if thorough
        else radius,
        restarts=state.restarts + is_stuck,
        reason=jnp.where(gives_up, reason, RUNNING),
    )


def off_a_pole(state: State, box: Box, is_finite: jax.Array) -> tuple[jax.Array, State]:
    """Whether restoring the start has hit a bound where the model is infinite, and a way on."""
    x, start = state.x, state.base.x
    has_hit = ~is_finite[:, None] & ((x <= box.lower) | (x >= box.upper)) & (x != start)
    applies = (
        has_hit.any() & (state.iterations == 0) & (state.restorations < MAX_FIRST_RESTORATIONS)
    )
    share = 0.2 / state.restorations**2  # each time nearer, as the limit may be far from the start
    return applies, state._replace(
        x=jnp.where(has_hit, x + share * (start - x), x),
        violation=jnp.array(jnp.inf),
        restorations=state.restorations + 1,
    )


def begin_again(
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
    begun = searching(
        state, base, state.share, restarts=state.restarts + needs_nudge, reason=reason
    )
    return begun._replace(violation=jnp.where(at_start, jnp.inf, 0.0))
