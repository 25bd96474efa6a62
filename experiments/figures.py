"""A paper's figure as a PDF, in the style of `jaxinv.plots`."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import jaxinv as ji
from experiments.records import Figure
from jaxinv import plots
from jaxinv.files.atomic import atomic_write
from jaxinv.plots import canvas


def save_picture(folder: Path, record: Figure) -> str:
    """Into the folder `figures`, which all papers share. It gives the link from `folder`."""
    path = folder.parent / "figures" / f"{folder.name}-{record.name}.pdf"
    path.parent.mkdir(exist_ok=True)
    with atomic_write(path) as file:
        canvas.save(drawn(record), file, "pdf")
    return f"../figures/{path.name}"


def drawn(record: Figure) -> Any:
    if record.kind == "stock":
        return plots.stock(ji.stock_path(record.model, record.solution))
    (across, x), *others = ((name, np.asarray(v)) for name, v in record.columns.items())
    ax = canvas.axes(None)
    draw = {"surface": _surface, "bars": _bars}.get(record.kind, _curves)
    up, legend = draw(ax, record, x, dict(others))
    return canvas.finished(ax, across, up, legend)


def _curves(ax: Axes, record: Figure, x: np.ndarray, series: dict) -> tuple[str, canvas.Legend]:
    legend = []
    for (name, y), style in zip(series.items(), canvas.styles(), strict=False):
        is_own = ~np.isnan(y)
        look = style.line | {"marker": style.marker * (record.kind != "membership"), "ms": 3.5}
        look |= {"linestyle": "none", "ms": 6} if record.kind == "points" else {}
        legend.append((ax.plot(x[is_own], y[is_own], **look)[0], name))
    up = "membership" if record.kind == "membership" else "objective"
    if "evaluations" in record.columns:
        ax.set(xscale="log", yscale="log")
        up = "gap to the best known"
    return (legend[0][1], []) if len(legend) == 1 else (up, legend)


def _surface(ax: Axes, record: Figure, x: np.ndarray, series: dict) -> tuple[str, canvas.Legend]:
    (up, y), (height, z) = series.items()
    grids = [values.reshape(len(np.unique(x)), -1) for values in (x, y, z)]
    ax.figure.colorbar(ax.contourf(*grids, 14, cmap=canvas.SHADES), label=height)
    ax.contour(*grids, 14, colors=canvas.INK, linewidths=0.4)
    if record.solution is None:
        return up, []
    place = [record.solution.variables[name] for name in list(record.columns)[:2]]
    return up, [(ax.plot(*place, **canvas.BEST)[0], "optimum")]


def _bars(ax: Axes, record: Figure, x: np.ndarray, series: dict) -> tuple[str, canvas.Legend]:
    legend, width = [], 0.8 / len(series)
    for place, ((name, y), style) in enumerate(zip(series.items(), canvas.styles(), strict=False)):
        look = {"facecolor": "white", "edgecolor": style.colour, "hatch": style.hatch * 2}
        bars = ax.bar(x - 0.4 + width * (place + 0.5), y, width, **look)
        ax.bar_label(bars, fmt="%.2g", fontsize="small")
        legend.append((bars[0], name))
    ax.set_xticks(x)
    return "share", legend
