"""A function as a graph of scalars, and the mapping of its arguments and results to nodes."""

import functools
import math
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, Generic, NoReturn, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxinv import jaxprs
from jaxinv.arrays import Array
from jaxinv.errors import InputError
from jaxinv.lanes.emit import Emitter, size_of
from jaxinv.lanes.graph import Graph, Node, NotScalarError
from jaxinv.lanes.long_axis import LongAxisInterpreter
from jaxinv.lanes.scalarize import Interpreter, Nodes, as_nodes
from jaxinv.lanes.uncompiled import Runner

Result = TypeVar("Result")

# Past this many scalar operations, compiling takes longer than the faster code saves.
MAX_OPERATIONS = 48_000
_MAX_NODES = 3 * MAX_OPERATIONS  # this counts nodes that no result needs too


def lanes_of(mapped: Any) -> tuple[int, ...]:
    return next((np.shape(leaf)[:1] for leaf in jax.tree.leaves(mapped)), ())


@jax.custom_jvp
def _held_still(value: jax.Array) -> jax.Array:
    return value


@_held_still.defjvp
def _(*_: object) -> NoReturn:
    raise InputError(
        "the model's functions close over a value that is being differentiated; make it one of "
        "the model's parameters, and give it to solve"
    )


class Program(Generic[Result]):
    """`function` as scalar code, for arguments shaped like `args`. The lanes are the leading axis
    of all but the first `shared` arguments, or else any axis of length `long`."""

    def __init__(
        self, function: Callable[..., Result], args: tuple[Any, ...], shared: int, long: int = 0
    ) -> None:
        self._lanes, self._long = lanes_of(args[shared:]), long
        self.width = long or math.prod(self._lanes)
        one_lane = jax.tree.map(
            lambda a: jax.ShapeDtypeStruct(a.shape[1:], jnp.result_type(a)), args[shared:]
        )
        traced, self._results = jaxprs.trace(function, *args[:shared], *one_lane)
        graph = Graph(limit=_MAX_NODES)
        interpreter = LongAxisInterpreter(graph, long) if long else Interpreter(graph)
        self._interpreter = interpreter
        # Each input is an entry of one of the arguments, or of a tracer that was closed over.
        self._sources: dict[Node, tuple[int, tuple[int | slice, ...]]] = {}
        self._closed_over = [
            _held_still(value) if jaxprs.is_traced(value) else value for value in traced.consts
        ]

        def inputs(place: int, aval: jaxprs.Aval, is_mapped: bool = False) -> Nodes:
            shape, axis = interpreter.held(aval.shape), interpreter.long_axis(aval.shape)
            graph.check_room(math.prod(shape))
            nodes = [graph.input(aval.dtype, axis is not None) for _ in np.ndindex(shape)]
            for node, entry in zip(nodes, np.ndindex(shape), strict=True):
                index = tuple(slice(None) if n == axis else at for n, at in enumerate(entry))
                self._sources[node] = place, (slice(None),) * is_mapped + index
            return as_nodes(nodes, shape)

        count, first_mapped = len(traced.arguments), len(jax.tree.leaves(args[:shared]))
        closed_over = [
            inputs(place, value) if jaxprs.is_traced(value) else interpreter.constants(value)
            for place, value in enumerate(traced.consts, count)
        ]
        arguments = [inputs(n, aval, n >= first_mapped) for n, aval in enumerate(traced.arguments)]
        outputs = interpreter.run(traced, closed_over, arguments)
        self._wanted = [node for output in outputs for node in output.flat]
        self.size = size_of(self._wanted)
        if self.size > MAX_OPERATIONS:
            raise NotScalarError("too many operations")

    def emitted(self, *args: Any) -> Result:
        emit = functools.partial(Emitter(self._shape_of).emit, self._wanted)
        return self._evaluate(jnp, emit, *args)

    def uncompiled(self, budget: float) -> Callable[..., Result]:
        return functools.partial(self._evaluate, np, Runner(self._wanted, self._shape_of, budget))

    def _shape_of(self, node: Node) -> tuple[int, ...]:
        return (self._long,) if node.is_wide else self._lanes

    def _evaluate(
        self, xp: ModuleType, evaluate: Callable[..., Sequence[Array]], *args: Any
    ) -> Result:
        arrays = [*map(xp.asarray, jax.tree.leaves(args)), *self._closed_over]

        def read(node: Node) -> Array:
            if node not in self._sources:
                return xp.asarray(self._interpreter.tables[node])
            place, index = self._sources[node]
            return xp.broadcast_to(arrays[place][index], self._shape_of(node))

        values = iter(evaluate(read))

        def gather(spec: jaxprs.Aval) -> Array:
            axis = self._interpreter.long_axis(spec.shape)
            lanes = self._lanes if axis is None else (self._long,)
            shape = tuple(size for n, size in enumerate(spec.shape) if n != axis)
            entries = [xp.broadcast_to(next(values), lanes) for _ in range(math.prod(shape))]
            if not entries:
                return xp.zeros(self._lanes + spec.shape, spec.dtype)
            joined = xp.stack(entries, axis=-1).reshape(lanes + shape)
            return xp.moveaxis(joined, 0, axis) if axis else joined

        return jax.tree.map(gather, self._results)
