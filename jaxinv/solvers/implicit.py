"""Derivatives of the optimum: one implicit rule on the KKT system, whatever method found it.

The limits that hold at the optimum go on holding, and the Lagrangian's slope stays zero in the free
directions. That is one Newton step, taken item by item and balanced over the shared constraints.

A derivative that does not exist is NaN. None exists without a certificate, or where more limits
hold than are needed. Only the objective has one where a limit holds with no price, or where the
optimum is not unique.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from jaxinv import lanes
from jaxinv.jaxprs import is_traced, untransformed
from jaxinv.model import Model
from jaxinv.model.problem import HINT, Box, Data, Layout, Problem, problem_for, traced_once
from jaxinv.model.values import Ordered
from jaxinv.solvers import hints
from jaxinv.solvers.execution.vectorize import has_few_items
from jaxinv.solvers.kkt import newton
from jaxinv.solvers.kkt.basis import Frame, Limits, frame_at
from jaxinv.solvers.kkt.linearization import Slopes, Weights, diagonal, hessian_at, slopes_at
from jaxinv.solvers.precision import tolerances
from jaxinv.solvers.result import assembly as results
from jaxinv.solvers.result.solution import Solution

Named = Mapping[str, Any]

_MAX_COLUMNS = 256


def differentiable(solve: Callable[[Named], Solution], model: Model, values: Named) -> Solution:
    """`solve(values)`, with derivatives that never look inside `solve`."""
    return _with_rule(solve, model, _of_optimum)(dict(values))


def differentiable_at_policy(
    judge: Callable[[Named], Solution], model: Model, values: Named
) -> Solution:
    """`judge(values)`, whose derivatives are the model's own, in the parameters and the policy."""
    return _with_rule(judge, model, _of_policy)(dict(values))


def _with_rule(run: Callable[[Named], Solution], model: Model, rule: Any) -> Any:
    @jax.custom_jvp
    def found(values: Named) -> Solution:
        return jax.tree.map(jnp.asarray, run(values))

    @functools.partial(found.defjvp, symbolic_zeros=True)
    def _(primals: tuple[Named], tangents: tuple[Named]) -> tuple[Solution, Solution]:
        (values,), (changes,) = primals, tangents
        if is_traced(values):
            solution = found(values)  # through this rule again, for higher derivatives
        else:
            with untransformed():  # as a plain call, which shares its compiled code
                solution = found(values)
        whole = {n: solution.variables[n] for n, v in model.variables.items() if v.integer}
        # A parameter that does not change must not bring in its slope, which may be infinite.
        changes = {
            name: change
            for name, change in changes.items()
            if not isinstance(change, SymbolicZero) and name not in whole
        }
        values = {**values, **whole}
        problem = problem_for(model, values)
        entries = sum(change.size for change in changes.values())
        if is_traced(values) or not has_few_items(problem) or not 0 < entries <= _MAX_COLUMNS:
            moved = rule(problem, values, changes, solution)
        else:
            moved = _by_jacobian(rule, problem, values, changes, solution)
        return solution, dataclasses.replace(jax.tree.map(_no_change, solution), **moved)

    return found


def _by_jacobian(
    rule: Any, problem: Problem, values: Named, changes: Named, solution: Solution
) -> Named:
    """At known values the rule is a matrix, whose columns can be had without compiling."""
    layout = Layout({name: change.shape for name, change in changes.items()})

    def column(values: Named, solution: Solution, unit: Named) -> Named:
        return rule(problem, values, unit, solution)

    with untransformed():
        program = problem.cached((rule, "columns"), lambda: lanes.jit_when_it_pays(column, 2))
        columns = program(values, solution, layout.unpack(np.eye(layout.size)))
    change = layout.pack(changes)
    return jax.tree.map(
        lambda matrix: jnp.tensordot(change, matrix, 1, precision="highest"), columns
    )


def _no_change(leaf: jax.Array) -> Any:
    is_real = jnp.issubdtype(leaf.dtype, jnp.floating)
    return jnp.zeros_like(leaf) if is_real else np.zeros(leaf.shape, jax.dtypes.float0)


def _along(function: Callable[[Named], Any], values: Named, changes: Named) -> Any:
    """The change in `function(values)`."""
    start = {name: jnp.asarray(values[name]) for name in changes}
    return jax.jvp(lambda own: function({**values, **own}), (start,), (dict(changes),))[1]


def _flat(problem: Problem, named: Named, dtype: Any = float) -> jax.Array:
    blank = jnp.zeros((problem.items, problem.variables.size))
    given = hints.by_variable(hints.START, named)
    return hints.overridden(problem, given, hints.START, blank).astype(dtype)


def _reported(problem: Problem, values: Named, x: jax.Array) -> dict[str, Any]:
    data = problem.data(values)
    objective, outputs, breakdown = problem.report(x, data)
    terms = problem.over_items(lambda item, own: problem.item_terms(own, item), data, x)
    room = results.by_constraint(problem, -terms.rows, terms.limits[0] - terms.shares.sum(0))
    return {
        "variables": results.by_variable(problem, x),
        "objective": objective,
        "outputs": Ordered(outputs),
        "breakdown": Ordered(breakdown),
        "slack": room,
    }


def _unless(exists: Any, moved: Any, changes: Named) -> Any:
    """NaN for every input, even one that the formulas do not use. Reverse mode needs it linear."""
    doubt = jnp.where(exists, 0.0, jnp.nan) * sum(change.sum() for change in changes.values())
    return jax.tree.map(lambda change: change + doubt, moved)


@traced_once
def _of_policy(problem: Problem, values: Named, changes: Named, solution: Solution) -> Named:
    def reported(own: Named) -> Any:
        blank = jnp.zeros((problem.items, problem.variables.size))
        return _reported(problem, own, hints.overridden(problem, own, hints.START, blank))

    moved = _unless(
        solution.status != "invalid parameters", _along(reported, values, changes), changes
    )
    moved["multipliers"] = _unless(
        False, jax.tree.map(jnp.zeros_like, solution.multipliers), changes
    )
    return moved


class _Item(NamedTuple):
    """One item at the optimum, in the coordinates of its frame."""

    slopes: Slopes
    frame: Frame
    held: jax.Array
    reduced: newton.Reduced
    factors: newton.Factors
    bound_prices: jax.Array  # (n,) the Lagrangian's slope in the variables that are on a bound
    at_upper: jax.Array  # (n,) whether it is the upper bound that holds a variable
    is_regular: jax.Array  # every limit that it is on is needed
    is_firm: jax.Array  # and has a price
    soft: jax.Array  # (n,) the free directions with no curvature


@traced_once
def _of_optimum(problem: Problem, values: Named, changes: Named, solution: Solution) -> Named:
    changes = {name: change for name, change in changes.items() if not name.startswith(HINT)}
    tol, data, x = tolerances(), problem.data(values), _flat(problem, solution.variables)
    on_rows, prices = results.normal_multipliers(problem, solution.multipliers)
    binds, binds_shared = (side > 0 for side in results.flat_constraints(problem, solution.binding))
    evidence = solution.certificate
    at_lower, at_upper = (_flat(problem, at, bool) for at in (evidence.at_lower, evidence.at_upper))
    is_whole = _is_whole(problem)
    at_lower, at_upper = at_lower | is_whole[None], at_upper | is_whole[None]

    with jax.default_matmul_precision("highest"):
        linearized = functools.partial(_linearized, problem, prices)
        item = problem.over_items(linearized, data, x, on_rows, binds, at_lower, at_upper)

        def drifting(own: Named) -> Any:
            drift = functools.partial(_conditions, problem, prices)
            return problem.over_items(drift, problem.data(own), x, on_rows)

        drift = _along(drifting, values, changes)
        move, row_changes, price_changes, is_determined = _step(item, drift, binds_shared)

    bound_moves = jnp.where(item.at_upper, drift.box.upper, drift.box.lower)
    on_bounds = jnp.where(at_lower | at_upper, item.bound_prices * bound_moves, 0.0)
    cost_change = drift.lagrangian.sum() - prices @ drift.limits[0] + on_bounds.sum()

    has_price = (
        abs(prices) * abs(item.slopes.shared).sum((0, 2)) > tol.optimal * item.reduced.gross.sum()
    )
    is_firm = item.is_firm.all() & (problem.shared.is_equality | ~binds_shared | has_price).all()
    is_regular = solution.optimal & item.is_regular.all() & is_determined & ~_is_tie(solution)
    has_one_optimum = item.soft.sum() <= binds_shared.sum()
    is_coupled = (
        abs(item.reduced.shared @ item.factors.basis.mT) * binds_shared[None, :, None]
    ).sum(1) > 0
    has_one_optimum &= (is_coupled | ~item.soft).all()

    key = f"{HINT}x"
    moved = _along(
        lambda own: _reported(problem, own, own[key]), {**values, key: x}, {**changes, key: move}
    )
    moved["multipliers"] = results.shadow_prices(problem, row_changes, price_changes)
    moved = _unless(is_regular & is_firm & has_one_optimum, moved, changes)
    moved["objective"] = _unless(is_regular, problem.sense * cost_change, changes)
    return moved


def _is_whole(problem: Problem) -> np.ndarray:
    return problem.variables.repeat(
        {n: n in problem.integers for n in problem.model.variables}, bool
    )


def _is_tie(solution: Solution) -> Any:
    """Whether other whole values are as good, so that the optimum jumps here."""
    if solution.integer_search is None:
        return jnp.array(False)
    gaps = abs(solution.integer_search.objective - solution.objective)
    return (gaps <= tolerances().restored * abs(solution.objective)).sum() > 1


def _linearized(
    problem: Problem,
    prices: jax.Array,
    data: Data,
    x: jax.Array,
    on_rows: jax.Array,
    binds: jax.Array,
    at_lower: jax.Array,
    at_upper: jax.Array,
) -> _Item:
    tol, box, n = tolerances(), problem.item_box(data), x.size
    slopes = slopes_at(problem, data, x, box)
    is_on = jnp.concatenate([at_lower | at_upper, binds])
    fixed = jnp.concatenate([at_lower & at_upper, binds & problem.rows.is_equality])
    side = jnp.where(is_on, jnp.concatenate([jnp.where(at_lower, 1.0, -1.0), -1.0 * binds]), 0.0)
    frame = frame_at(x, box, slopes, Limits(side, fixed, jnp.zeros_like(side)))
    held = frame.by_coordinate(is_on)

    gradient = slopes.gradient + prices @ slopes.shared
    gross = abs(slopes.gradient) + abs(prices) @ abs(slopes.shared)
    hessian = hessian_at(problem, data, x, Weights(1.0, on_rows, prices), slopes.scale)
    reduced = newton.reduce(slopes, frame, gradient, gross, hessian)
    floor = newton.floors(reduced)
    factors = newton.factorize(reduced.hessian, reduced.gradient, floor, ~held, newton.exact)
    # As in the certificate: a price that the optimum's own tolerance could undo is none.
    size = frame.by_coordinate(jnp.concatenate([slopes.size, abs(slopes.normals) @ slopes.size]))
    doubt = tol.optimal * (abs(reduced.hessian) @ size) + reduced.noise
    has_price = (abs(reduced.gradient) > doubt) | frame.by_coordinate(fixed)
    bound_prices = frame.by_quantity(jnp.where(held, reduced.gradient, 0.0))[:n] / slopes.scale
    return _Item(
        *(slopes, frame, held, reduced, factors, bound_prices, at_upper & (bound_prices < 0)),
        is_regular=(frame.owner.any(1) | ~is_on).all(),
        is_firm=(has_price | ~held).all(),
        soft=~held & (abs(factors.pivots) <= floor),
    )


class _Conditions(NamedTuple):
    """What the optimum must keep at zero, or stay on, as the parameters change."""

    lagrangian: jax.Array
    gradient: jax.Array
    rows: jax.Array
    shares: jax.Array
    limits: jax.Array
    box: Box


def _conditions(
    problem: Problem, prices: jax.Array, data: Data, x: jax.Array, on_rows: jax.Array
) -> _Conditions:
    def lagrangian(point: jax.Array) -> jax.Array:
        return Weights(1.0, on_rows, prices).combine(problem.item_terms(point, data))

    terms, box = problem.item_terms(x, data), problem.item_box(data)
    box = Box(jnp.zeros_like(x), *(jnp.where(_is_whole(problem), 0.0, end) for end in box[1:]))
    return _Conditions(
        lagrangian(x), jax.jacfwd(lagrangian)(x), terms.rows, terms.shares, terms.limits, box
    )


def _step(item: _Item, drift: _Conditions, binds_shared: jax.Array) -> tuple[jax.Array, ...]:
    """The changes in the variables, the rows' multipliers and the prices; and whether the shared
    constraints settle those prices."""

    def solved(factors: newton.Factors, right: jax.Array) -> jax.Array:
        return ((factors.basis @ right) / factors.divisors) @ factors.basis

    def at_fixed_prices(item: _Item, drift: _Conditions) -> tuple[jax.Array, ...]:
        slopes, reduced = item.slopes, item.reduced
        bounds = jnp.where(item.at_upper, drift.box.upper, drift.box.lower) / slopes.scale
        forced = item.frame.by_coordinate(jnp.concatenate([bounds, -drift.rows / slopes.norms]))
        forced = jnp.where(item.held, forced, 0.0)
        pull = (drift.gradient * slopes.scale) @ item.frame.directions
        move = forced - solved(item.factors, pull + reduced.hessian @ forced)
        response = newton.respond(item.factors, jnp.zeros_like(item.held, float), reduced.shared)
        return move, pull, reduced.shared @ move, response.per_price, response.stiffness

    move, pull, use, per_price, stiffness = jax.vmap(at_fixed_prices)(item, drift)
    excess = (use + drift.shares).sum(0) - drift.limits[0]
    price_changes, is_determined = excess, jnp.array(True)
    if excess.size:
        stiffness, tol = stiffness.sum(0), tolerances()
        floor = tol.restored * abs(diagonal(stiffness)) + tol.tiny
        factors = newton.factorize(stiffness, floor, floor, binds_shared, newton.exact)
        price_changes = solved(factors, excess)
        is_determined = ((abs(factors.pivots) > floor) | ~binds_shared).all()

    def at_new_prices(item: _Item, move: Any, pull: Any, per_price: Any) -> tuple[Any, Any]:
        move += price_changes @ per_price
        pull += item.reduced.hessian @ move + price_changes @ item.reduced.shared
        on_rows = item.frame.by_quantity(jnp.where(item.held, -pull, 0.0))[move.size :]
        return (item.frame.directions @ move) * item.slopes.scale, on_rows / item.slopes.norms

    return *jax.vmap(at_new_prices)(item, move, pull, per_price), price_changes, is_determined
