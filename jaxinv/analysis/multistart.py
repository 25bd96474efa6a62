"""`multistart`: many independent runs on one problem, and the distinct optima that they find."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxinv.analysis.batch import FIELDS
from jaxinv.analysis.sweep import Plan
from jaxinv.model import Model
from jaxinv.model.remarks import Remark
from jaxinv.solvers import driver, hints
from jaxinv.solvers.methods import Method, check_number
from jaxinv.solvers.precision import tolerances
from jaxinv.solvers.rounds import warn_of_edges
from jaxinv.solvers.solution import Solution, is_usable
from jaxinv.solvers.solve import check_model, solve
from jaxinv.table import Sections, Table, number

MAX_RUNS = 100_000
_OPTIMA_SHOWN = 50


@dataclass(frozen=True, repr=False)
class Multistart(Sections):
    """What many runs found.

    Attributes:
        best: the best feasible run, certified or not; if none is feasible, the nearest to it.
        optima: the distinct certified local optima, the best first, with a leading axis.
        counts: how many runs ended at each of them.
        runs: every run, with a leading axis.
    """

    best: Solution
    optima: Solution
    counts: np.ndarray
    runs: Solution

    def _remark(self) -> Remark:
        single = {n: np.ravel(v) for n, v in self.optima.variables.items() if v.size == len(v)}
        columns = {"runs": self.counts, "objective": self.optima.objective, **single}
        shown = zip(*(column[:_OPTIMA_SHOWN] for column in columns.values()), strict=True)
        tally = ", ".join(f"{n:,} {name}" for name, n in self.runs.status.counts().items())
        text = f"The runs ended so: {tally}."
        if len(self.counts) and not self.best.optimal:
            text += (
                f" The best run, at {number(self.best.objective)}, beats every optimum here, but "
                "has no certificate."
            )
        if len(self.counts) > _OPTIMA_SHOWN:
            text += f" These are the best {_OPTIMA_SHOWN} of {len(self.counts):,} optima."
        rows = Table(dict(zip(columns, row, strict=True)) for row in shown)
        return Remark("Distinct local optima", text, rows)

    def _sections(self) -> dict[str, Table | str]:
        title, text, rows = self._remark()
        return {
            f"Best: {self.best.status}, {number(self.best.objective)}": text,
            title: Table(rows),
        }


def multistart(
    model: Model,
    parameters: Mapping[str, Any] | None = None,
    *,
    starts: int = 64,
    method: Method = "grg",
    seed: int = 0,
    box: Mapping[str, tuple[Any, Any]] | None = None,
    max_iterations: int | None = None,
) -> Multistart:
    """Solve from the model's own start and from others spread over a box, as one batch.

    With differential evolution, each run has a random stream of its own.

    Args:
        box: by variable, the (low, high) of the starts. By default it is the variable's bounds, or
            if one is missing, up to four times the start's size to either side of it.
    """
    numbers = run_numbers("starts", starts, seed)
    numbers[0] = 0
    plan = plan_of_runs(model, parameters, method, box, {hints.RUN: numbers}, max_iterations)
    runs = plan.solve_all()
    check_some_are_valid(model, parameters, runs)
    cost = feasible_costs(model, runs)
    firsts, counts = _distinct(
        runs, [n for n in np.argsort(cost, kind="stable") if runs.optimal[n]]
    )
    best: Any = np.argmin(
        cost if cost.min() < np.inf else np.nan_to_num(runs.certificate.feasibility, nan=np.inf)
    )
    if firsts and cost[firsts[0]] <= cost[best] + tolerances().optimal * abs(cost[best]):
        best = firsts[0]
    found = Multistart(rows_of(runs, best), rows_of(runs, np.array(firsts, int)), counts, runs)
    warn_of_edges(found.best)
    return found


def run_numbers(what: str, count: int, seed: int) -> np.ndarray:
    """Each seed has its own stretch of the numbers from 1."""
    check_number(what, count, 1, MAX_RUNS, whole=True)
    check_number("seed", seed, 0, 2**31 - 1, whole=True)
    return (seed * count) % (2**24 - MAX_RUNS) + np.arange(1.0, count + 1)


def plan_of_runs(
    model: Model,
    parameters: Mapping[str, Any] | None,
    method: Method,
    box: Any,
    columns: Mapping[str, Any],
    max_iterations: int | None = None,
) -> Plan:
    check_model(model)
    given = driver.box_hints(model, box)
    return Plan(model, columns, parameters, method, max_iterations, FIELDS, given)


def check_some_are_valid(model: Model, parameters: Any, runs: Solution) -> None:
    if np.all(runs.status == "invalid parameters"):
        solve(model, parameters)  # which names the cause


def feasible_costs(model: Model, runs: Solution) -> np.ndarray:
    """The objective as something to minimise; infinite where a run is not feasible."""
    return np.where(is_usable(runs), -runs.objective if model.maximizes else runs.objective, np.inf)


def rows_of(solution: Solution, index: Any) -> Solution:
    return jax.tree.map(lambda leaf: leaf[index], solution)


def _distinct(runs: Solution, order: list[int]) -> tuple[list[int], np.ndarray]:
    """The first run at each optimum, and how many ended there."""
    tol = tolerances()
    points = np.hstack([v.reshape(len(v), -1) for v in runs.variables.values()])[order]
    floor = tol.probe * abs(points).max(0, initial=0) + tol.feasible
    left, firsts, counts = np.arange(len(order)), [], []
    while left.size:
        first = points[left[0]]
        is_same = (abs(points[left] - first) <= tol.probe * (abs(first) + floor)).all(1)
        firsts.append(order[left[0]])
        counts.append(is_same.sum())
        left = left[~is_same]
    return firsts, np.array(counts, int)
