"""Pickles what holds a graph. Left to itself, `pickle` would recurse along every chain of nodes."""

import io
import pickle
from collections.abc import Callable
from typing import TypeVar

from jaxinv.lanes.graph import Node

Owner = TypeVar("Owner")


def reduced(
    owner: Owner, state: dict[str, object]
) -> tuple[Callable[..., Owner], tuple[object, ...]]:
    """For `__reduce__`: the state with a number in place of each node, then the nodes in turn."""
    numbers: dict[Node, int] = {}
    nodes: list[Node] = []

    def number_of(value: object) -> int | None:
        if type(value) is not Node:
            return None
        if value not in numbers:
            numbers[value] = len(nodes)
            nodes.append(value)
        return numbers[value]

    stream = io.BytesIO()
    pickler = pickle.Pickler(stream)
    pickler.persistent_id = number_of  # type: ignore[method-assign]
    pickler.dump(state)
    done = 0
    while fresh := nodes[done:]:  # a dump names further nodes
        done = len(nodes)
        pickler.dump([(node, [getattr(node, field) for field in Node.__slots__]) for node in fresh])
    return _restored, (type(owner), stream.getvalue(), len(nodes))


def _restored(kind: type[Owner], packed: bytes, count: int) -> Owner:
    nodes = [Node.__new__(Node) for _ in range(count)]
    unpickler = pickle.Unpickler(io.BytesIO(packed))
    unpickler.persistent_load = nodes.__getitem__  # type: ignore[method-assign]
    owner = kind.__new__(kind)
    vars(owner).update(unpickler.load())
    while count:
        for node, values in unpickler.load():
            count -= 1
            for field, value in zip(Node.__slots__, values, strict=True):
                setattr(node, field, value)
    return owner
