"""Answers that take more than one continuous solve: preliminary solves, and integer variables.

`solve` and `sweep` each bring their own way to solve a batch, and share what is built on it here.
"""

import dataclasses
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxinv.errors import InputError
from jaxinv.model import Model, integers
from jaxinv.model.values import Ordered, count_items, is_traced
from jaxinv.solvers.precision import tolerances
from jaxinv.solvers.solution import IntegerSearch, Solution
from jaxinv.solvers.status import Code, Status

Named = Mapping[str, Any]
# Solves a model at fixed values, for each row of some columns; with no columns, just once.
Run = Callable[[Model, Named, Named], Solution]


def solve_in_rounds(run: Run, model: Model, fixed: Named, columns: Named) -> Solution:
    fixed, columns = with_preliminaries(run, model, fixed, columns)
    places = _places(model, fixed, columns)
    if not places:
        return run(model, fixed, columns)
    xp = jnp if is_traced(columns) else np
    rows = next(iter(columns.values())).shape[:1] if columns else ()
    count = len(next(iter(places.values())))
    batch = {name: xp.repeat(column, count, axis=0) for name, column in columns.items()}
    for name, column in places.items():
        batch[integers.place_name(name)] = np.concatenate([column] * math.prod(rows))
    tried = jax.tree.map(lambda a: a.reshape(-1, count, *a.shape[1:]), run(model, fixed, batch))
    return jax.tree.map(lambda a: a.reshape(rows + a.shape[1:])[()], _best(model, places, tried))


def with_preliminaries(run: Run, model: Model, fixed: Named, columns: Named) -> tuple[Named, Named]:
    """`fixed` and `columns`, with the values that the model takes from earlier solves."""
    if (first := model._preliminary) is None:
        return fixed, columns
    found = [solve_in_rounds(run, first.model, {**fixed, **own}, columns) for own in first.settings]
    derived = first.derive(found)
    return (fixed, {**columns, **derived}) if columns else ({**fixed, **derived}, columns)


def solves_a_point(model: Model, fixed: Named, columns: Named) -> int:
    """The most rows that one point grows into."""
    return max(map(len, _places(model, fixed, columns).values()), default=1)


def _places(model: Model, fixed: Named, columns: Named) -> dict[str, np.ndarray]:
    """Every combination of places in the integer variables' ranges, with one row each."""
    if not (whole := {name: v for name, v in model.variables.items() if v.integer}):
        return {}
    shapes = {name: np.shape(value) for name, value in fixed.items()}
    items = count_items(model.parameters, shapes | {n: c.shape[1:] for n, c in columns.items()})
    counts = [integers.count_values(variable) for variable in whole.values()]
    if (items or 1) * sum(map(math.log2, counts)) > math.log2(integers.MAX_CANDIDATES):
        raise InputError(
            f"the values of {', '.join(map(repr, whole))}{f' for {items} items' if items else ''} "
            f"have more than {integers.MAX_CANDIDATES:,} combinations; narrow their bounds"
        )
    axes = np.repeat(counts, items or 1)
    combinations = np.indices(axes, float).reshape(len(whole), items or 1, -1).transpose(0, 2, 1)
    return dict(zip(whole, combinations if items else combinations[..., 0], strict=True))


def _best(model: Model, places: dict[str, np.ndarray], tried: Solution) -> Solution:
    """From (points, candidates) solutions, each point's best."""
    xp = jnp if is_traced(tried) else np
    codes, violation = tried.status.code, tried.certificate.feasibility
    is_feasible = (violation <= tolerances().feasible) & xp.isfinite(tried.objective)
    cost = xp.where(is_feasible, -tried.objective if model.maximizes else tried.objective, np.inf)
    nearest = xp.argmin(xp.where(violation < np.inf, violation, np.inf), axis=1)
    index = xp.where(is_feasible.any(1), xp.argmin(cost, axis=1), nearest)
    points = np.arange(len(codes))
    best = jax.tree.map(lambda leaf: leaf[points, index], tried)

    def by_item(array: Any) -> Any:
        return xp.asarray(array).reshape(len(array), -1)

    is_open = at_edge = np.zeros(len(codes), bool)
    is_neighbour: Any = True
    for name, column in places.items():
        variable, column = model.variables[name], by_item(column)
        place = column[index]
        is_first, is_last = place == 0, place == column.max()
        at_lower, at_upper = best.certificate.at_lower[name], best.certificate.at_upper[name]
        is_open = is_open | ((is_first & ~by_item(at_lower)) | (is_last & ~by_item(at_upper))).any(
            1
        )
        # Bounds of 0 or 1, and those that the data set, are the model's own rather than a guess.
        if not callable(variable.lower) and variable.lower not in (0, 1):
            at_edge = at_edge | is_first.any(1)
        if not callable(variable.upper) and variable.upper != 1:
            at_edge = at_edge | is_last.any(1)
        is_neighbour &= (abs(column[None] - place[:, None]) <= 1).all(2)

    settled = (Code.OPTIMAL, Code.INFEASIBLE, Code.INVALID_PARAMETERS)
    is_in_doubt = is_open | (is_neighbour & ~xp.isin(codes, np.int8(settled))).any(1)
    code = xp.where(best.optimal & is_in_doubt, Code.BEST_FOUND.array, best.status.code)
    runs_away = (codes == Code.UNBOUNDED).any(1)
    search = IntegerSearch(
        values=Ordered({name: tried.variables[name] for name in places}),
        objective=xp.where(is_feasible, tried.objective, np.nan),
        status=tried.status,
        at_edge=(at_edge | is_open) & is_feasible.any(1),
    )
    status = Status(xp.where(runs_away, Code.UNBOUNDED.array, code))
    return dataclasses.replace(best, status=status, integer_search=search)


def warn_of_edges(solution: Solution) -> None:
    search = solution.integer_search
    if search is not None and not is_traced(search) and (count := np.sum(search.at_edge)):
        where = f" for {count:,} points" if np.ndim(search.at_edge) else ""
        warnings.warn(
            f"the best {' or '.join(map(repr, search.values))} lies at the edge of the range "
            f"searched{where}; give the variable wider bounds, or a start nearer its best value",
            stacklevel=3,
        )
