"""From a Model to a certified Solution. `pipeline` shows the way, and `base` what a solver is."""

from jaxinv.solvers.api import evaluate, solve
from jaxinv.solvers.arguments import check_is_complete, check_model, checked_values
from jaxinv.solvers.precision import tolerances
from jaxinv.solvers.registry import Method, name_of, solver_for
from jaxinv.solvers.result.solution import Solution, is_usable
from jaxinv.solvers.result.status import DIVERGENT, Status

__all__ = [
    "DIVERGENT",
    "Method",
    "Solution",
    "Status",
    "check_is_complete",
    "check_model",
    "checked_values",
    "evaluate",
    "is_usable",
    "name_of",
    "solve",
    "solver_for",
    "tolerances",
]
