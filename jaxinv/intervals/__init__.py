"""The range of a JAX function over a box: by interval arithmetic, or from the box's corners."""

from jaxinv.intervals.corners import corner_range
from jaxinv.intervals.interpreter import enclose

__all__ = ["corner_range", "enclose"]
