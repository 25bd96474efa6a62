"""The generalized reduced gradient method."""

from jaxinv.solvers.methods.grg.loop import minimize

__all__ = ["minimize"]
