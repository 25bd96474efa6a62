"""Solves many points of one problem with compiled code, in passes of growing effort.

Each pass takes only what the one before did not certify, so a hard point neither slows nor
disturbs the others.
"""

import dataclasses
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax import lax

from jaxinv import lanes
from jaxinv.model.problem import Problem
from jaxinv.solvers.effort import Effort
from jaxinv.solvers.execution.vectorize import each_problem, has_few_items, in_turn, one_problem
from jaxinv.solvers.result.solution import Solution
from jaxinv.solvers.result.status import Code
from jaxinv.solvers.stages import Stage

Columns = dict[str, np.ndarray]
FIELDS = tuple(field.name for field in dataclasses.fields(Solution))

# On a CPU, a block's whole state should stay in the cache; a GPU wants many lanes.
_CPU_LANES = {Effort.LIGHT: 1024, Effort.USUAL: 256, Effort.THOROUGH: 16}
_GPU_LANES = 2**17
_BLOCKS_PER_CALL = 64
_RUNS_PER_CALL, _GPU_RUNS = 8, 1024  # of a stage that fills the lanes by itself
# Lanes of problems with many items are held to about this many items in all.
_ITEMS_PER_BLOCK = 2048


class Pass:
    """One compiled program, for a fixed number of points a call."""

    def __init__(
        self, problem: Problem, stage: Stage, fields: tuple[str, ...], effort: Effort
    ) -> None:
        on_cpu = jax.default_backend() == "cpu"
        block = _CPU_LANES[effort] if on_cpu else _GPU_LANES
        if stage.fills_the_lanes:
            block = 1 if on_cpu else _GPU_RUNS
        elif not has_few_items(problem):
            block = max(
                1, min(block, (_ITEMS_PER_BLOCK if on_cpu else _GPU_LANES) // problem.items)
            )
        self.size = block
        if on_cpu and has_few_items(problem):
            self.size *= _RUNS_PER_CALL if stage.fills_the_lanes else _BLOCKS_PER_CALL
        # Where each device's share of a call begins.
        self._firsts = self.size * np.arange(jax.local_device_count())
        self._block, self._share = block, self.size
        self.size *= len(self._firsts)
        self._compiling = threading.Lock()
        self._is_compiled = False

        unwanted: dict[str, Any] = {field: None for field in FIELDS if field not in fields}

        def one(fixed: Mapping[str, Any], varied: Columns) -> Any:
            result = stage(problem, effort, {**fixed, **varied})
            return dataclasses.replace(result, **unwanted) if unwanted else result

        if stage.fills_the_lanes:
            many = in_turn(one)
        elif block == 1:
            many = in_turn(one_problem(problem, one))
        else:
            many = each_problem(problem, one, shared=1)
        self.program = lanes.jit(_on_every_device(_in_blocks(many, block)))

    def __call__(self, fixed: Mapping[str, Any], columns: Columns) -> Any:
        count = len(next(iter(columns.values())))
        parts = []
        for start in range(0, count, self.size):
            used = min(self.size, count - start)
            padded = {
                name: _pad(column[start:][:used], self.size) for name, column in columns.items()
            }
            blocks = -(-np.clip(used - self._firsts, 0, self._share) // self._block)
            result = self._run(fixed, padded, blocks)
            parts.append(jax.tree.map(lambda leaf, used=used: np.asarray(leaf)[:used], result))
        return parts[0] if len(parts) == 1 else jax.tree.map(lambda *p: np.concatenate(p), *parts)

    def _run(self, *args: Any) -> Solution:
        if self._is_compiled:
            return self.program(*args)
        with self._compiling:  # or every thread would compile its own copy
            result = self.program(*args)
            self._is_compiled = True
            return result


def _pad(column: np.ndarray, size: int) -> np.ndarray:
    if len(column) == size:
        return column
    return np.concatenate(
        [column, np.broadcast_to(column[-1], (size - len(column), *column.shape[1:]))]
    )


def _in_blocks(many: Callable[..., Solution], block: int) -> Callable[..., Solution]:
    """Run `many` on the first `blocks[0]` blocks only, so that one program serves any length."""
    many = jax.jit(many)  # traced once, for its shapes and for the loop

    def program(fixed: Any, columns: Columns, blocks: Any) -> Solution:
        size = len(next(iter(columns.values())))

        def solve_block(index: Any) -> Solution:
            own = {
                name: lax.dynamic_slice_in_dim(c, index * block, block)
                for name, c in columns.items()
            }
            return many(fixed, own)

        def fill(index: Any, results: Solution) -> Solution:
            def place(whole: jax.Array, part: jax.Array) -> jax.Array:
                return lax.dynamic_update_slice_in_dim(whole, part, index * block, 0)

            return jax.tree.map(place, results, solve_block(index))

        shapes = jax.eval_shape(solve_block, 0)
        empty = jax.tree.map(lambda spec: lax.empty((size, *spec.shape[1:]), spec.dtype), shapes)
        return lax.fori_loop(0, blocks[0], fill, empty)

    return program


def _on_every_device(program: Callable[..., Solution]) -> Callable[..., Solution]:
    """Each device takes an equal share of the points. They never talk, and compile once for all."""
    if len(devices := jax.local_devices()) == 1:
        return program
    whole, shared = jax.P(), jax.P("devices")
    mesh = jax.sharding.Mesh(np.array(devices), "devices")
    return jax.shard_map(
        program, mesh=mesh, in_specs=(whole, shared, shared), out_specs=shared, check_vma=False
    )


def solve_in_passes(passes: Sequence[Pass], fixed: Mapping[str, Any], columns: Columns) -> Any:
    solution = passes[0](fixed, columns)
    if len(passes) == 1 or not (codes := solution.status.code).any():
        return solution
    (open_rows,) = np.nonzero((codes != Code.OPTIMAL) & (codes != Code.INVALID_PARAMETERS))
    if not open_rows.size:
        return solution
    rest = {name: column[open_rows] for name, column in columns.items()}

    def merge(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        merged = first.copy()
        merged[open_rows] = second
        return merged

    return jax.tree.map(merge, solution, solve_in_passes(passes[1:], fixed, rest))
