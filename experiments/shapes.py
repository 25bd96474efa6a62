"""The data of the figures that several papers share: stock paths and membership functions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import jaxinv as ji
from experiments.records import Figure
from experiments.solving import optimum
from jaxinv.uncertainty import Fuzzy


def stock_figure(name: str, title: str, model: ji.Model) -> Figure:
    """One cycle at the model's optimum; of many items, the first."""
    best = optimum(model)
    path = ji.stock_path(model, best)
    if path.problem:
        raise ji.InputError(f"{model.name} has no stock path: {path.problem}")
    return Figure(name, title, "stock", {"time": path.time, **path.stocks}, model, best)


def memberships(axis: str, numbers: Mapping[str, Fuzzy]) -> dict[str, Any]:
    """Of numbers with straight sides, for which the corners are enough."""
    cuts = [cut for number in numbers.values() for cut in (number.support, number.core)]
    corners = np.unique([(cut.low, cut.high) for cut in cuts])
    return {axis: corners, **{label: n.membership(corners) for label, n in numbers.items()}}
