"""Each solver's answer, from the same start, with exact derivatives and the same step limit."""

from typing import Any, NamedTuple

import casadi
import numpy as np
import scipy.optimize

import jaxinv as ji
from benchmarks.hock_schittkowski.problems import Problem

MAX_ITERATIONS = 500  # GRG's default


class Answer(NamedTuple):
    x: list[float]
    claims_success: bool
    status: str


def grg(problem: Problem) -> Answer:
    best = ji.solve(problem.model())
    return Answer(best.variables["x"].tolist(), bool(best.optimal), str(best.status))


def slsqp(problem: Problem) -> Answer:
    # Its tolerance is absolute, so no one value suits all: it gets the tightest that it can meet.
    for tolerance in (1e-12, 1e-9, 1e-6):
        found = run_slsqp(problem, problem.start, problem.lower, problem.upper, tolerance)
        if found.success:
            break
    return Answer(found.x.tolist(), bool(found.success), found.message)


def run_slsqp(
    problem: Problem,
    start: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    tolerance: float,
    units: np.ndarray | float = 1.0,
    cost_unit: float = 1.0,
) -> scipy.optimize.OptimizeResult:
    def part(rows: Any, unit: float = 1.0) -> dict[str, Any]:
        return {
            "fun": lambda y: problem.expand(y * units)[0][rows] / unit,
            "jac": lambda y: problem.expand(y * units)[1][rows] * units / unit,
        }

    split = 1 + problem.equalities
    found = scipy.optimize.minimize(
        x0=start / units,
        **part(0, cost_unit),
        method="SLSQP",
        bounds=scipy.optimize.Bounds(lower / units, upper / units),
        constraints=[
            {"type": "eq", **part(slice(1, split))},
            {"type": "ineq", **part(slice(split, None))},
        ],
        options={"ftol": tolerance, "maxiter": MAX_ITERATIONS},
    )
    found.x = found.x * units
    return found


class _Expansion(casadi.Callback):
    """`Problem.expand` as a CasADi function, with a column of second derivatives a value."""

    def __init__(self, problem: Problem) -> None:
        super().__init__()
        self.problem, self.n, self.rows = problem, problem.start.size, 1 + problem.constraints
        self.construct("expansion", {})

    def get_n_out(self) -> int:
        return 3

    def get_sparsity_in(self, _: int) -> casadi.Sparsity:
        return casadi.Sparsity.dense(self.n)

    def get_sparsity_out(self, index: int) -> casadi.Sparsity:
        shapes = (self.rows, 1), (self.rows, self.n), (self.n**2, self.rows)
        return casadi.Sparsity.dense(*shapes[index])

    def eval(self, arguments: list[casadi.DM]) -> list[np.ndarray]:
        values, first, second = self.problem.expand(arguments[0].full().ravel())
        return [values, first, second.reshape(self.rows, -1).T]


def ipopt(problem: Problem) -> Answer:
    n, m, expansion = problem.start.size, problem.constraints, _Expansion(problem)
    x, p = casadi.MX.sym("x", n), casadi.MX.sym("p", 0)
    cost_weight, weights = casadi.MX.sym("cost_weight"), casadi.MX.sym("weights", m)
    values, first, second = expansion(x)
    (f, g), (gradient, jacobian) = (casadi.vertsplit(v, [0, 1, 1 + m]) for v in (values, first))
    hessian = casadi.triu(casadi.reshape(second @ casadi.vertcat(cost_weight, weights), n, n))
    options = {
        "grad_f": casadi.Function("grad_f", [x, p], [f, gradient.T]),
        "jac_g": casadi.Function("jac_g", [x, p], [g, jacobian]),
        "hess_lag": casadi.Function("hess_lag", [x, p, cost_weight, weights], [hessian]),
        "calc_lam_p": False,
        "no_nlp_grad": True,
        "print_time": False,
        "show_eval_warnings": False,
        # By default it widens every limit by 1e-8, and so ends just outside.
        "ipopt": {
            "max_iter": MAX_ITERATIONS,
            "bound_relax_factor": 0,
            "print_level": 0,
            "sb": "yes",
        },
    }
    solver = casadi.nlpsol("ipopt", "ipopt", {"x": x, "p": p, "f": f, "g": g}, options)
    most = np.where(np.arange(m) < problem.equalities, 0.0, np.inf)
    found = solver(x0=problem.start, lbx=problem.lower, ubx=problem.upper, lbg=0, ubg=most)
    stats = solver.stats()
    return Answer(found["x"].elements(), stats["success"], stats["return_status"])


SOLVERS = {"GRG": grg, "SLSQP": slsqp, "IPOPT": ipopt}
