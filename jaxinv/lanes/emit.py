"""Turns a graph of scalars back into JAX: one fused kernel for each stretch between loops."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import primitives as prims

from jaxinv.lanes import elementary
from jaxinv.lanes.graph import Loop, Node, operands, reachable, reduced

Lanes = tuple[int, ...]
Values = dict[Node, jax.Array]
_PLAIN = {prims.add_p: lax.add, prims.mul_p: lax.mul}


def size_of(roots: list[Node]) -> int:
    """The number of operations that `roots` need, with each loop's body counted once."""
    nodes = reachable(roots, lambda node: False)
    loops = {node.value for node in nodes if node.op == "result"}
    return len(nodes) + sum(_body_size(loop) for loop in loops)


def _body_size(loop: Loop) -> int:
    nodes = reachable(loop.updates, lambda node: node.depth < loop.depth)
    inside = [node for node in nodes if node.depth >= loop.depth]
    inner = {node.value for node in inside if node.op == "result"}
    return len(inside) + sum(_body_size(other) for other in inner)


class Emitter:
    def __init__(self, shape_of: Callable[[Node], Lanes]) -> None:
        self._shape_of = shape_of

    def emit(self, roots: list[Node], read: Callable[[Node], jax.Array]) -> list[jax.Array]:
        """The values of `roots`; `read` gives the inputs."""
        nodes = reachable(roots, lambda node: False)
        return self._evaluate(roots, {node: read(node) for node in nodes if node.op == "input"})

    def _evaluate(self, roots: list[Node], values: Values) -> list[jax.Array]:
        nodes = [node for node in reachable(roots, values.__contains__) if node not in values]
        loops = list(dict.fromkeys(node.value for node in nodes if node.op == "result"))
        pending = {node for node in nodes if node.args}

        for loop in [*loops, None]:
            needed = loop.starts + loop.invariants if loop else roots
            stretch = [node for node in reachable(needed, values.__contains__) if node in pending]
            for part in _between_reductions(stretch):
                pending.difference_update(part)
                if part[0].op == "across":
                    values |= {n: reduced(jnp, n.value, values[n.args[0]]) for n in part}
                    continue
                used_later = {*roots, *needed}
                used_later.update(arg for node in pending for arg in node.args)
                used_later.update(arg for other in loops for arg in operands(other.results[0]))
                if kept := [node for node in part if node in used_later]:
                    found = _kernel(part, kept, values, self._shape_of(part[0]))
                    values.update(zip(kept, found, strict=True))
            if loop:
                values.update(zip(loop.results, self._run_loop(loop, values), strict=True))
        return [self._value(node, values) for node in roots]

    def _value(self, node: Node, values: Values) -> jax.Array:
        if node.op == "constant":
            return lax.full(self._shape_of(node), node.value, node.dtype)
        return values[node]

    def _run_loop(self, loop: Loop, values: Values) -> list[jax.Array]:
        invariants = {node: values[node] for node in loop.invariants}

        def as_state(arrays: list[jax.Array]) -> list[jax.Array]:
            return list(map(_spread, arrays, map(self._shape_of, loop.carries)))

        def body(state: list[jax.Array]) -> list[jax.Array]:
            carried = dict(zip(loop.carries, state, strict=True))
            return as_state(self._evaluate(loop.updates, {**invariants, **carried}))

        starts = as_state([self._value(node, values) for node in loop.starts])
        return lax.while_loop(lambda state: jnp.any(state[0]), body, starts)


def _spread(array: jax.Array, lanes: Lanes) -> jax.Array:
    return array if array.shape == lanes else lax.broadcast(array, lanes)


def _between_reductions(stretch: list[Node]) -> list[list[Node]]:
    """In turn: reductions across the long axis, what is the same along it, and what is wide."""
    turns: dict[Node, int] = {}
    parts = defaultdict(list)
    for node in stretch:
        kind = 0 if node.op == "across" else 2 if node.is_wide else 1
        latest = max(turns.get(arg, 0) for arg in node.args)
        turns[node] = latest + (kind - latest) % 3
        parts[turns[node]].append(node)
    return [parts[turn] for turn in sorted(parts)]


def _kernel(stretch: list[Node], kept: list[Node], values: Values, lanes: Lanes) -> list[jax.Array]:
    inputs = list(dict.fromkeys(arg for node in stretch for arg in node.args if arg in values))
    on_cpu = fuses_by_reduction()

    def compute(arguments: list[Any]) -> list[Any]:
        known = dict(zip(inputs, arguments, strict=True))
        for node in stretch:
            args = [arg.value if arg.op == "constant" else known[arg] for arg in node.args]
            if node.op in _PLAIN:
                known[node] = _PLAIN[node.op](*args)
            elif on_cpu and elementary.has_form(node.op, [arg.dtype for arg in node.args]):
                known[node] = elementary.in_arithmetic(node.op, *args)
            else:
                known[node] = node.op.bind(*args, **dict(node.params))
        return [known[node] for node in kept]

    arguments = [_spread(values[node], lanes) for node in inputs]
    if on_cpu:
        return _fused(compute, arguments, [node.dtype for node in kept], lanes)
    return jax.vmap(compute, axis_size=lanes[0])(arguments) if lanes else compute(arguments)


def fuses_by_reduction() -> bool:
    """XLA fuses operations with several results by itself on a GPU, but not on a CPU."""
    return jax.default_backend() == "cpu"


def _fused(
    compute: Callable[[list[Any]], list[Any]],
    arguments: list[jax.Array],
    dtypes: list[np.dtype],
    lanes: Lanes,
) -> list[jax.Array]:
    """`compute` in every lane, as one kernel with many results.

    On a CPU, XLA gives each result a kernel of its own, and each repeats the work they share. Only
    a reduction runs any scalar function with many results, and only one over windows survives
    having a single element to reduce. XLA calls its step once a window, with the element second.
    """
    # Arguments and results of one type share slots.
    slots = list(arguments)
    spare = defaultdict(list)
    for index, argument in reversed(list(enumerate(arguments))):
        spare[argument.dtype].append(index)
    places = []
    for dtype in dtypes:
        if not spare[dtype]:
            spare[dtype].append(len(slots))
            slots.append(lax.full(lanes, 0, dtype))
        places.append(spare[dtype].pop())

    def step(_: tuple[Any, ...], window: tuple[Any, ...]) -> tuple[Any, ...]:
        filled = list(window)
        for place, result in zip(places, compute(filled[: len(arguments)]), strict=True):
            filled[place] = result
        return tuple(filled)

    row = tuple(slot.reshape(-1) for slot in slots)
    reduced = lax.reduce_window(row, tuple(np.zeros((), s.dtype) for s in row), step, (1,))
    # The barrier makes every result count as used. StableHLO's pruning of unused ones walks every
    # path through the step, which takes exponential time.
    reduced = lax.optimization_barrier(reduced)
    return [reduced[place].reshape(lanes) for place in places]
