"""One kernel with many results on a CPU, and run-time checks of what XLA allows in it."""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Container
from typing import Any

import jax
import numpy as np
from jax import lax

from jaxinv import jaxprs
from jaxinv.lanes import cutting
from jaxinv.lanes.graph import Node
from jaxinv.lanes.operations import Params, in_jax

# XLA's newer emitter takes up to four times as long over a large kernel, for the same code. From
# JAX 0.11 there is no other. Either is slow on a kernel of many thousand operations.
_OLDER_EMITTER = {"xla_cpu_use_fusion_emitters": False}
_MAX_KERNEL = 2_600
_MIN_LANES = 32  # with fewer, vectors save less than further kernels take to compile
# Each is one instruction of the processor, so no time is spent on asking how JAX lowers it.
_BASIC = frozenset(
    """abs add and convert_element_type div eq ge gt is_finite le lt max min mul ne neg not or
    select_n sub""".split()  # noqa: SIM905
)


def fuses_by_reduction() -> bool:
    """Whether kernels need `fused`: XLA fuses several results itself on a GPU, but not a CPU."""
    return jax.default_backend() == "cpu"


def jit(function: Callable[..., object]) -> jax.stages.Wrapped:
    """`jax.jit`, tuned for the kernels made here. It cannot run inside another transformation."""
    if not fuses_by_reduction():
        return jax.jit(function)
    options = jaxprs.known_options(**_OLDER_EMITTER, xla_cpu_prefer_vector_width=512)
    return jax.jit(function, compiler_options=options)


def pieces(
    nodes: list[Node], is_needed: Container[Node], lanes: tuple[int, ...]
) -> list[list[Node]]:
    """A stretch of operations, as kernels that use the vector unit and compile in good time."""
    if not fuses_by_reduction():
        return [nodes]
    return cutting.pieces(nodes, is_needed, _MAX_KERNEL, math.prod(lanes) >= _MIN_LANES)


def spare_lanes(count: int) -> int:
    """How many lanes to add to `count`, so that a kernel's arrays do not evict each other.

    XLA lays them end to end. At a round length, the entries of one lane all fall in the same few
    sets of the processor's cache, and a kernel takes nearly twice as long.
    """
    return 8 if fuses_by_reduction() and count >= 128 and count % 32 == 0 else 0


@functools.cache
def can_hold(op: str, params: Params, dtypes: tuple[np.dtype, ...]) -> bool:
    """Whether an operation may be in a fused kernel. A custom call there aborts the process."""
    return op in _BASIC or jaxprs.is_scalar_code(in_jax(op, params), dtypes)


@functools.cache
def works() -> bool:
    """Whether `fused` gives right results, which rests on more than XLA promises."""

    def compute(arguments: list[Any]) -> list[jax.Array]:
        one, other = arguments
        return [one - other, one < other, one * other + 1]

    def trial() -> bool:
        arguments = list(np.arange(38, dtype=np.float32).reshape(2, 19) * 7 % 11)
        wanted = compute(arguments)
        run = jit(lambda given: fused(compute, given, [array.dtype for array in wanted], (19,)))
        return all(map(np.array_equal, run(arguments), wanted))

    return jaxprs.holds(trial)


def fused(
    compute: Callable[[list[jax.Array]], list[jax.Array]],
    arguments: list[jax.Array],
    dtypes: list[np.dtype],
    lanes: tuple[int, ...],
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

    def step(_: tuple[jax.Array, ...], window: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        filled = list(window)
        for place, result in zip(places, compute(filled[: len(arguments)]), strict=True):
            filled[place] = result
        return tuple(filled)

    # Given one axis XLA adds a second, and then copies every value that goes from kernel to kernel.
    row = tuple(slot.reshape(-1, 1) for slot in slots)
    reduced = lax.reduce_window(row, tuple(np.zeros((), s.dtype) for s in row), step, (1, 1))
    # The barrier makes every result count as used. StableHLO's pruning of unused ones walks every
    # path through the step, which takes exponential time.
    reduced = lax.optimization_barrier(reduced)
    return [reduced[place].reshape(lanes) for place in places]
