"""The one path from a problem and its data to a judged Solution, for every method."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxinv.errors import InputError, check_names
from jaxinv.model.problem import Box, Constraints, Data, Problem
from jaxinv.model.values import Ordered
from jaxinv.solvers import grg
from jaxinv.solvers.certificate import Evidence, certify
from jaxinv.solvers.effort import Effort
from jaxinv.solvers.outcome import Outcome
from jaxinv.solvers.solution import Certificate, Solution
from jaxinv.solvers.status import Code, Status

Method = Callable[[Problem, Data, Box, jax.Array, Any, Effort], Outcome]
METHODS: dict[str, Method] = {"grg": grg.minimize}
MAX_ITERATIONS = 500


def check_method(method: str, max_iterations: int) -> None:
    check_names("method", [method], METHODS)
    if not isinstance(max_iterations, int) or not 1 <= max_iterations <= 10**8:
        raise InputError(
            f"max_iterations must be a whole number from 1 to 10^8, not {max_iterations!r}"
        )


def box_of(problem: Problem, data: Data) -> Box:
    return problem.over_items(problem.item_box, data)


def optimize(
    problem: Problem,
    method: str,
    effort: Effort,
    data: Data,
    start: dict[str, Any],
    max_iterations: Any,
) -> Solution:
    """Run `method` from the model's start, with the variables in `start` replaced."""
    with jax.default_matmul_precision("highest"):
        box = box_of(problem, data)
        if start:
            x = pack_variables(problem, {**problem.variables.unpack(box.start), **start})
            x = jnp.clip(x, box.lower, box.upper)
        else:
            x = box.start
        is_valid = problem.is_valid(data)
        outcome = METHODS[method](
            problem, data, box, x, jnp.where(is_valid, max_iterations, 0), effort
        )
        evidence = certify(problem, data, box, outcome.x, effort)
        # The certificate has the last word, unless all it can say is that the point is no optimum.
        is_vague = (evidence.code == Code.NOT_OPTIMAL) | (evidence.code == Code.INFEASIBLE)
        is_runaway = (outcome.reason == Code.UNBOUNDED) & (evidence.code != Code.OPTIMAL)
        code = jnp.where(is_vague | is_runaway, outcome.reason, evidence.code)
        return _solution(
            problem, data, outcome.x, evidence._replace(code=code), outcome.iterations, is_valid
        )


def judge(problem: Problem, data: Data, variables: dict[str, Any]) -> Solution:
    with jax.default_matmul_precision("highest"):
        x = pack_variables(problem, variables)
        evidence = certify(problem, data, box_of(problem, data), x, Effort.THOROUGH)
        return _solution(problem, data, x, evidence, jnp.int32(0), problem.is_valid(data))


def pack_variables(problem: Problem, variables: dict[str, Any]) -> jax.Array:
    by_item = {
        name: jnp.broadcast_to(variables[name], (problem.items, *shape))
        for name, shape in problem.variables.shapes.items()
    }
    return jax.vmap(problem.variables.pack)(by_item)


def _solution(
    problem: Problem,
    data: Data,
    x: jax.Array,
    evidence: Evidence,
    iterations: jax.Array,
    is_valid: jax.Array,
) -> Solution:
    def by_variable(flat: jax.Array) -> Ordered:
        return problem.shown(Ordered(problem.variables.unpack(flat)))

    def by_constraint(rows: jax.Array, shared: jax.Array) -> Ordered:
        named = {**problem.shown(problem.rows.unpack(rows)), **problem.shared.unpack(shared)}
        return Ordered({name: named[name] for name in problem.relations})

    def shadow_prices(constraints: Constraints, multipliers: jax.Array) -> jax.Array:
        signs = jnp.broadcast_to(-problem.sense * constraints.sign, multipliers.shape)
        return jnp.where(multipliers == 0, 0.0, signs * multipliers)  # never −0

    def slack(constraints: Constraints, values: jax.Array) -> jax.Array:
        room = jnp.where(
            jnp.broadcast_to(constraints.is_equality, values.shape), -abs(values), -values
        )
        return jnp.where(room == 0, 0.0, room)

    objective, outputs, breakdown = problem.report(x, data)
    at_lower, at_upper = by_variable(evidence.at_lower), by_variable(evidence.at_upper)
    if problem.integers:
        ends = problem.shown(problem.over_items(problem.item_integer_ends, data))
        at_lower.update(ends[0])
        at_upper.update(ends[1])
    solution = Solution(
        variables=by_variable(x),
        objective=objective,
        outputs=Ordered(outputs),
        breakdown=Ordered(breakdown),
        multipliers=by_constraint(
            shadow_prices(problem.rows, evidence.row_multipliers),
            shadow_prices(problem.shared, evidence.prices),
        ),
        slack=by_constraint(
            slack(problem.rows, evidence.rows), slack(problem.shared, evidence.excess)
        ),
        binding=by_constraint(evidence.active_rows, evidence.active_shared),
        certificate=Certificate(
            evidence.feasibility,
            evidence.stationarity,
            evidence.complementarity,
            evidence.multiplier_sign,
            evidence.curvature,
            at_lower,
            at_upper,
        ),
        status=Status(jnp.where(is_valid, evidence.code, Code.INVALID_PARAMETERS.array)),
        iterations=jnp.where(is_valid, iterations, 0),
    )

    def blank_if_invalid(leaf: jax.Array) -> jax.Array:
        if leaf.dtype == bool:
            return leaf & is_valid
        return jnp.where(is_valid, leaf, jnp.nan) if leaf.dtype.kind == "f" else leaf

    return jax.tree.map(blank_if_invalid, solution)
