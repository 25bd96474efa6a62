"""A compiler from small-array JAX code to straight-line scalar code, one problem a SIMD lane.

`jax.vmap` over a function of 2×2 matrices gives hundreds of tiny kernels that use a vector unit
badly. Here each entry of each small array becomes a scalar of its own (`scalarize`), constants,
structural zeros and repeats fold away (`graph`), and what is left runs as a few large kernels
with loop invariants hoisted (`emit`). A function that is too large for this, or uses an operation
that it does not know, runs under plain `jax.vmap` instead.

Two results differ from plain JAX: a division may be off by one more rounding, and a constant zero
times anything, even NaN, is zero. Do not differentiate through compiled code.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxinv.lanes.emit import emit, fuses_by_reduction, size_of
from jaxinv.lanes.graph import Graph, Node, NotScalarError
from jaxinv.lanes.scalarize import Interpreter, as_nodes
from jaxinv.lanes.uncompiled import OutOfBudgetError, Runner

# Past this many scalar operations, compiling takes longer than the faster code saves.
MAX_OPERATIONS = 32_000
_MAX_NODES = 3 * MAX_OPERATIONS  # with those that no result needs
_SLOW_TO_COMPILE = 1_000
# Compiling an operation takes about a thousand times as long as running it in NumPy.
_UNCOMPILED_RUNS = 500
_MAX_UNCOMPILED_LANES = 256


def jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.jit`, tuned for the kernels made here. It cannot run inside another transformation."""
    if not fuses_by_reduction():
        return jax.jit(function)
    # XLA's newer emitter takes up to four times as long over these kernels, for the same code.
    options = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_prefer_vector_width": 512}
    return jax.jit(function, compiler_options=options)


def vmap(function: Callable[..., Any], shared: int = 0) -> Callable[..., Any]:
    """Like `jax.vmap` over leading axes; the first `shared` arguments are the same in each lane."""

    def batched(*args: Any) -> Any:
        try:
            return _Program(function, args, shared).emitted(*args)
        except NotScalarError:
            return _plain(function, shared)(*args)

    return batched


def single(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` itself, in the form that compiles and runs fastest for one problem."""

    def run(*args: Any) -> Any:
        try:
            return _Program(function, args, len(args)).emitted(*args)
        except NotScalarError:
            return function(*args)

    return run


def jit_when_it_pays(function: Callable[..., Any], shared: int) -> Callable[..., Any]:
    """`jit` of `vmap`, or of `single` if no array is mapped, for what may be called just once.

    A large program runs uncompiled until that has taken about half as long as compiling would.
    """
    # By the arguments' shapes: the version in use, and the compiled one.
    versions: dict[Any, tuple[Callable[..., Any], Callable[..., Any]]] = {}

    def first_version(args: Any) -> tuple[Callable[..., Any], Callable[..., Any]]:
        try:
            program = _Program(function, args, shared)
        except NotScalarError:
            compiled = jit(_plain(function, shared) if _lanes_of(args[shared:]) else function)
            return compiled, compiled
        compiled = jit(program.emitted)
        if program.size < _SLOW_TO_COMPILE or math.prod(program.lanes) > _MAX_UNCOMPILED_LANES:
            return compiled, compiled
        return program.uncompiled(_UNCOMPILED_RUNS * program.size), compiled

    def run(*args: Any) -> Any:
        leaves, tree = jax.tree.flatten(args)
        key = tree, *map(np.shape, leaves)
        if key not in versions:
            versions[key] = first_version(args)
        current, compiled = versions[key]
        try:
            return current(*args)
        except OutOfBudgetError:
            versions[key] = compiled, compiled
        return compiled(*args)

    return run


def _plain(function: Callable[..., Any], shared: int) -> Callable[..., Any]:
    return lambda *args: jax.vmap(function, (None,) * shared + (0,) * (len(args) - shared))(*args)


def _lanes_of(mapped: Any) -> tuple[int, ...]:
    return next((np.shape(leaf)[:1] for leaf in jax.tree.leaves(mapped)), ())


class _Program:
    """A function as a graph of scalars, for arguments shaped like `args`."""

    def __init__(self, function: Callable[..., Any], args: Any, shared: int) -> None:
        self.lanes = _lanes_of(args[shared:])
        one_lane = jax.tree.map(
            lambda a: jax.ShapeDtypeStruct(a.shape[1:], jnp.result_type(a)), args[shared:]
        )
        traced, self._results = jax.make_jaxpr(function, return_shape=True)(
            *args[:shared], *one_lane
        )
        graph = Graph(limit=_MAX_NODES)
        interpreter = Interpreter(graph)
        # Each input is an entry of one of the arguments, or of a tracer that was closed over.
        self._sources: dict[Node, tuple[int, tuple[Any, ...]]] = {}
        self._closed_over = traced.consts

        def inputs(place: int, aval: Any, is_mapped: bool = False) -> np.ndarray:
            graph.check_room(aval.size)
            nodes = [graph.input(aval.dtype) for _ in range(aval.size)]
            for node, index in zip(nodes, np.ndindex(aval.shape), strict=True):
                self._sources[node] = place, (slice(None),) * is_mapped + index
            return as_nodes(nodes, aval.shape)

        count, first_mapped = len(traced.in_avals), len(jax.tree.leaves(args[:shared]))
        closed_over = [
            inputs(place, value)
            if isinstance(value, jax.core.Tracer)
            else interpreter.constants(value)
            for place, value in enumerate(traced.consts, count)
        ]
        arguments = [inputs(n, aval, n >= first_mapped) for n, aval in enumerate(traced.in_avals)]
        outputs = interpreter.run(traced.jaxpr, closed_over, arguments)
        self._wanted = [node for output in outputs for node in output.flat]
        self.size = size_of(self._wanted)
        if self.size > MAX_OPERATIONS:
            raise NotScalarError("too many operations")

    def emitted(self, *args: Any) -> Any:
        return self._evaluate(jnp, functools.partial(emit, self._wanted), *args)

    def uncompiled(self, budget: int) -> Callable[..., Any]:
        return functools.partial(self._evaluate, np, Runner(self._wanted, budget))

    def _evaluate(self, xp: Any, evaluate: Callable[..., list[Any]], *args: Any) -> Any:
        arrays = [*map(xp.asarray, jax.tree.leaves(args)), *self._closed_over]

        def read(node: Node) -> Any:
            place, index = self._sources[node]
            return xp.broadcast_to(arrays[place][index], self.lanes)

        values = iter(evaluate(read, self.lanes))

        def gather(spec: Any) -> Any:
            entries = [next(values) for _ in range(spec.size)]
            if not entries:
                return xp.zeros(self.lanes + spec.shape, spec.dtype)
            joined = xp.stack(entries, axis=-1) if len(entries) > 1 else entries[0]
            return joined.reshape(self.lanes + spec.shape)

        return jax.tree.map(gather, self._results)
