"""A compiler from small-array JAX code to straight-line scalar code, one problem per SIMD lane.

`jax.vmap` over a function of 2×2 matrices gives hundreds of tiny kernels that use a vector unit
badly. Here each entry of each small array becomes a scalar of its own (`scalarize`), constants,
structural zeros and repeats fold away (`graph`), and what is left runs as a few large kernels
with loop invariants hoisted (`emit`). In one problem of many items, the items are the lanes
(`long_axis`). A function that is too large for this, or uses an operation or a setting that it does
not know, runs under plain `jax.vmap` instead. So does every function if XLA fails the trial of
such a kernel (`fusion`).

Two results differ from plain JAX: a division may be off by one more rounding, and a constant zero
times anything, even NaN, is zero. Do not differentiate through compiled code.
"""

import contextlib
from collections.abc import Callable, Hashable
from typing import TypeVarTuple

import jax
import numpy as np

from jaxinv.lanes import fusion
from jaxinv.lanes.fusion import jit
from jaxinv.lanes.graph import NotScalarError
from jaxinv.lanes.program import Program, Result, lanes_of
from jaxinv.lanes.uncompiled import OutOfBudgetError

Args = TypeVarTuple("Args")

_SLOW_TO_COMPILE = 1_000
# Compiling an operation takes about a thousand times as long as running it in NumPy on a few lanes.
# Every further `_LANES_A_RUN` lanes add the time of one such run.
_UNCOMPILED_RUNS, _LANES_A_RUN = 500, 1_000
_MAX_UNCOMPILED_CELLS = 6 * 10**7  # operations × lanes, since NumPy keeps every result in memory
# A long axis of up to this length is unrolled if it cannot be the lanes, as when two axes match it.
_MAX_WRITTEN_OUT = 16


def vmap(function: Callable[[*Args], Result], shared: int = 0) -> Callable[[*Args], Result]:
    """Like `jax.vmap` over leading axes; the first `shared` arguments are the same in each lane."""
    return _emitting(function, shared, 0)


def single(function: Callable[[*Args], Result], long: int = 0) -> Callable[[*Args], Result]:
    """`function` as scalar code for one problem. Axes of length `long` become the lanes."""
    return _emitting(function, None, long)


def _emitting(
    function: Callable[[*Args], Result], shared: int | None, long: int
) -> Callable[[*Args], Result]:
    def run(*args: *Args) -> Result:
        first_mapped = len(args) if shared is None else shared
        program = _program(function, args, first_mapped, long)
        return program.emitted(*args) if program else _plain(function, first_mapped)(*args)

    return run


def _program(
    function: Callable[[*Args], Result], args: tuple[*Args], shared: int, long: int
) -> Program[Result] | None:
    if fusion.fuses_by_reduction() and not fusion.works():
        return None
    for length in (long, 0) if 0 < long <= _MAX_WRITTEN_OUT else (long,):
        with contextlib.suppress(NotScalarError):
            return Program(function, args, shared, length)
    return None


def jit_when_it_pays(
    function: Callable[[*Args], Result], shared: int, long: int = 0
) -> Callable[[*Args], Result]:
    """`jit` of `vmap`, or of `single` if no array is mapped, for what may be called just once.

    A large program runs uncompiled until that has taken about half as long as compiling would.
    """
    # By the arguments' shapes and types: the version in use, and the compiled one.
    versions: dict[Hashable, tuple[Callable[..., Result], Callable[..., Result]]] = {}

    def first_version(args: tuple[*Args]) -> tuple[Callable[..., Result], Callable[..., Result]]:
        program = _program(function, args, shared, long)
        compiled = jit(program.emitted if program else _plain(function, shared))
        if program and _SLOW_TO_COMPILE <= program.size <= _MAX_UNCOMPILED_CELLS / program.width:
            runs = _UNCOMPILED_RUNS / (1 + program.width / _LANES_A_RUN)
            return program.uncompiled(runs * program.size), compiled
        return compiled, compiled

    def run(*args: *Args) -> Result:
        leaves, tree = jax.tree.flatten(args)
        key = tree, *((np.shape(leaf), jax.dtypes.result_type(leaf)) for leaf in leaves)
        if key not in versions:
            versions[key] = first_version(args)
        current, compiled = versions[key]
        try:
            return current(*args)
        except OutOfBudgetError:
            versions[key] = compiled, compiled
        return compiled(*args)

    return run


def _plain(function: Callable[[*Args], Result], shared: int) -> Callable[[*Args], Result]:
    def run(*args: *Args) -> Result:
        if not lanes_of(args[shared:]):
            return function(*args)
        return jax.vmap(function, (None,) * shared + (0,) * (len(args) - shared))(*args)

    return run
