"""Tries windows of whole values with another solver, and moves them towards the best."""

import dataclasses
import functools
import warnings
from typing import NamedTuple

import jax
import numpy as np

from jaxinv.arrays import Array, Named, namespace
from jaxinv.jaxprs import is_traced, is_transformed
from jaxinv.model.problem import Problem
from jaxinv.model.values import Ordered
from jaxinv.solvers.base import Execute, Solver
from jaxinv.solvers.inputs import Column, Inputs, Options, columns
from jaxinv.solvers.methods.enumeration import effort, windows
from jaxinv.solvers.methods.grg import GRG
from jaxinv.solvers.precision import tolerances
from jaxinv.solvers.result.solution import IntegerSearch, Solution, rows_of, with_rows
from jaxinv.solvers.result.status import Code

# A window's stride changes by this factor, so a finer one spans the gaps beside a coarser's best.
_ZOOM = windows.WINDOW // 2
_MAX_STRIDE = _ZOOM**7
_MAX_WINDOWS = 40
_SETTLED = np.array([Code.OPTIMAL, Code.INFEASIBLE, Code.INVALID_PARAMETERS], np.int8)


class _Windows(NamedTuple):
    """Where each row searches."""

    centre: Array  # (rows, axes)
    stride: Array  # (rows, axes)
    is_first_look: Array  # (rows, 1) whether it has only widened so far


class Enumeration(Solver):
    """Gives `inner` each candidate as a row whose integer variables have closed bounds.

    The start of an integer variable is the centre of its first window.
    """

    takes_integers = True

    def __init__(self, inner: Solver) -> None:
        self.inner, self.name, self.max_iterations = inner, inner.name, inner.max_iterations
        self._screens: bool | None = None  # the first points of a sweep settle it for all

    def solves_per_row(self, problem: Problem) -> int:
        return windows.count_combinations(problem)

    def solve(self, execute: Execute, problem: Problem, inputs: Inputs) -> Solution:
        places = windows.places_of(problem)

        def search(inputs: Inputs, at: _Windows, tries: int) -> Solution:
            candidates, is_open = self._candidates(execute, problem, inputs, places, at)
            tried = self._tried(candidates, at, is_sweep=inputs.rows is not None)
            is_open &= (tried.status.code != Code.INVALID_PARAMETERS)[..., None]
            best, ahead, moves = _best(problem, places, at, tried, is_open)
            if is_traced(best) or tries == _MAX_WINDOWS or not moves.any():
                return best
            rows = np.flatnonzero(moves)
            later = search(inputs.take(rows), rows_of(ahead, rows), tries + 1)
            spent = jax.tree.map(np.add, rows_of(best.evaluations, rows), later.evaluations)
            return with_rows(best, rows, dataclasses.replace(later, evaluations=spent))

        continuous = {name: x for name, x in inputs.start.items() if name not in problem.integers}
        best = search(inputs._replace(start=continuous), _first_windows(problem, inputs), 1)
        return rows_of(best, 0) if inputs.rows is None else best

    def _candidates(
        self, execute: Execute, problem: Problem, inputs: Inputs, places: np.ndarray, at: _Windows
    ) -> tuple[effort.Candidates, Array]:
        """With (rows, candidates, axes) whether untried values lie beyond each."""
        rows, (count, axes) = len(at.stride), places.shape
        each = np.tile(np.arange(rows), count)
        flat = windows.Pick(np.repeat(places, rows, 0), at.centre[each], at.stride[each])
        picks = {
            name: windows.Pick(*(part[:, first:][:, : problem.items] for part in flat))
            for name, first in zip(problem.integers, range(0, axes, problem.items), strict=True)
        }
        inputs = inputs.take(each)
        picking = inputs._replace(start={}, options=Options(method=columns(picks)))
        found = execute(windows.CANDIDATES, problem, picking)
        closed = inputs._replace(bounds={**inputs.bounds, **columns(found.bounds)})
        candidates = effort.Candidates(self.inner, execute, problem, closed, places)
        found = candidates.by_row(found)
        is_open = ((places == 0)[None] & ~_by_axis(problem, found.is_least)) | (
            (places == places[-1:])[None] & ~_by_axis(problem, found.is_greatest)
        )
        return candidates, is_open

    def _tried(self, candidates: effort.Candidates, at: _Windows, is_sweep: bool) -> Solution:
        """(rows, candidates) solutions. The screen stands in for GRG, and for no other method."""
        if is_transformed() or not isinstance(self.inner, GRG):
            return candidates.solved()
        leader = functools.partial(_leader, candidates.problem, at)
        if not is_sweep:
            return effort.of_one_problem(candidates, leader)
        if self._screens is None:
            self._screens = effort.screen_pays(candidates)
        return effort.of_a_sweep(candidates, leader) if self._screens else candidates.solved()


def _first_windows(problem: Problem, inputs: Inputs) -> _Windows:
    xp, rows = namespace(inputs.start), inputs.rows or 1
    starts = (inputs.start.get(name, np.nan) for name in problem.integers)
    given = (s.values.reshape(rows, -1) if isinstance(s, Column) else s for s in starts)
    centre = xp.concatenate([xp.broadcast_to(c, (rows, problem.items)) for c in given], axis=1)
    return _Windows(centre, np.ones(centre.shape), np.ones((rows, 1), bool))


def _by_axis(problem: Problem, named: Named) -> Array:
    """(rows, candidates, axes)"""
    parts = [named[name].reshape(*named[name].shape[:2], -1) for name in problem.integers]
    return namespace(parts).concatenate(parts, axis=2)


def _scores(problem: Problem, tried: Solution) -> tuple[Array, Array]:
    """What ranks the candidates, and which are feasible. Failing any, the least violation leads."""
    xp, violation = namespace(tried), tried.certificate.feasibility
    is_feasible = (violation <= tolerances().feasible) & xp.isfinite(tried.objective)
    cost = xp.where(is_feasible, problem.sense * tried.objective, np.inf)
    violation = xp.where(violation < np.inf, violation, np.inf)
    return xp.where(is_feasible.any(1, keepdims=True), cost, violation), is_feasible


def _leader(problem: Problem, at: _Windows, tried: Solution) -> Array:
    """The place of each row's best candidate."""
    xp, (score, _) = namespace(tried), _scores(problem, tried)
    # No cost is as low as one that falls without limit.
    is_unbounded = tried.status.code == Code.UNBOUNDED
    is_least = score == score.min(1, keepdims=True)
    is_best = xp.where(is_unbounded.any(1, keepdims=True), is_unbounded, is_least)
    # A tie goes to the centre, so that the search does not wander along a plateau.
    off_centre = xp.nan_to_num(abs(_by_axis(problem, tried.variables) - at.centre[:, None])).sum(2)
    return xp.argmin(xp.where(is_best, off_centre, np.inf), axis=1)


def _best(
    problem: Problem, places: np.ndarray, at: _Windows, tried: Solution, is_open: Array
) -> tuple[Solution, _Windows, Array]:
    """Each row's best candidate, its next windows, and whether those are worth trying."""
    xp, values, codes = namespace(tried), _by_axis(problem, tried.variables), tried.status.code
    rows, index = np.arange(len(codes)), _leader(problem, at, tried)
    score, is_feasible = _scores(problem, tried)
    has_feasible, least = xp.any(is_feasible, 1), score.min(1, keepdims=True)
    runs_away = (codes == Code.UNBOUNDED).any(1)
    best = rows_of(tried, (rows, index))

    is_coarse = (at.stride > 1).any(1)
    # A cost that falls for ever ends in ties, so an edge that is as good as the best counts too.
    is_as_good = is_feasible & (score <= least + tolerances().restored * abs(least))
    is_cut_short = is_coarse | (is_as_good & is_open.any(2)).any(1)
    is_neighbour = windows.neighbours(places, index)
    is_in_doubt = is_cut_short | (is_neighbour & ~xp.isin(codes, _SETTLED)).any(1)

    code = xp.where(best.optimal & is_in_doubt, Code.BEST_FOUND.array, best.status.code)
    is_partial = is_coarse | is_open.any((1, 2))
    code = xp.where((code == Code.INFEASIBLE) & is_partial, Code.NONE_FOUND.array, code)
    search = IntegerSearch(
        values=Ordered({name: tried.variables[name] for name in problem.integers}),
        objective=xp.where(is_feasible, tried.objective, np.nan),
        status=tried.status,
        at_edge=(is_cut_short | _is_on_a_chosen_bound(problem, best)) & has_feasible,
    )

    # With nothing feasible, look ever wider, once. Otherwise widen past an edge, or close in.
    can_widen = at.stride < _MAX_STRIDE
    looks_on = at.is_first_look & ~has_feasible[:, None] & is_open.any(1) & can_widen
    is_first_look = looks_on.any(1, keepdims=True)
    widens = xp.where(is_first_look, looks_on, is_open[rows, index])
    stride = xp.where(widens, at.stride * _ZOOM, xp.maximum(at.stride / _ZOOM, 1))
    moves = (is_coarse | widens.any(1)) & ~runs_away & (stride <= _MAX_STRIDE).all(1)
    spent = jax.tree.map(lambda counts: counts.sum(1, dtype=counts.dtype), tried.evaluations)
    best = dataclasses.replace(best._recoded(code), evaluations=spent, integer_search=search)
    return best, _Windows(values[rows, index], stride, is_first_look), moves


def _is_on_a_chosen_bound(problem: Problem, best: Solution) -> Array:
    """Bounds of 0 or 1, and those that the data set, are the model's own rather than a guess."""
    is_on: Array = np.array(False)
    for name in problem.integers:
        variable, certificate = problem.model.variables[name], best.certificate
        for bound, natural, at_bound in (
            (variable.lower, (0, 1), certificate.at_lower[name]),
            (variable.upper, (1,), certificate.at_upper[name]),
        ):
            if not callable(bound) and bound not in natural:
                is_on = is_on | namespace(at_bound).any(at_bound.reshape(len(at_bound), -1), 1)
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
