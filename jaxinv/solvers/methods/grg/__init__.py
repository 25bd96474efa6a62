"""The generalized reduced gradient method. `loop` shows its five steps, and `solver` its passes."""

from jaxinv.solvers.methods.grg.solver import GRG, QUICK, THOROUGH

__all__ = ["GRG", "QUICK", "THOROUGH"]
