"""NumPy arrays with a node of a graph in each entry."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from jaxinv.lanes.graph import Node

Nodes = np.ndarray  # of dtype object
Ints = Sequence[int]


def as_nodes(nodes: Sequence[Node], shape: tuple[int, ...]) -> Nodes:
    array = np.empty(len(nodes), object)
    array[:] = nodes
    return array.reshape(shape)


def each(function: Callable[..., Node], *arrays: ArrayLike) -> Nodes:
    together = np.broadcast(*arrays)
    return as_nodes([function(*entries) for entries in together], together.shape)
