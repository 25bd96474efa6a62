"""From a point and its evidence, in flat form, to the Solution that users see."""

import jax
import jax.numpy as jnp

from jaxinv.model.problem import Constraints, Data, Problem
from jaxinv.model.values import Ordered
from jaxinv.solvers.certificate import Evidence
from jaxinv.solvers.solution import Certificate, Evaluations, Solution
from jaxinv.solvers.status import Code, Status


def solution_at(
    problem: Problem,
    data: Data,
    x: jax.Array,
    evidence: Evidence,
    is_valid: jax.Array,
    iterations: jax.Array,
    evaluations: Evaluations,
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
        evaluations=evaluations,
    )

    def blank_if_invalid(leaf: jax.Array) -> jax.Array:
        if leaf.dtype == bool:
            return leaf & is_valid
        return jnp.where(is_valid, leaf, jnp.nan) if leaf.dtype.kind == "f" else leaf

    return jax.tree.map(blank_if_invalid, solution)
