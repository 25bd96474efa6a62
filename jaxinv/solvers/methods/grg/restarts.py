"""GRG at full effort, begun again from any better point that the verdict on its end turns up."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxinv.model.problem import Box, Data, Problem
from jaxinv.solvers.base import Outcome
from jaxinv.solvers.effort import Effort
from jaxinv.solvers.kkt.certificate import Evidence, certify
from jaxinv.solvers.methods import grg
from jaxinv.solvers.result.status import DIVERGENT, Code
from jaxinv.solvers.verdict.decision import Verdict, verdict_on

_MAX_RESTARTS = 5
# After so many steps a run is judged, as it may be creeping down a wall or off to infinity.
_STEPS_A_RUN = 100


class _Run(NamedTuple):
    outcome: Outcome  # with the work of all runs so far
    evidence: Evidence
    verdict: Verdict


def minimize(
    problem: Problem, data: Data, box: Box, start: jax.Array, max_iterations: Any
) -> tuple[Outcome, Evidence, jax.Array]:
    """The last run's end, its evidence with the verdict as its code, and the status's drift."""

    @jax.jit  # traced once, for its shapes and for the loop
    def run(start: jax.Array, iterations: jax.Array, evaluations: jax.Array) -> _Run:
        steps = jnp.minimum(max_iterations - iterations, _STEPS_A_RUN)
        outcome = grg.minimize(problem, data, box, start, steps, Effort.THOROUGH)
        review = certify(problem, data, box, outcome.x, Effort.THOROUGH)
        verdict = verdict_on(problem, data, box, outcome.x, review, outcome.reason)
        work = iterations + outcome.iterations, evaluations + outcome.evaluations
        return _Run(Outcome(outcome.x, outcome.reason, *work), review.evidence, verdict)

    def again(state: tuple[_Run, jax.Array, jax.Array]) -> tuple[_Run, jax.Array, jax.Array]:
        last, _, restarts = state
        new = run(last.verdict.restart, last.outcome.iterations, last.outcome.evaluations)
        outcome, code = new.outcome, new.verdict.code
        was_cut = (outcome.reason == Code.OUT_OF_ITERATIONS) & (code != Code.OPTIMAL)
        was_cut &= (code != DIVERGENT).all() & (outcome.iterations > last.outcome.iterations)
        has_lead = (new.verdict.restart != outcome.x).any() & (restarts < _MAX_RESTARTS)
        goes_on = (was_cut | has_lead) & (outcome.iterations < max_iterations)
        return new, goes_on, restarts + ~was_cut

    zero = jnp.int32(0)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(run, start, zero, zero))
    first = blank._replace(verdict=blank.verdict._replace(restart=start))
    end = lax.while_loop(lambda state: state[1], again, (first, jnp.array(True), zero))[0]
    return end.outcome, end.evidence._replace(code=end.verdict.code), end.verdict.drift
