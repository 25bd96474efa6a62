"""A stock cycle described by its phases, and its integration."""

from jaxinv.cycle.description import Cycle, Phase
from jaxinv.cycle.results import Integrated, StockPath

__all__ = ["Cycle", "Integrated", "Phase", "StockPath"]
