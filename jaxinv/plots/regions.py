"""The region where a field is above 0, over one axis or two."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from jaxinv.plots.canvas import Style


def outline(ax: Axes, ticks: Sequence[np.ndarray], field: np.ndarray, style: Style) -> None:
    if field.min() <= 0 < field.max():
        line: dict[str, Any] = {
            "colors": style.colour,
            "linestyles": [style.dashes],
            "linewidths": 1.5,
        }
        ax.contour(*_as_plane(ax, ticks, field), [0], **line)


def hatched(ax: Axes, ticks: Sequence[np.ndarray], field: np.ndarray, style: Style) -> Patch:
    """Hatch the region, and return its patch for a legend."""
    if field.max() > 0:
        plane = _as_plane(ax, ticks, field)
        area = ax.contourf(*plane, [0, field.max()], colors="none", hatches=[style.hatch])
        area.set(edgecolor=style.colour, linewidth=0, hatch_linewidth=0.45)
    outline(ax, ticks, field, style)
    return Patch(
        facecolor="none",
        edgecolor=style.colour,
        hatch=style.hatch * 2,
        linestyle=style.dashes,
        hatch_linewidth=0.45,
    )


def _as_plane(ax: Axes, ticks: Sequence[np.ndarray], field: np.ndarray) -> tuple[ArrayLike, ...]:
    if len(ticks) == 2:
        return *ticks, field
    # Over one axis a region is a band of the full height, so fix the height the curves gave.
    ax.set_ylim(ends := ax.get_ylim())
    return ticks[0], ends, np.ma.stack([field, field])
