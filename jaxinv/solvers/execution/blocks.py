"""Runs a stage for many rows, in compiled blocks of one size, as a sweep needs."""

import dataclasses
import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any, Generic

import jax
import numpy as np
from jax import lax

from jaxinv import lanes
from jaxinv.arrays import Array
from jaxinv.model.problem import Problem
from jaxinv.solvers.base import Pass, Result, Stage
from jaxinv.solvers.execution import passes, vectorize
from jaxinv.solvers.inputs import Inputs

_GPU_LANES = 2**17
_BLOCKS_PER_CALL = 64
_RUNS_PER_CALL, _GPU_RUNS = 8, 1024  # of a pass that fills the lanes by itself
# Lanes of problems with many items are held to about this many items in all.
_ITEMS_PER_BLOCK = 2048


class Blocks:
    """The `Execute` of one sweep. The rows that a stage first gets settle its passes for good."""

    def __init__(self, unwanted: tuple[str, ...] = ()) -> None:
        """The `unwanted` fields of each Solution are None, and are not computed."""
        self._unwanted = unwanted
        self._chosen: dict[tuple[Problem, Stage[Any]], Stage[Any]] = {}

    def __call__(self, stage: Stage[Result], problem: Problem, inputs: Inputs) -> Result:
        def run(own: Pass[Result], inputs: Inputs) -> Result:
            return self._program(own, problem)(inputs)

        if (problem, stage) not in self._chosen:
            self._chosen[problem, stage] = passes.chosen(stage, problem, inputs, trial=run)
        return passes.in_passes(run, self._chosen[problem, stage], inputs)

    def rows_per_call(self, problem: Problem) -> int:
        """The least of any stage that has been run for `problem`, in its first pass."""
        firsts = (own[0] for (owner, _), own in self._chosen.items() if owner is problem)
        return min(self._program(first, problem).size for first in firsts)

    def _program(self, own: Pass[Result], problem: Problem) -> "Program[Result]":
        return problem.cached((own, self._unwanted), lambda: Program(own, problem, self._unwanted))


class Program(Generic[Result]):
    """One pass, compiled for `size` rows a call."""

    def __init__(self, own: Pass[Result], problem: Problem, unwanted: Sequence[str] = ()) -> None:
        on_cpu, has_few_items = jax.default_backend() == "cpu", vectorize.has_few_items(problem)
        block = own.lanes if on_cpu else _GPU_LANES
        if own.fills_the_lanes:
            block = 1 if on_cpu else _GPU_RUNS
        elif not has_few_items:
            most_items = _ITEMS_PER_BLOCK if on_cpu else _GPU_LANES
            block = max(1, min(block, most_items // problem.items))
        self._block = self._per_device = block
        if on_cpu and has_few_items:
            self._per_device *= _RUNS_PER_CALL if own.fills_the_lanes else _BLOCKS_PER_CALL
        self.size = self._per_device * jax.local_device_count()
        self._compiling = threading.Lock()
        self._compiled: set[object] = set()

        def one(shared: Inputs, row: Sequence[Array]) -> Result:
            result: Any = own(problem, shared.filled(row))
            return dataclasses.replace(result, **dict.fromkeys(unwanted)) if unwanted else result

        if own.fills_the_lanes:
            many = vectorize.in_turn(one)
        elif block == 1:
            many = vectorize.in_turn(vectorize.one_problem(problem, one))
        else:
            many = vectorize.each_problem(problem, one, shared=1)
        self.function = lanes.jit(_on_every_device(functools.partial(_in_blocks, many, block)))

    def __call__(self, inputs: Inputs) -> Result:
        (shared, columns), parts = inputs.split(), []
        for start in range(0, len(columns[0]), self.size):
            used = min(self.size, len(columns[0]) - start)
            padded = [_pad(column[start:][:used], self.size) for column in columns]
            each = np.clip(used - np.arange(0, self.size, self._per_device), 0, self._per_device)
            result = self._run(shared, padded, -(-each // self._block))
            parts.append(jax.tree.map(lambda leaf, used=used: np.asarray(leaf)[:used], result))
        return parts[0] if len(parts) == 1 else jax.tree.map(lambda *p: np.concatenate(p), *parts)

    def _run(self, shared: Inputs, columns: Sequence[Array], blocks: np.ndarray) -> Result:
        form = jax.tree.structure(shared), *(column.shape for column in columns)
        if form in self._compiled:
            return self.function(shared, columns, blocks)
        with self._compiling:  # or every thread would compile its own copy
            result = self.function(shared, columns, blocks)
            self._compiled.add(form)
            return result


def _pad(column: Array, size: int) -> Array:
    if len(column) == size:
        return column
    return np.concatenate(
        [column, np.broadcast_to(column[-1], (size - len(column), *column.shape[1:]))]
    )


def _in_blocks(
    many: Callable[..., Result], block: int, shared: Inputs, columns: Sequence[Array], count: Array
) -> Result:
    """Run `many` on the first `count[0]` blocks only, so that one program serves any length."""
    many = jax.jit(many)  # traced once, for its shapes and for the loop

    def solve_block(index: jax.Array | int) -> Result:
        return many(shared, [lax.dynamic_slice_in_dim(c, index * block, block) for c in columns])

    def fill(index: jax.Array, results: Result) -> Result:
        def place(whole: jax.Array, part: jax.Array) -> jax.Array:
            return lax.dynamic_update_slice_in_dim(whole, part, index * block, 0)

        return jax.tree.map(place, results, solve_block(index))

    size, shapes = len(columns[0]), jax.eval_shape(solve_block, 0)
    empty = jax.tree.map(lambda spec: lax.empty((size, *spec.shape[1:]), spec.dtype), shapes)
    return lax.fori_loop(0, count[0], fill, empty)


def _on_every_device(program: Callable[..., Result]) -> Callable[..., Result]:
    """Each device takes an equal share of the rows. They never talk, and compile once for all."""
    if len(devices := jax.local_devices()) == 1:
        return program
    whole, shared = jax.P(), jax.P("devices")
    mesh = jax.sharding.Mesh(np.array(devices), "devices")
    return jax.shard_map(
        program, mesh=mesh, in_specs=(whole, shared, shared), out_specs=shared, check_vma=False
    )
