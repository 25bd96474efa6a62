"""jaxinv: differentiable, certified solvers for production-inventory models."""

import os

import jax

if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)

from jaxinv.analysis.check import check
from jaxinv.analysis.compare import compare
from jaxinv.analysis.multistart import multistart
from jaxinv.analysis.points import grid, samples
from jaxinv.analysis.sensitivity import sensitivity
from jaxinv.analysis.stock_path import stock_path
from jaxinv.analysis.sweep import sweep
from jaxinv.cycle import Cycle, Phase
from jaxinv.errors import InputError
from jaxinv.files.items import read_items
from jaxinv.files.items.plan import write_plan
from jaxinv.files.sweeps import sweep_to_file
from jaxinv.files.targets import load
from jaxinv.model import Model, Parameter, Variable, at_least, at_most, equal_to, total
from jaxinv.report import write_report
from jaxinv.solvers import Solution, evaluate, solve
from jaxinv.solvers.methods.evolution import DifferentialEvolution

__all__ = [
    "Cycle",
    "DifferentialEvolution",
    "InputError",
    "Model",
    "Parameter",
    "Phase",
    "Solution",
    "Variable",
    "at_least",
    "at_most",
    "check",
    "compare",
    "equal_to",
    "evaluate",
    "grid",
    "load",
    "multistart",
    "read_items",
    "samples",
    "sensitivity",
    "solve",
    "stock_path",
    "sweep",
    "sweep_to_file",
    "total",
    "write_plan",
    "write_report",
]
