"""Time a sweep of `finite-horizon`, which has an integer variable, beside its peers.

jaxinv looks at all 16 whole values of a window. A peer walks downhill from the model's starting
value, and so solves about three. It gets the model's starts free of charge, runs on every core, and
has the setting that brings the most points a second within 1e-6 of a tight IPOPT reference.
"""

import functools
import multiprocessing
import os
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from types import SimpleNamespace
from typing import Any

import casadi
import click
import jax
import jax.numpy as jnp
import numpy as np

import jaxinv as ji
from benchmarks import process_peers
from benchmarks.machine import conditions
from benchmarks.problem import CORES, Problem
from benchmarks.spread import ROUNDS, in_rounds, rounded, spread
from benchmarks.steady import compile_at_once
from jaxinv.model import Values

SCATTER, ACCURACY, MOST_CYCLES = 0.2, 1e-6, 16
_CONTINUOUS = ("production_rate", "run_time", "reliability")
_SIDES = ("start", "lower", "upper")
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_FEASIBLE = 1e-5

Setting = tuple[str, str, float]  # the solver, its variant and its tolerance
Points = dict[str, np.ndarray]

PEERS = {
    "CasADi sqpmethod, qrqp": [
        ("sqp", variant, tolerance)
        for variant in process_peers.SQP_VARIANTS
        for tolerance in (1e-3, 1e-5, 1e-7)
    ],
    "CasADi IPOPT": [
        ("ipopt", variant, tolerance)
        for variant in process_peers.IPOPT_VARIANTS
        for tolerance in (1e-5, 1e-7)
    ],
}
REFERENCE: Setting = ("ipopt", "adaptive barrier", 1e-10)


def finite_horizon(
    math: Any, variables: Mapping[str, Sequence[Any]], parameters: Mapping[str, Sequence[Any]]
) -> tuple[Any, list[Any]]:
    """The cost and the constraints, the equality first. Each integral is one Gauss rule."""
    x, p = (SimpleNamespace(**{n: v[0] for n, v in d.items()}) for d in (variables, parameters))
    rate, run, decay, ageing = x.production_rate, x.run_time, p.stock_effect, 1 - x.reliability
    shift = p.shift_base + p.shift_slope * rate**p.shift_exponent
    scale = p.defect_scale * rate ** (p.defect_rate_exponent + 1) * shift
    scale *= run ** (p.defect_time_exponent + 1)
    final_rate = defectives = missing = 0
    # Over the time since the shift, as a square, which smooths its power at 0.
    for node, weight in zip(map(float, (_NODES + 1) / 2), map(float, _WEIGHTS), strict=True):
        since, share = run * node**2, weight * node ** (2 * p.defect_time_exponent + 1)
        at_end = math.exp(ageing * run - shift * (run - since))
        at_once = math.exp(ageing * since)
        final_rate += share * at_end
        defectives += share * (at_end - at_once)
        missing += share * (at_end - at_once * math.exp(-decay * (run - since)))
    defectives *= scale / (ageing - shift)
    missing *= scale / (ageing + decay - shift)

    scrapped = 1 - p.rework_share
    stock = (rate - p.base_demand) * (1 - math.exp(-decay * run)) / decay - scrapped * missing
    length = run + math.log(1 + decay * stock / p.base_demand) / decay
    area = (rate * run - scrapped * defectives - p.base_demand * length) / decay
    ambition = (x.reliability - p.min_reliability) / (p.max_reliability - x.reliability)
    development = p.labour_cost + p.technology_cost * math.exp((1 - p.feasibility) * ambition)
    unit = p.material_cost + development / rate**p.labour_exponent
    unit += p.tool_cost * rate**p.tool_exponent + p.environment_cost * rate**p.environment_exponent
    per_defect = p.rework_share * p.rework_cost + scrapped * p.disposal_cost
    cycle = unit * rate * run + p.holding_cost * area + per_defect * defectives
    learnt, unworn = math.exp(-p.learning_rate), math.exp(-p.wear_rate)
    cost = p.cycles * (cycle + p.setup_cost + p.maintenance_cost)
    cost += p.setup_learning_cost * learnt * (1 - learnt**p.cycles) / (1 - learnt)
    cost -= p.maintenance_cost * (1 - unworn**p.cycles) / (1 - unworn)
    shortest = p.shift_margin - math.log(1 - p.shift_confidence) / shift
    return cost, [p.cycles * length - p.horizon, shortest - run, -stock, scale * final_rate - rate]


@functools.cache
def _solver(names: tuple[str, ...], setting: Setting) -> casadi.Function:
    scalars = (tuple((name, 1) for name in own) for own in (_CONTINUOUS, (*names, "cycles")))
    build = {"sqp": process_peers._sqp, "ipopt": process_peers._ipopt}[setting[0]]
    solver = build(Problem(finite_horizon, *scalars), *setting[1:])
    inputs = [casadi.MX.sym(name, solver.sparsity_in(name)) for name in ("x0", "lbx", "ubx", "p")]
    given = {symbol.name(): symbol for symbol in inputs}
    found = solver(**given, lbg=[0, -np.inf, -np.inf, -np.inf], ubg=0)
    return casadi.Function("solve", inputs, [casadi.vertcat(found["x"], found["f"], found["g"])])


def walk(names: tuple[str, ...], setting: Setting, share: Sequence[np.ndarray]) -> np.ndarray:
    """(points, 4) the variables, with the cycles last."""
    buffer, evaluate = _solver(names, setting).buffer()  # NumPy's memory, with no conversion
    box, data, result = np.empty((3, 3)), np.empty(len(names) + 1), np.empty(8)
    for index, array in enumerate((*box, data)):
        buffer.set_arg(index, memoryview(array))
    buffer.set_res(0, memoryview(result))

    def solved(boxes: np.ndarray, cycles: int) -> tuple[float, ...]:
        if not 1 <= cycles <= MOST_CYCLES:
            return (np.inf,) * 5
        box[:], data[-1] = boxes[cycles - 1], cycles
        evaluate()
        *policy, cost, filled, seen, stock, defects = result.tolist()
        is_feasible = max(abs(filled), seen, stock, defects) <= _FEASIBLE and cost < np.inf
        return (cost if is_feasible else np.inf, *policy, cycles)

    found = []
    for data[:-1], boxes, first in zip(*share, strict=True):
        best, cycles = solved(boxes, first), first
        for step in (-1, 1):
            while (ahead := solved(boxes, cycles + step))[0] < best[0]:
                best, cycles = ahead, cycles + step
            if cycles != first:
                break
        found.append(best[1:])
    return np.array(found)


def _for_peers(model: ji.Model, points: Points) -> list[np.ndarray]:
    """By point: the parameters, the starts and bounds for each number of cycles, and the first."""

    def settings(row: Points) -> tuple[jax.Array, jax.Array]:
        def box(cycles: jax.Array) -> jax.Array:
            p, own = Values("parameter", {**row, "cycles": cycles}), model.variables
            sides = [[getattr(own[n], side) for n in _CONTINUOUS] for side in _SIDES]
            return jnp.array([[s(p) if callable(s) else s for s in side] for side in sides])

        first = model.variables["cycles"].start(Values("parameter", row))  # type: ignore[operator]
        return jax.vmap(box)(jnp.arange(1.0, MOST_CYCLES + 1)), jnp.minimum(first, MOST_CYCLES)

    boxes, first = jax.device_get(jax.jit(jax.vmap(settings))(points))
    return [np.column_stack(list(points.values())), boxes, first.astype(int)]


def _on_every_core(
    pool: Executor, names: tuple[str, ...], given: Sequence[np.ndarray], setting: Setting
) -> np.ndarray:
    shares = zip(*(np.array_split(array, CORES) for array in given), strict=True)
    return np.concatenate(list(pool.map(functools.partial(walk, names, setting), shares)))


def _accurate(found: np.ndarray, reference: np.ndarray) -> float:
    return float(np.mean(abs(found - reference).max(1) <= ACCURACY * reference.max(1)))


def _tuned(
    solve: Callable[[Setting], np.ndarray], settings: Sequence[Setting], reference: np.ndarray
) -> tuple[Setting, float]:
    """The setting with the most accurate solves a second, and the share that are accurate."""
    results = []
    for setting in settings:
        accurate = _accurate(solve(setting), reference)  # which also builds the solver
        seconds = in_rounds({"": functools.partial(solve, setting)}, 1)[""][0]
        results.append((accurate / seconds, setting, accurate))
    return max(results)[1:]


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--points", "count", type=click.IntRange(min=100), default=30_000)
@click.option("--checked", type=click.IntRange(min=CORES), default=100, help="Points for a peer.")
@click.option("--rounds", type=click.IntRange(min=1), default=ROUNDS)
def main(count: int, checked: int, rounds: int) -> None:
    model, random, checked = (
        ji.load("finite-horizon"),
        np.random.default_rng(0),
        min(checked, count),
    )
    # The greatest reliability stays, as it would pass 1.
    spreads = dict.fromkeys(model.parameters, SCATTER) | {"max_reliability": 0.0}
    points = {
        name: model.parameters[name].value * random.uniform(1 - width, 1 + width, count)
        for name, width in spreads.items()
    }
    compile_at_once()
    began = time.perf_counter()
    swept = ji.sweep(model, points)
    first_seconds = time.perf_counter() - began
    found = np.where(swept.optimal, list(swept.variables.values()), np.nan).T[:checked]

    # Each worker has a core to itself, which threads of its linear algebra would fight over.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with ProcessPoolExecutor(CORES, mp_context=multiprocessing.get_context("spawn")) as pool:
        given = _for_peers(model, {name: column[:checked] for name, column in points.items()})
        solve = functools.partial(_on_every_core, pool, tuple(points), given)
        reference = solve(REFERENCE)
        jobs: dict[str, Callable[[], object]] = {"jaxinv": lambda: ji.sweep(model, points)}
        certified = f"defaults; {np.count_nonzero(swept.optimal):,} certified"
        facts = {"jaxinv": (count, _accurate(found, reference), certified)}
        for name, settings in PEERS.items():
            setting, accurate = _tuned(solve, settings, reference)
            jobs[name] = functools.partial(solve, setting)
            facts[name] = checked, accurate, f"{setting[1]}, tolerance {setting[2]:.0e}"
        seconds = in_rounds(jobs, rounds)

    rates = {name: size * share / seconds[name] for name, (size, share, _) in facts.items()}
    fastest = max((rates[name] for name in PEERS), key=np.median)
    click.echo(conditions("jax", "casadi"))
    click.echo(f"\n### `finite-horizon`, parameters scattered ±{SCATTER:.0%}\n")
    click.echo(
        "| solver | accurate solves a second | × fastest peer | accurate | points | setting |"
    )
    click.echo("| --- | ---: | ---: | ---: | ---: | --- |")
    for name, (size, share, words) in facts.items():
        figures = spread(rates[name]), spread(rates[name] / fastest), f"{share:.0%}", f"{size:,}"
        click.echo(f"| {' | '.join((name, *figures, words))} |")
    compiling = max(first_seconds - float(np.median(seconds["jaxinv"])), 0)
    click.echo(f"\njaxinv's first sweep took {rounded(compiling)} s more, to trace and compile.")


if __name__ == "__main__":
    main()
