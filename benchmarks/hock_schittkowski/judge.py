"""What an answer is worth, judged with nothing from jaxinv's certificate."""

import enum

import numpy as np
import scipy.optimize

from benchmarks.hock_schittkowski.problems import Problem
from benchmarks.hock_schittkowski.solvers import Answer, run_slsqp

# Each is relative to the size of what it measures, or to 1 if that is more.
_FEASIBLE = 1e-6
_SAME_COST = 1e-5
_ACTIVE = 1e-5
_STATIONARY = 1e-4
_NEARBY = 1e-2
_BETTER = 1e-6
_STRICTLY_FEASIBLE = 1e-10
_ROUNDING = 1e-14
_SEARCHES = 6


class Verdict(enum.Enum):
    SOLVED = "solved"
    LOCAL = "another local optimum"
    FAILED = "honest failure"
    FALSE = "false claim"


def judge(problem: Problem, answer: Answer) -> tuple[Verdict, str]:
    """The verdict, and its reason."""
    x = np.array(answer.x)
    cost = problem.expand(x)[0][0]
    is_feasible = _violation(problem, x) <= _FEASIBLE
    reaches = is_feasible and cost <= problem.optimum + _SAME_COST * max(abs(cost), 1.0)
    place = f"at {cost:.9g}, against {problem.optimum:.9g}"
    if not answer.claims_success:
        return Verdict.FAILED, f"{answer.status}, {place if is_feasible else 'not feasible'}"
    if not is_feasible:
        return Verdict.FALSE, f"a limit is broken by {_violation(problem, x):.1e}"
    # At a cusp the least violation gains much, which must not count against the known optimum.
    allowed = max(_violation(problem, x), _ROUNDING) if reaches else _STRICTLY_FEASIBLE
    better = (_SAME_COST if reaches else _BETTER) * max(abs(cost), 1.0)
    if (nearby := _least_nearby(problem, x, allowed)) < cost - better:
        return Verdict.FALSE, f"{place}; {nearby:.9g} lies nearby"
    if reaches:
        return Verdict.SOLVED, place
    if not (residual := _kkt_residual(problem, x)) <= _STATIONARY:
        return Verdict.FALSE, f"{place}; the KKT residual is {residual:.1e}"
    return Verdict.LOCAL, place


def _limits(problem: Problem, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every limit as a relative slack that must not be negative, and its gradient."""
    values, slopes, _ = problem.expand(x)
    equal, identity = slice(1, 1 + problem.equalities), np.eye(x.size)
    slack = np.concatenate([values[1:], -values[equal], x - problem.lower, problem.upper - x])
    normals = np.concatenate([slopes[1:], -slopes[equal], identity, -identity])
    return slack / np.maximum(abs(normals) @ abs(x), 1.0), normals


def _violation(problem: Problem, x: np.ndarray) -> float:
    return -_limits(problem, x)[0].min()


def _kkt_residual(problem: Problem, x: np.ndarray) -> float:
    """The part of the gradient that no multipliers of the right sign explain."""
    (values, slopes, _), (slack, normals) = problem.expand(x), _limits(problem, x)
    size = np.maximum(abs(x), 1.0)
    gradient, active = slopes[0] * size, normals[slack <= _ACTIVE] * size
    left = scipy.optimize.nnls(active.T, gradient)[1] if len(active) else np.linalg.norm(gradient)
    return left / max(np.linalg.norm(gradient), abs(values[0]), 1.0)


def _least_nearby(problem: Problem, x: np.ndarray, allowed_violation: float) -> float:
    """The least cost that searches from perturbed points find in a small box about `x`."""
    random, size = np.random.default_rng(problem.number), np.maximum(abs(x), 1.0)
    lower = np.maximum(problem.lower, x - _NEARBY * size)
    upper = np.minimum(problem.upper, x + _NEARBY * size)
    least = cost = problem.expand(x)[0][0]
    for _ in range(_SEARCHES):
        start = random.uniform(lower, upper)
        found = run_slsqp(problem, start, lower, upper, 1e-11, size, max(abs(cost), 1.0)).x
        if _violation(problem, found) <= allowed_violation:
            least = min(least, problem.expand(found)[0][0])
    return least
