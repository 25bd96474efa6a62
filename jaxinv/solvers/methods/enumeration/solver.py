"""Integer variables: each whole value is a continuous problem, and they are solved in rounds."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxinv.errors import InputError
from jaxinv.model import Model, integers
from jaxinv.model.values import Ordered, count_items, is_traced
from jaxinv.solvers.precision import tolerances
from jaxinv.solvers.result.solution import IntegerSearch, Solution
from jaxinv.solvers.result.status import Code

Named = Mapping[str, Any]
# Solves a model at fixed values, for each row of some columns; with no columns, just once.
Run = Callable[[Model, Named, Named], Solution]

# A window's stride changes by this factor, so a finer one spans the gaps beside a coarser's best.
_ZOOM = integers.WINDOW // 2
_MAX_STRIDE = _ZOOM**7
_MAX_WINDOWS = 40


class _Windows(NamedTuple):
    """Where each point searches. An axis is one integer variable of one item."""

    centre: Any  # (points, axes)
    stride: Any  # (points, axes)
    is_first_look: Any  # (points, 1) whether it has only widened so far


def over_whole_values(run: Run, model: Model, fixed: Named, columns: Named) -> Solution:
    places = _places(model, fixed, columns)
    if not places:
        return run(model, fixed, columns)
    rows = next(iter(columns.values())).shape[:1] if columns else ()
    fixed, windows = _first_windows(places, fixed, math.prod(rows))

    def search(columns: Named, windows: _Windows, tries: int) -> Solution:
        tried = _try(run, model, fixed, columns, places, windows)
        best, ahead, moves = _best(model, places, windows, tried)
        if is_traced(best) or tries == _MAX_WINDOWS or not moves.any():
            return best

        def merge(old: np.ndarray, new: np.ndarray) -> np.ndarray:
            merged = old.copy()
            merged[moves] = new
            return merged

        rest, ahead = jax.tree.map(lambda array: array[moves], (dict(columns), ahead))
        later = search(rest, ahead, tries + 1)
        spent = jax.tree.map(lambda old, new: old[moves] + new, best.evaluations, later.evaluations)
        return jax.tree.map(merge, best, dataclasses.replace(later, evaluations=spent))

    return jax.tree.map(lambda a: a.reshape(rows + a.shape[1:])[()], search(columns, windows, 1))


def _axes(model: Model, fixed: Named, columns: Named) -> tuple[dict[str, int], int | None]:
    """How many values each integer variable is tried at, and the number of items."""
    counts = {n: integers.count_values(v) for n, v in model.variables.items() if v.integer}
    shapes = {name: np.shape(value) for name, value in fixed.items()}
    shapes |= {name: column.shape[1:] for name, column in columns.items()}
    return counts, count_items(model.parameters, shapes)


def count_combinations(model: Model, fixed: Named, columns: Named) -> int:
    """Of whole values, in one round; any count past the limit stands for all such."""
    counts, items = _axes(model, fixed, columns)
    return min(math.prod(counts.values()) ** min(items or 1, 64), integers.MAX_CANDIDATES + 1)


def _places(model: Model, fixed: Named, columns: Named) -> dict[str, np.ndarray]:
    """Every combination of places in the integer variables' ranges, with one row each."""
    if not any(variable.integer for variable in model.variables.values()):
        return {}
    whole, items = _axes(model, fixed, columns)
    if count_combinations(model, fixed, columns) > integers.MAX_CANDIDATES:
        raise InputError(
            f"the values of {', '.join(map(repr, whole))}{f' for {items} items' if items else ''} "
            f"have more than {integers.MAX_CANDIDATES:,} combinations; narrow their bounds, "
            "make them continuous, or solve with the method de, which gives no certificate"
        )
    axes = np.repeat(list(whole.values()), items or 1).tolist()
    combinations = np.indices(axes, float).reshape(len(whole), items or 1, -1).transpose(0, 2, 1)
    return dict(zip(whole, combinations if items else combinations[..., 0], strict=True))


def _first_windows(places: Named, fixed: Named, points: int) -> tuple[Named, _Windows]:
    """`fixed` without the centres that the caller put in it, and windows about those."""
    xp, fixed = jnp if is_traced(fixed) else np, dict(fixed)
    given = [fixed.pop(integers.hidden_names(name).centre, np.nan) for name in places]
    items = next(iter(places.values()))[0].size
    centre = xp.concatenate([xp.broadcast_to(c, (points, items)) for c in given], axis=1)
    return fixed, _Windows(centre, np.ones(centre.shape), np.ones((points, 1), bool))


def _try(
    run: Run, model: Model, fixed: Named, columns: Named, places: Named, windows: _Windows
) -> Solution:
    """(points, candidates) solutions."""
    xp = jnp if is_traced((columns, windows)) else np
    points, (count, *items) = len(windows.stride), next(iter(places.values())).shape
    batch = {name: xp.repeat(column, count, axis=0) for name, column in columns.items()}
    centres, strides = (
        xp.repeat(array, count, axis=0).reshape(points * count, len(places), *items)
        for array in (windows.centre, windows.stride)
    )
    for index, (name, column) in enumerate(places.items()):
        pick = np.concatenate([column] * points), centres[:, index], strides[:, index]
        batch.update(zip(integers.hidden_names(name), pick, strict=True))
    return jax.tree.map(lambda a: a.reshape(points, count, *a.shape[1:]), run(model, fixed, batch))


def _best(
    model: Model, places: Named, windows: _Windows, tried: Solution
) -> tuple[Solution, _Windows, Any]:
    """Each point's best candidate, its next windows, and whether those are worth trying."""
    xp = jnp if is_traced(tried) else np
    codes, violation = tried.status.code, tried.certificate.feasibility
    points = np.arange(len(codes))

    def by_axis(named: Named) -> Any:
        return xp.concatenate([named[name].reshape(*codes.shape, -1) for name in places], axis=2)

    values = by_axis(tried.variables)
    is_feasible = (violation <= tolerances().feasible) & xp.isfinite(tried.objective)
    has_feasible = is_feasible.any(1)
    # With nothing feasible, the least violation leads the search.
    cost = xp.where(is_feasible, -tried.objective if model.maximizes else tried.objective, np.inf)
    score = xp.where(has_feasible[:, None], cost, xp.where(violation < np.inf, violation, np.inf))
    least = score.min(1, keepdims=True)
    # A tie goes to the centre, so that the search does not wander along a plateau.
    off_centre = xp.nan_to_num(abs(values - windows.centre[:, None])).sum(2)
    index = xp.argmin(xp.where(score == least, off_centre, np.inf), axis=1)
    # No cost is as low as one that falls without limit.
    is_unbounded = codes == Code.UNBOUNDED
    runs_away = is_unbounded.any(1)
    index = xp.where(runs_away, xp.argmin(xp.where(is_unbounded, off_centre, np.inf), 1), index)
    best = jax.tree.map(lambda leaf: leaf[points, index], tried)

    # (points, candidates, axes) whether untried values lie beyond.
    place = xp.concatenate([column.reshape(len(column), -1) for column in places.values()], axis=1)
    is_open = (codes != Code.INVALID_PARAMETERS)[..., None] & (
        ((place == 0)[None] & ~by_axis(tried.certificate.at_lower))
        | ((place == place[-1:])[None] & ~by_axis(tried.certificate.at_upper))
    )
    is_coarse = (windows.stride > 1).any(1)
    # A cost that falls for ever ends in ties, so an edge that is as good as the best counts too.
    is_as_good = is_feasible & (score <= least + tolerances().restored * abs(least))
    is_cut_short = is_coarse | (is_as_good & is_open.any(2)).any(1)
    is_neighbour = (abs(place[None] - place[index][:, None]) <= 1).all(2)
    settled = (Code.OPTIMAL, Code.INFEASIBLE, Code.INVALID_PARAMETERS)
    is_in_doubt = is_cut_short | (is_neighbour & ~xp.isin(codes, np.array(settled, np.int8))).any(1)

    code = xp.where(best.optimal & is_in_doubt, Code.BEST_FOUND.array, best.status.code)
    is_partial = is_coarse | is_open.any((1, 2))
    code = xp.where((code == Code.INFEASIBLE) & is_partial, Code.NONE_FOUND.array, code)
    search = IntegerSearch(
        values=Ordered({name: tried.variables[name] for name in places}),
        objective=xp.where(is_feasible, tried.objective, np.nan),
        status=tried.status,
        at_edge=(is_cut_short | _is_on_a_chosen_bound(model, places, best)) & has_feasible,
    )
    status = best.status._recoded(code)

    # With nothing feasible, look ever wider, once. Otherwise widen past an edge, or close in.
    can_widen = windows.stride < _MAX_STRIDE
    looks_on = windows.is_first_look & ~has_feasible[:, None] & is_open.any(1) & can_widen
    is_first_look = looks_on.any(1, keepdims=True)
    widens = xp.where(is_first_look, looks_on, is_open[points, index])
    stride = xp.where(widens, windows.stride * _ZOOM, xp.maximum(windows.stride / _ZOOM, 1))
    moves = (is_coarse | widens.any(1)) & ~runs_away & (stride <= _MAX_STRIDE).all(1)
    ahead = _Windows(values[points, index], stride, is_first_look)
    spent = jax.tree.map(lambda counts: counts.sum(1, dtype=counts.dtype), tried.evaluations)
    best = dataclasses.replace(best, status=status, evaluations=spent, integer_search=search)
    return best, ahead, moves


def _is_on_a_chosen_bound(model: Model, places: Named, best: Solution) -> Any:
    """Bounds of 0 or 1, and those that the data set, are the model's own rather than a guess."""
    is_on: Any = False
    for name in places:
        variable, certificate = model.variables[name], best.certificate
        for bound, natural, at_bound in (
            (variable.lower, (0, 1), certificate.at_lower[name]),
            (variable.upper, (1,), certificate.at_upper[name]),
        ):
            if not callable(bound) and bound not in natural:
                is_on = is_on | at_bound.reshape(len(at_bound), -1).any(1)
    return is_on


def warn_of_edges(solution: Solution) -> None:
    search = solution.integer_search
    if search is None or is_traced(search):
        return
    if count := np.sum(search.at_edge):
        where = f" for {count:,} points" if np.ndim(search.at_edge) else ""
        warnings.warn(
            f"the best {' or '.join(map(repr, search.values))} lies at the edge of the range "
            f"searched{where}; give the variable wider bounds, or a start nearer its best value",
            stacklevel=3,
        )
