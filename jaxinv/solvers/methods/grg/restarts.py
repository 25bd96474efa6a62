"""GRG begun again from any better point that the verdict on its last point turns up."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxinv.solvers.base import Outcome
from jaxinv.solvers.kkt.certificate import Depth, certify
from jaxinv.solvers.methods.grg import loop
from jaxinv.solvers.methods.grg.state import Run
from jaxinv.solvers.result.assembly import Evidence
from jaxinv.solvers.result.status import DIVERGENT, Code
from jaxinv.solvers.verdict import Verdict, verdict_on

_MAX_RESTARTS = 5
# After so many steps a run is judged, as it may be creeping down a wall or off to infinity.
_STEPS_A_RUN = 100


class _Attempt(NamedTuple):
    outcome: Outcome  # with the work of all attempts so far
    verdict: Verdict
    goes_on: jax.Array
    restarts: jax.Array


def minimize(run: Run, start: jax.Array) -> tuple[Outcome, Evidence]:
    problem, data, box, _, max_iterations = run

    @jax.jit  # traced once, for its shapes and for the loop
    def attempt(
        start: jax.Array, spent: jax.Array, evaluations: jax.Array
    ) -> tuple[Outcome, Verdict]:
        steps = jnp.minimum(max_iterations - spent, _STEPS_A_RUN)
        x, reason, iterations, turns = loop.minimize(run._replace(max_iterations=steps), start)
        review = certify(problem, data, box, x, Depth.FULL)
        verdict = verdict_on(problem, data, review, reason)
        return Outcome(x, reason, spent + iterations, evaluations + turns), verdict

    def again(last: _Attempt) -> _Attempt:
        outcome, verdict = attempt(last.verdict.restart, *last.outcome[2:])
        code = verdict.evidence.code
        was_cut = (outcome.reason == Code.OUT_OF_ITERATIONS) & (code != Code.OPTIMAL)
        was_cut &= (code != DIVERGENT).all() & (outcome.iterations > last.outcome.iterations)
        has_lead = (verdict.restart != outcome.x).any() & (last.restarts < _MAX_RESTARTS)
        goes_on = (was_cut | has_lead) & (outcome.iterations < max_iterations)
        return _Attempt(outcome, verdict, goes_on, last.restarts + ~was_cut)

    zero = jnp.int32(0)
    outcome, verdict = jax.tree.map(jnp.zeros_like, jax.eval_shape(attempt, start, zero, zero))
    first = _Attempt(outcome, verdict._replace(restart=start), jnp.array(True), zero)
    end = lax.while_loop(lambda last: last.goes_on, again, first)
    return end.outcome, end.verdict.evidence
