"""Ready a solver for timing, at the loosest setting that still reaches a common accuracy."""

import functools
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

import jaxinv as ji
from benchmarks.cases import Case
from benchmarks.problem import Batch

ACCURACY = 1e-6


class Reference(NamedTuple):
    """Tight optima at a random sample of a case's points."""

    order: np.ndarray  # all the points, shuffled; the sample comes first
    variables: np.ndarray

    @property
    def sample(self) -> np.ndarray:
        return self.order[: self.variables.shape[1]]

    def errors(self, found: np.ndarray) -> np.ndarray:
        """Each sampled point's largest error in a variable, relative to its largest variable."""
        errors = abs(found - self.variables).max(axis=0) / abs(self.variables).max(axis=0)
        return np.where(np.isnan(errors), np.inf, errors)


class Peer(NamedTuple):
    name: str
    solve: Callable[[Batch, str, float], np.ndarray]
    variants: Sequence[str]
    tolerances: Sequence[float]  # loosest first


class Entrant(NamedTuple):
    name: str
    setting: str
    points: int
    run: Callable[[], object]  # solves them
    setup_seconds: float
    errors: np.ndarray

    @property
    def accurate(self) -> float:
        return float(np.mean(self.errors <= ACCURACY))

    def rates(self, seconds: np.ndarray) -> np.ndarray:
        """Accurate solves a second: a wrong answer counts for nothing."""
        return self.accurate * self.points / seconds


def enter_jaxinv(case: Case, reference: Reference) -> Entrant:
    """The whole of `ji.sweep` at its defaults: checks, starts, certificate and every field."""
    run = functools.partial(ji.sweep, case.model, case.points)
    setup_seconds, solution = set_up(run)
    found = np.column_stack([values[reference.sample] for values in solution.variables.values()]).T
    errors = np.where(solution.optimal[reference.sample], reference.errors(found), np.inf)
    setting = f"defaults; {np.count_nonzero(solution.optimal):,} certified"
    return Entrant("jaxinv", setting, len(solution.optimal), run, setup_seconds, errors)


def enter_peer(peer: Peer, case: Case, reference: Reference, target_seconds: float) -> Entrant:
    """Tune on the sample, then take as many points as need about `target_seconds`."""
    sample = case.batch.take(reference.sample)
    setup_seconds, _ = set_up(lambda: peer.solve(sample, peer.variants[0], peer.tolerances[0]))
    tuned = [_tune(peer, variant, sample, reference) for variant in peer.variants]
    _, variant, tolerance = max(tuned)

    count = sample.size
    while True:
        points = np.sort(reference.order[:count])
        run = functools.partial(peer.solve, case.batch.take(points), variant, tolerance)
        seconds, found = timed(run)
        if seconds > target_seconds / 2 or count == len(reference.order):
            break
        count = min(int(count * target_seconds / seconds), len(reference.order))
    errors = reference.errors(found[:, np.searchsorted(points, reference.sample)])
    setting = ", ".join(filter(None, (variant, f"tolerance {tolerance:.0e}")))
    return Entrant(peer.name, setting, count, run, setup_seconds, errors)


def _tune(
    peer: Peer, variant: str, sample: Batch, reference: Reference
) -> tuple[float, str, float]:
    """The rate at the loosest tolerance that makes the most points accurate, and that setting."""
    best_share, best_tolerance = -1.0, peer.tolerances[0]
    for tolerance in peer.tolerances:
        share = np.mean(reference.errors(peer.solve(sample, variant, tolerance)) <= ACCURACY)
        if share > best_share:
            best_share, best_tolerance = share, tolerance
        if share == 1:
            break
    seconds, _ = timed(peer.solve, sample, variant, best_tolerance)
    return best_share / seconds, variant, best_tolerance


def set_up(run: Callable[[], Any]) -> tuple[float, Any]:
    """The seconds by which a first call exceeds a second, and its result."""
    (first, _), (seconds, result) = timed(run), timed(run)
    return max(first - seconds, 0), result


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    began = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - began, result
