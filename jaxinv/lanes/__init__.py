"""A compiler from small-array JAX code to straight-line scalar code, one problem a SIMD lane.

`jax.vmap` over a function of 2×2 matrices gives hundreds of tiny kernels that use a vector unit
badly. Here each entry of each small array becomes a scalar of its own (`scalarize`), constants,
structural zeros and repeats fold away (`graph`), and what is left runs as a few large kernels
with loop invariants hoisted (`emit`). A function that is too large for this, or uses an operation
that it does not know, runs under plain `jax.vmap` instead.

Two results differ from plain JAX: a division may be off by one more rounding, and a constant zero
times anything, even NaN, is zero. Do not differentiate through compiled code.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxinv.lanes.emit import emit, fuses_by_reduction, size_of
from jaxinv.lanes.graph import Graph, NotScalarError
from jaxinv.lanes.scalarize import Interpreter, as_nodes

# Past this many scalar operations, compiling takes longer than the faster code saves.
MAX_OPERATIONS = 16_000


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
        lanes = jax.tree.leaves(args[shared:])[0].shape[:1]
        try:
            return _run(function, args[:shared], args[shared:], lanes)
        except NotScalarError:
            in_axes = (None,) * shared + (0,) * (len(args) - shared)
            return jax.vmap(function, in_axes)(*args)

    return batched


def single(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` itself, in the form that compiles and runs fastest for one problem."""

    def run(*args: Any) -> Any:
        try:
            return _run(function, args, (), ())
        except NotScalarError:
            return function(*args)

    return run


def _run(function: Callable[..., Any], shared: Any, mapped: Any, lanes: tuple[int, ...]) -> Any:
    shared, mapped = jax.tree.map(jnp.asarray, (shared, mapped))
    one_lane = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape[1:], a.dtype), mapped)
    traced, results = jax.make_jaxpr(function, return_shape=True)(*shared, *one_lane)

    graph = Graph(limit=6 * MAX_OPERATIONS)
    sources: dict[Any, tuple[Any, tuple[Any, ...]]] = {}

    def inputs(array: Any, leading: tuple[slice, ...] = ()) -> np.ndarray:
        shape = array.shape[len(leading) :]
        graph.check_room(int(np.prod(shape)))
        nodes = [graph.input(array.dtype) for _ in np.ndindex(shape)]
        for node, index in zip(nodes, np.ndindex(shape), strict=True):
            sources[node] = (array, leading + index)
        return as_nodes(nodes, shape)

    interpreter = Interpreter(graph)
    closed_over = [
        inputs(value) if isinstance(value, jax.core.Tracer) else interpreter.constants(value)
        for value in traced.consts
    ]
    arguments = [inputs(array) for array in jax.tree.leaves(shared)]
    arguments += [inputs(array, (slice(None),)) for array in jax.tree.leaves(mapped)]
    outputs = interpreter.run(traced.jaxpr, closed_over, arguments)

    wanted = [node for output in outputs for node in output.flat]
    if size_of(wanted) > MAX_OPERATIONS:
        raise NotScalarError("too many operations")

    def read(node: Any) -> jax.Array:
        array, index = sources[node]
        return jnp.broadcast_to(array[index], lanes)

    values = iter(emit(wanted, read, lanes))
    specs, tree = jax.tree.flatten(results)
    return jax.tree.unflatten(
        tree, [_gather([next(values) for _ in range(spec.size)], spec, lanes) for spec in specs]
    )


def _gather(entries: list[jax.Array], spec: Any, lanes: tuple[int, ...]) -> jax.Array:
    if not entries:
        return jnp.zeros(lanes + spec.shape, spec.dtype)
    joined = jnp.stack(entries, axis=-1) if len(entries) > 1 else entries[0]
    return joined.reshape(lanes + spec.shape)
