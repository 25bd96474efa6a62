"""jaxinv: differentiable, certified solvers for production-inventory models."""

import os

import jax

if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)

from jaxinv.analysis.points import grid
from jaxinv.analysis.sweep import sweep
from jaxinv.errors import InputError
from jaxinv.files.targets import load
from jaxinv.model import Model, Parameter, Variable, at_least, at_most, equal_to, total
from jaxinv.solvers.solution import Solution
from jaxinv.solvers.solve import evaluate, solve

__all__ = [
    "InputError",
    "Model",
    "Parameter",
    "Solution",
    "Variable",
    "at_least",
    "at_most",
    "equal_to",
    "evaluate",
    "grid",
    "load",
    "solve",
    "sweep",
    "total",
]
