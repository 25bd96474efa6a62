"""Cuts a stretch of operations into the kernels that run it fastest on a CPU.

Past 250 arrays read or written in a loop, LLVM stops telling them apart and leaves the loop scalar.
A cut avoids that, but the values that cross it go through memory. The best cuts are a shortest
path through the places between operations.
"""

import itertools
import math
from collections.abc import Container

import numpy as np

from jaxinv.lanes.graph import Node

_MAX_ARRAYS = 248
# Times, in vector operations: of reading or writing an array, of starting a kernel, and of an
# operation that is left scalar.
_ARRAY, _KERNEL, _SCALAR = 2.0, 100.0, 3.5
_PLACES = 400  # the most at which a cut is tried


def pieces(
    nodes: list[Node], is_needed: Container[Node], max_size: float, has_lanes: bool
) -> list[list[Node]]:
    """`nodes` as kernels to run in turn. Those in `is_needed` are read after the last."""
    if len(nodes) <= max_size and not (has_lanes and _has_too_many_arrays(nodes, is_needed)):
        return [nodes]
    slowdown = _SCALAR if has_lanes else 1.0
    cuts = (_cut(order, is_needed, max_size, slowdown) for order in (nodes, _depth_first(nodes)))
    return min(cuts, key=lambda cut: cut[0])[1]


def _has_too_many_arrays(nodes: list[Node], is_needed: Container[Node]) -> bool:
    return bool(_arrays(nodes, is_needed, len(nodes))[0, 1] > _MAX_ARRAYS)


def _cut(
    nodes: list[Node], is_needed: Container[Node], max_size: float, slowdown: float
) -> tuple[float, list[list[Node]]]:
    """The least time for `nodes` in this order, and its pieces."""
    step = int(min(math.ceil(len(nodes) / _PLACES), max_size))
    arrays = _arrays(nodes, is_needed, step)
    places = np.minimum(step * np.arange(len(arrays)), len(nodes))
    sizes = places[None] - places[:, None]
    times = _KERNEL + _ARRAY * arrays + sizes * np.where(arrays > _MAX_ARRAYS, slowdown, 1.0)
    times[sizes > max_size] = np.inf

    least, routes = np.zeros(len(places)), [[0]]
    for end in range(1, len(places)):
        start = np.argmin(least[:end] + times[:end, end])
        least[end] = least[start] + times[start, end]
        routes.append([*routes[start], places[end]])
    return least[-1], [nodes[start:end] for start, end in itertools.pairwise(routes[-1])]


def _arrays(nodes: list[Node], is_needed: Container[Node], step: int) -> np.ndarray:
    """At [a, b], how many arrays a kernel of `nodes[a * step : b * step]` reads and writes."""
    count = math.ceil(len(nodes) / step)
    # A kernel reads a value if it uses it and the last use, or its making, lies before the kernel.
    # It writes a value if it makes it and the last use of all lies after the kernel.
    last: dict[Node, int] = {}
    uses: dict[np.dtype, list[tuple[int, int]]] = {}
    lives: dict[np.dtype, list[tuple[int, int]]] = {}
    for index, node in enumerate(nodes):
        for arg in node.args:
            if arg.op != "constant":
                uses.setdefault(arg.dtype, []).append((last.get(arg, -1), index // step))
                last[arg] = index // step
        last[node] = index // step
    for index, node in enumerate(nodes):
        end = count if node in is_needed else last[node]
        lives.setdefault(node.dtype, []).append((index // step, end))

    def before(pairs: list[tuple[int, int]]) -> np.ndarray:
        """At [a, b], how many pairs lie below (a, b)."""
        table = np.zeros((count + 2, count + 2), np.int32)
        np.add.at(table, tuple(np.array(pairs, int).reshape(-1, 2).T + 1), 1)
        return table.cumsum(0).cumsum(1)

    arrays = np.zeros((count + 1, count + 1), int)
    for dtype in {*uses, *lives}:
        used, ended = before(uses.get(dtype, [])), before(lives.get(dtype, []))
        read = (used - used.diagonal()[:, None])[:-1, :-1]
        alive = (ended[:, -1:] - ended)[:-1, :-1]
        # `fusion.fused` writes an array for each that it reads, and puts results in those.
        arrays += read + np.maximum(read, alive.diagonal()[None] - alive)
    return arrays


def _depth_first(nodes: list[Node]) -> list[Node]:
    """An order that finishes one result before it begins the next, and may hold fewer values."""
    left, order = set(nodes), []
    read = {arg for node in nodes for arg in node.args}
    pending = [node for node in reversed(nodes) if node not in read]
    while pending:
        node = pending[-1]
        if waiting := [arg for arg in node.args if arg in left]:
            pending.append(min(waiting, key=lambda arg: arg.number))
        else:
            left.remove(node)
            order.append(pending.pop())
    return order
