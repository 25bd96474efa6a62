"""From a point and its evidence, in flat form, to the Solution that users see."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp

from jaxinv.model.problem import Constraints, Data, Problem
from jaxinv.model.values import Ordered
from jaxinv.solvers.kkt.certificate import Evidence
from jaxinv.solvers.result.solution import Certificate, Evaluations, Solution
from jaxinv.solvers.result.status import Code, Status


def by_variable(problem: Problem, flat: jax.Array) -> Ordered:
    return problem.shown(Ordered(problem.variables.unpack(flat)))


def by_constraint(problem: Problem, rows: jax.Array, shared: jax.Array) -> Ordered:
    named = {**problem.shown(problem.rows.unpack(rows)), **problem.shared.unpack(shared)}
    return Ordered({name: named[name] for name in problem.relations})


def flat_constraints(problem: Problem, named: Mapping[str, Any]) -> tuple[jax.Array, jax.Array]:
    """The inverse of `by_constraint`."""
    own = {n: named[n].reshape(problem.items, *shape) for n, shape in problem.rows.shapes.items()}
    return jax.vmap(problem.rows.pack, axis_size=problem.items)(own), problem.shared.pack(named)


def shadow_prices(problem: Problem, on_rows: jax.Array, on_shared: jax.Array) -> Ordered:
    """From the multipliers of the constraints' normal form."""
    return by_constraint(problem, *_signed(problem, on_rows, on_shared))


def normal_multipliers(problem: Problem, prices: Mapping[str, Any]) -> tuple[jax.Array, jax.Array]:
    return _signed(problem, *flat_constraints(problem, prices))


def _signed(problem: Problem, rows: jax.Array, shared: jax.Array) -> tuple[jax.Array, jax.Array]:
    sign = -problem.sense
    return sign * problem.rows.sign[None] * rows, sign * problem.shared.sign * shared


def solution_at(
    problem: Problem,
    data: Data,
    x: jax.Array,
    evidence: Evidence,
    drift: jax.Array,
    is_valid: jax.Array,
    iterations: jax.Array,
    evaluations: Evaluations,
) -> Solution:
    def slack(constraints: Constraints, values: jax.Array) -> jax.Array:
        room = jnp.where(
            jnp.broadcast_to(constraints.is_equality, values.shape), -abs(values), -values
        )
        return jnp.where(room == 0, 0.0, room)

    def as_price(multiplier: jax.Array) -> jax.Array:
        """Never −0; and away from an optimum, a multiplier is no price."""
        price = jnp.where(multiplier == 0, 0.0, multiplier)
        return jnp.where(evidence.code == Code.OPTIMAL, price, jnp.nan)

    objective, outputs, breakdown = problem.report(x, data)
    at_lower, at_upper = (by_variable(problem, at) for at in (evidence.at_lower, evidence.at_upper))
    if problem.integers:
        ends = problem.shown(problem.over_items(problem.item_integer_ends, data))
        at_lower.update(ends[0])
        at_upper.update(ends[1])
    code = jnp.where(is_valid, evidence.code, Code.INVALID_PARAMETERS.array)
    shapes = problem.variables.shapes.items()
    names = tuple((name, math.prod(shape), problem.is_multi_item) for name, shape in shapes)
    solution = Solution(
        variables=by_variable(problem, x),
        objective=objective,
        outputs=Ordered(outputs),
        breakdown=Ordered(breakdown),
        multipliers=jax.tree.map(
            as_price,
            shadow_prices(problem, evidence.row_multipliers, evidence.prices),
        ),
        slack=by_constraint(
            problem, slack(problem.rows, evidence.rows), slack(problem.shared, evidence.excess)
        ),
        binding=by_constraint(problem, evidence.active_rows, evidence.active_shared),
        certificate=Certificate(
            evidence.feasibility,
            evidence.stationarity,
            evidence.complementarity,
            evidence.multiplier_sign,
            evidence.curvature,
            at_lower,
            at_upper,
        ),
        status=Status(code, drift, names),
        iterations=jnp.where(is_valid, iterations, 0),
        evaluations=evaluations,
    )

    def blank_if_invalid(leaf: jax.Array) -> jax.Array:
        if leaf.dtype == bool:
            return leaf & is_valid
        return jnp.where(is_valid, leaf, jnp.nan) if leaf.dtype.kind == "f" else leaf

    return jax.tree.map(blank_if_invalid, solution)
