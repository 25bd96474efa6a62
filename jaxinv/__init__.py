"""jaxinv: differentiable, certified solvers for production-inventory models."""

import os

import jax

if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)

from jaxinv.errors import InputError
from jaxinv.model import Model, Parameter, Variable, at_least, at_most, equal_to, total

__all__ = [
    "InputError",
    "Model",
    "Parameter",
    "Variable",
    "at_least",
    "at_most",
    "equal_to",
    "total",
]
