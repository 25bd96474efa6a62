"""A function as a graph of scalars, and the mapping of its arguments and results to nodes."""

import math
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np

from jaxinv import jaxprs
from jaxinv.arrays import Array, Shape
from jaxinv.errors import InputError
from jaxinv.lanes import packing
from jaxinv.lanes.emit import Emitter, size_of
from jaxinv.lanes.graph import Graph, Node, NotScalarError
from jaxinv.lanes.long_axis import LongAxisInterpreter
from jaxinv.lanes.nodes import Nodes, as_nodes
from jaxinv.lanes.scalarize import MAX_NODES, Interpreter
from jaxinv.lanes.uncompiled import Runner

# Past this many scalar operations, compiling takes longer than the faster code saves.
MAX_OPERATIONS = 48_000

Wanted = tuple[int, ...] | None  # the places of some results, or None for all


@jax.custom_jvp
def _held_still(value: jax.Array) -> jax.Array:
    return value


@_held_still.defjvp
def _(*_: object) -> NoReturn:
    raise InputError(
        "the model's functions close over a value that is being differentiated; make it one of "
        "the model's parameters, and give it to solve"
    )


class _Result(NamedTuple):
    nodes: list[Node]
    shape: Shape
    dtype: np.dtype
    long_axis: int | None


class Program:
    """A traced function of one problem, as scalar code. Any axis of length `long` is one entry.

    It takes and gives flat lists of arrays. An argument may have a further leading axis of rows,
    which then every result has too. So one graph serves a single problem and any batch.
    """

    def __init__(self, traced: jaxprs.Jaxpr, long: int = 0) -> None:
        self.long = long
        graph = Graph(limit=MAX_NODES)
        interpreter = LongAxisInterpreter(graph, long) if long else Interpreter(graph)
        # Each input is an entry of one of the arguments, or of a tracer that was closed over.
        self._sources: dict[Node, tuple[int, tuple[int | slice, ...]]] = {}
        self._ranks = [len(aval.shape) for aval in traced.arguments]
        self._closed_over: list[jax.Array] = []

        def inputs(place: int, aval: jaxprs.Aval) -> Nodes:
            shape, axis = interpreter.held(aval.shape), interpreter.long_axis(aval.shape)
            graph.check_room(math.prod(shape))
            nodes = [graph.input(aval.dtype, axis is not None) for _ in np.ndindex(shape)]
            for node, entry in zip(nodes, np.ndindex(shape), strict=True):
                index = tuple(slice(None) if n == axis else at for n, at in enumerate(entry))
                self._sources[node] = place, index
            return as_nodes(nodes, shape)

        def constant(value: Any) -> Nodes:
            if not jaxprs.is_traced(value):
                return interpreter.constants(value)
            self._closed_over.append(_held_still(value))
            return inputs(len(self._ranks) + len(self._closed_over) - 1, value)

        consts = list(map(constant, traced.consts))
        arguments = [inputs(place, aval) for place, aval in enumerate(traced.arguments)]
        outputs = interpreter.run(traced, consts, arguments)
        self._results = [
            _Result(list(nodes.flat), aval.shape, aval.dtype, interpreter.long_axis(aval.shape))
            for nodes, aval in zip(outputs, traced.results, strict=True)
        ]
        self._tables = interpreter.tables
        self._runners: dict[Wanted, Runner] = {}
        self.size = size_of(self._roots(None))
        if self.size > MAX_OPERATIONS:
            raise NotScalarError("too many operations")

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
        return packing.reduced(self, {**vars(self), "_runners": {}})

    def runner(self, wanted: Wanted = None) -> Runner:
        if wanted not in self._runners:
            self._runners[wanted] = Runner(self._roots(wanted), self.long)
        return self._runners[wanted]

    def emitted(self, arguments: Sequence[Array], wanted: Wanted = None) -> list[jax.Array]:
        """The results in JAX. The lanes are the rows or the long axis, which cannot both be."""
        arrays, rows = [*map(jnp.asarray, arguments), *self._closed_over], self._rows(arguments)

        def shape_of(node: Node) -> Shape:
            return (self.long,) if node.is_wide else rows

        def read(node: Node) -> jax.Array:
            return jnp.broadcast_to(self._read(arrays, node), shape_of(node))

        values = Emitter(shape_of).emit(self._roots(wanted), read)
        return self._gathered(jnp, values, rows, wanted)

    def uncompiled(
        self, arguments: Sequence[Array], wanted: Wanted = None, budget: float = np.inf
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """The results in NumPy, and which rows lack them for needing over `budget` operations."""
        arrays, rows = list(map(np.asarray, arguments)), self._rows(arguments)
        values, is_cut = self.runner(wanted)(lambda node: self._read(arrays, node), rows, budget)
        return self._gathered(np, values, rows, wanted), is_cut

    def _chosen(self, wanted: Wanted) -> list[_Result]:
        return self._results if wanted is None else [self._results[place] for place in wanted]

    def _roots(self, wanted: Wanted) -> list[Node]:
        return [node for result in self._chosen(wanted) for node in result.nodes]

    def _rows(self, arguments: Sequence[Array]) -> Shape:
        pairs = zip(map(np.shape, arguments), self._ranks, strict=True)
        return next((shape[:1] for shape, rank in pairs if len(shape) > rank), ())

    def _read(self, arrays: Sequence[Array], node: Node) -> Array:
        if node not in self._sources:
            return self._tables[node]
        place, index = self._sources[node]
        return arrays[place][(..., *index)]

    def _gathered(
        self, xp: ModuleType, values: Sequence[Array], rows: Shape, wanted: Wanted
    ) -> list:
        """The results' arrays, from the values of their nodes."""
        rest = iter(values)

        def gather(result: _Result) -> Array:
            axis = result.long_axis
            if not result.nodes:
                return xp.zeros(rows + result.shape, result.dtype)
            entries = [next(rest) for _ in result.nodes]
            if axis is None:
                return xp.stack(entries, axis=-1).reshape(rows + result.shape)
            lanes = (*rows, self.long)
            entries = [
                xp.broadcast_to(entry if node.is_wide else entry[..., None], lanes)
                for node, entry in zip(result.nodes, entries, strict=True)
            ]
            others = result.shape[:axis] + result.shape[axis + 1 :]
            joined = xp.stack(entries, axis=-1).reshape(lanes + others)
            return xp.moveaxis(joined, len(rows), len(rows) + axis)

        return list(map(gather, self._chosen(wanted)))
