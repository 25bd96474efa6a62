"""Differential evolution: its options, the search itself, and the polish by GRG."""

from jaxinv.solvers.methods.evolution.options import DifferentialEvolution
from jaxinv.solvers.methods.evolution.solver import Evolution

__all__ = ["DifferentialEvolution", "Evolution"]
