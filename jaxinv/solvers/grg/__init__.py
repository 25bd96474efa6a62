"""The generalized reduced gradient method."""

from jaxinv.solvers.grg.loop import minimize

__all__ = ["minimize"]
