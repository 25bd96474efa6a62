"""Pictures of results. Each function draws on `ax` or on a new figure, and returns the Figure.

None uses pyplot or changes rcParams. Save one with `figure.savefig("name.pdf")`.
"""

from jaxinv.plots.bars import breakdown, tornado
from jaxinv.plots.curves import convergence, memberships, pareto, stock
from jaxinv.plots.landscape import contours
from jaxinv.plots.sweep_map import sweep

__all__ = [
    "breakdown",
    "contours",
    "convergence",
    "memberships",
    "pareto",
    "stock",
    "sweep",
    "tornado",
]
