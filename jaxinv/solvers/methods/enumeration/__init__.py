"""Integer variables by enumeration: each combination of whole values is a continuous problem."""

from jaxinv.solvers.methods.enumeration.solver import Enumeration, warn_of_edges
from jaxinv.solvers.methods.enumeration.windows import MAX_COMBINATIONS, count_combinations

__all__ = ["MAX_COMBINATIONS", "Enumeration", "count_combinations", "warn_of_edges"]
