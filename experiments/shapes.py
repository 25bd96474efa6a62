"""The data of the figures that several papers share: stock paths and membership functions."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxinv.uncertainty import Fuzzy

_POINTS = 41


class Phase(NamedTuple):
    """Until the time `until`, stock follows q' = inflow − decay·q. Then `drop` leaves at once."""

    until: float
    inflow: float
    decay: float = 0.0
    drop: float = 0.0


def stock_path(phases: Sequence[Phase], opening: float = 0.0) -> dict[str, np.ndarray]:
    times, stocks, began, level = [], [], 0.0, opening
    for until, inflow, decay, drop in phases:
        elapsed = np.linspace(0, until - began, _POINTS)
        effective = -np.expm1(-decay * elapsed) / decay if decay else elapsed
        times.append(began + elapsed)
        stocks.append(level + (inflow - decay * level) * effective)
        began, level = until, stocks[-1][-1] - drop
    return {"time": np.concatenate(times), "stock": np.concatenate(stocks)}


def memberships(axis: str, numbers: Mapping[str, Fuzzy]) -> dict[str, Any]:
    """Of numbers with straight sides, for which the corners are enough."""
    cuts = [cut for number in numbers.values() for cut in (number.support, number.core)]
    corners = np.unique([(cut.low, cut.high) for cut in cuts])
    return {axis: corners, **{label: n.membership(corners) for label, n in numbers.items()}}
