"""CasADi and SciPy, with a process a core.

Processes rather than CasADi's threads, because IPOPT's linear solver and Python each hold a lock.
"""

import functools
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import casadi
import numpy as np
import scipy.optimize

from benchmarks.problem import CORES, Batch, Problem

MAX_ITERATIONS = 100
_MAPPED_POINTS = 25
_QUIET = {"print_time": False, "error_on_fail": False, "show_eval_warnings": False}
_NO_SENSITIVITIES = {"calc_lam_p": False, "no_nlp_grad": True}

IPOPT_VARIANTS = {
    "adaptive barrier": {"mu_strategy": "adaptive"},
    "small first barrier": {"mu_init": 1e-5},
}
SQP_VARIANTS = {
    "exact Hessian": {},
    "regularized Hessian": {"convexify_strategy": "regularize"},
    "clipped Hessian": {"convexify_strategy": "eigen-clip", "max_iter_eig": 200},
}


def on_every_core(
    pool: Executor, solve: Callable[..., np.ndarray], problem: Problem, batch: Batch, *setting: Any
) -> np.ndarray:
    """The variables that `solve` finds, with a row a scalar and a column a point."""
    shares = zip(*(np.array_split(matrix, CORES) for matrix in batch.dense()), strict=True)
    jobs = [pool.submit(solve, problem, share, *setting) for share in shares]
    return np.concatenate([job.result() for job in jobs]).T


def ipopt(problem: Problem, share: list[np.ndarray], variant: str, tolerance: float) -> np.ndarray:
    return _solve_mapped(_mapped(_ipopt, problem, variant, tolerance), share)


def sqp(problem: Problem, share: list[np.ndarray], variant: str, tolerance: float) -> np.ndarray:
    return _solve_mapped(_mapped(_sqp, problem, variant, tolerance), share)


def reference(problem: Problem, share: list[np.ndarray]) -> np.ndarray:
    """IPOPT near the limit of precision. The last column is the last constraint's value."""
    # A large first barrier pushes the point far from its start, where IPOPT can get lost.
    solver = _ipopt(problem, "small first barrier", 1e-10)
    rows = []
    for start, lower, upper, parameters in zip(*share, strict=True):
        found = solver(x0=start, lbx=lower, ubx=upper, p=parameters, ubg=0)
        if not solver.stats()["success"]:
            raise RuntimeError(f"no reference at {parameters}: {solver.stats()['return_status']}")
        rows.append([*found["x"].elements(), found["g"].elements()[-1]])
    return np.array(rows)


def slsqp(problem: Problem, share: list[np.ndarray], variant: str, tolerance: float) -> np.ndarray:
    """Exact gradients come from CasADi through shared buffers, far faster than from NumPy."""
    nlp = _symbolic(problem)
    x, p, f, g = (nlp[key] for key in "xpfg")
    results = [f, casadi.gradient(f, x), -g, casadi.densify(-casadi.jacobian(g, x).T)]
    buffer, evaluate = casadi.Function("all", [x, p], results, {"cse": True}).buffer()
    point, data = np.empty(x.numel()), np.empty(p.numel())
    value, gradient, slack, jacobian = arrays = [np.empty(result.numel()) for result in results]
    for index, array in enumerate((point, data)):
        buffer.set_arg(index, memoryview(array))
    for index, array in enumerate(arrays):
        buffer.set_res(index, memoryview(array))

    def at(trial: np.ndarray, array: np.ndarray) -> np.ndarray:
        point[:] = trial
        evaluate()
        return array.copy()

    constraints = {
        "type": "ineq",
        "fun": lambda trial: at(trial, slack),
        "jac": lambda trial: at(trial, jacobian).reshape(len(slack), -1),
    }
    found = []
    for start, lower, upper, parameters in zip(*share, strict=True):
        data[:] = parameters
        scale = 1 / abs(at(start, value)[0]) if variant == "scaled objective" else 1.0
        result = scipy.optimize.minimize(
            lambda trial, scale: scale * at(trial, value)[0],
            start,
            args=(scale,),
            jac=lambda trial, scale: scale * at(trial, gradient),
            method="SLSQP",
            bounds=scipy.optimize.Bounds(lower, upper),
            constraints=constraints,
            options={"ftol": tolerance, "maxiter": MAX_ITERATIONS},
        )
        found.append(result.x)
    return np.array(found)


def _symbolic(problem: Problem) -> dict[str, casadi.SX]:
    x = casadi.SX.sym("x", sum(size for _, size in problem.variables))
    p = casadi.SX.sym("p", sum(size for _, size in problem.parameters))
    objective, constraints = problem(casadi, casadi.vertsplit(x), casadi.vertsplit(p))
    return {"x": x, "p": p, "f": casadi.cse(objective), "g": casadi.vertcat(*constraints)}


def _ipopt(problem: Problem, variant: str, tolerance: float) -> casadi.Function:
    options = {
        "tol": tolerance,
        "max_iter": MAX_ITERATIONS,
        "bound_relax_factor": 0.0,
        "print_level": 0,
        "sb": "yes",
        **IPOPT_VARIANTS[variant],
    }
    return casadi.nlpsol(
        "ipopt", "ipopt", _symbolic(problem), {"ipopt": options, **_QUIET, **_NO_SENSITIVITIES}
    )


def _sqp(problem: Problem, variant: str, tolerance: float) -> casadi.Function:
    silent = {"print_header": False, "error_on_fail": False}
    options = {
        "qpsol": "qrqp",
        "qpsol_options": {"print_iter": False, "print_info": False, **silent},
        "tol_pr": min(tolerance, 1e-7),
        "tol_du": tolerance,
        "max_iter": MAX_ITERATIONS,
        "print_iteration": False,
        "print_status": False,
        **silent,
        **SQP_VARIANTS[variant],
    }
    return casadi.nlpsol(
        "sqp", "sqpmethod", _symbolic(problem), {**options, **_QUIET, **_NO_SENSITIVITIES}
    )


@functools.cache
def _mapped(build: Callable[..., casadi.Function], *arguments: Any) -> casadi.Function:
    solver = build(*arguments)
    inputs = [casadi.MX.sym(name, solver.sparsity_in(name)) for name in ("x0", "lbx", "ubx", "p")]
    found = solver(**{symbol.name(): symbol for symbol in inputs}, ubg=0)["x"]
    return casadi.Function("solve", inputs, [found]).map(_MAPPED_POINTS)


def _solve_mapped(mapped: casadi.Function, share: list[np.ndarray]) -> np.ndarray:
    count = len(share[0])
    padded = count + -count % _MAPPED_POINTS
    inputs = [np.resize(matrix, (padded, matrix.shape[1])) for matrix in share]
    found = np.full_like(inputs[0], np.nan)
    buffer, evaluate = mapped.buffer()  # reads and writes NumPy's memory, with no conversion
    for first in range(0, padded, _MAPPED_POINTS):
        block = slice(first, first + _MAPPED_POINTS)
        for index, matrix in enumerate(inputs):
            buffer.set_arg(index, memoryview(matrix[block].ravel()))
        buffer.set_res(0, memoryview(found[block].ravel()))
        evaluate()
    return found[:count]
