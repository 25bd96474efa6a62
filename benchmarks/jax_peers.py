"""optimistix's BFGS and a bare Newton loop, under vmap. Neither knows of constraints."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optimistix

from benchmarks.problem import CORES, Batch, Problem

# A CPU wants blocks that fit its cache, and a thread a core; a GPU wants everything at once.
_CPU_BLOCK = 256
_GPU_CALL = 2**18


def newton(problem: Problem) -> Callable[[Batch, str, float], np.ndarray]:
    """Full Newton steps in two variables: no line search, constraints or certificate.

    Each scalar is its own array and the 2×2 solve is written out. It is a yardstick for how fast
    JAX can go, rather than a solver that anyone could trust.
    """

    def solve_one(point: Batch, tolerance: Any) -> list[Any]:
        gradient = jax.grad(lambda x: problem(jnp, x, point.parameters)[0])

        def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
            x, y, _, steps = state
            (gx, gy), hessian_times = jax.linearize(gradient, (x, y))
            hxx, hxy = hessian_times((1.0, 0.0))
            _, hyy = hessian_times((0.0, 1.0))
            inverse = 1 / (hxx * hyy - hxy * hxy)
            new_x = jnp.maximum(x - (hyy * gx - hxy * gy) * inverse, point.lower[0])
            new_y = jnp.maximum(y - (hxx * gy - hxy * gx) * inverse, point.lower[1])
            moving = abs(new_x - x) + abs(new_y - y) > tolerance * (abs(new_x) + abs(new_y))
            return new_x, new_y, moving & (steps < 30), steps + 1

        return list(jax.lax.while_loop(lambda state: state[2], step, (*point.start, True, 0))[:2])

    return _batched(solve_one, cpu_call=2**15)


def bfgs(problem: Problem, tuned: bool) -> Callable[[Batch, str, float], np.ndarray]:
    """Plain, it is one `jax.vmap`. Tuned, it gets the blocks and threads that jaxinv uses."""

    def solve_one(point: Batch, tolerance: Any) -> list[Any]:
        def objective(x: Any, parameters: list[Any]) -> Any:
            return problem(jnp, x, parameters)[0]

        solver = optimistix.BFGS(rtol=tolerance, atol=tolerance)
        start = jnp.stack(point.start)
        found = optimistix.minimise(
            objective, solver, start, point.parameters, max_steps=100, throw=False
        )
        return list(found.value)

    return _batched(solve_one, cpu_call=2**13, tuned=tuned)


def _batched(
    solve_one: Callable[[Batch, Any], list[Any]], cpu_call: int, tuned: bool = True
) -> Callable[[Batch, str, float], np.ndarray]:
    """Solve any number of points in calls of one size, so that it compiles once."""
    on_cpu = jax.default_backend() == "cpu"
    call = cpu_call if on_cpu else _GPU_CALL
    block, threads = (_CPU_BLOCK, CORES) if on_cpu and tuned else (call, 1)

    @jax.jit
    def solve_call(batch: Batch, tolerance: Any) -> list[Any]:
        rows, structure = jax.tree.flatten(batch)
        varied = {index: row for index, row in enumerate(rows) if len(row) > 1}

        def solve_point(entries: dict[int, Any]) -> list[Any]:
            scalars = [entries.get(index, row[0]) for index, row in enumerate(rows)]
            return solve_one(jax.tree.unflatten(structure, scalars), tolerance)

        return jax.lax.map(solve_point, varied, batch_size=block)

    def solve_part(batch: Batch, tolerance: float, found: np.ndarray, first: int) -> None:
        count = min(call, batch.size - first)
        points = slice(first, first + call) if count == call else first + np.arange(call) % count
        for row, values in zip(found, solve_call(batch.take(points), tolerance), strict=True):
            row[first : first + count] = np.asarray(values)[:count]

    def solve(batch: Batch, _variant: str, tolerance: float) -> np.ndarray:
        found = np.empty((len(batch.start), batch.size))
        part = functools.partial(solve_part, batch, tolerance, found)
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(part, range(0, batch.size, call)))
        return found

    return solve
