"""Time batched differential evolution beside SciPy's vectorised one, on `two-stage`.

Both run rand/1/bin with the paper's settings for the same number of generations, from the same box,
with no polish and on every core.
"""

import functools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import click
import jax
import numpy as np
from scipy import optimize

import jaxinv as ji
from benchmarks import formulas
from benchmarks.machine import conditions
from benchmarks.measure import set_up
from benchmarks.problem import CORES
from benchmarks.spread import in_rounds, spread

POPULATION, MUTATION, CROSSOVER = 100, 0.5, 0.5
BOX = (0.0, 2.0)
OPTIMUM, ACCURACY = 1418.276615, 1e-6


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--generations", type=click.IntRange(min=1), default=300)
@click.option("--runs", type=click.IntRange(min=20), default=400, help="SciPy gets a twentieth.")
def main(generations: int, runs: int) -> None:
    jax.config.update("jax_enable_compilation_cache", False)
    click.echo(conditions("jax", "evosax", "scipy"))
    model = ji.load("two-stage")
    data = {name: np.ravel(parameter.value) for name, parameter in model.parameters.items()}
    method = ji.DifferentialEvolution(
        population=POPULATION, mutation=MUTATION, crossover=CROSSOVER, tolerance=0, polish=False
    )

    def ours() -> np.ndarray:
        box = dict.fromkeys(model.variables, BOX)
        found = ji.multistart(
            model, starts=runs, method=method, box=box, max_iterations=generations
        )
        assert (found.runs.iterations == generations).all()
        return found.runs.objective

    with ProcessPoolExecutor(CORES, mp_context=multiprocessing.get_context("spawn")) as pool:

        def theirs(penalises: bool) -> np.ndarray:
            one = functools.partial(_scipy_run, data, generations, penalises)
            return np.array(list(pool.map(one, range(max(runs // 20, CORES)))))

        peers = {
            "SciPy, with a penalty": functools.partial(theirs, True),
            "SciPy, with NonlinearConstraint": functools.partial(theirs, False),
        }
        jobs = {"jaxinv, with the certificate": ours, **peers}
        first = {name: set_up(job) for name, job in jobs.items()}
        times = in_rounds(jobs)
    rates = {name: len(first[name][1]) / seconds for name, seconds in times.items()}
    fastest_peer = max((rates[name] for name in peers), key=np.median)
    click.echo(f"\n| solver | runs a second | × SciPy | within {ACCURACY:g} | set-up (s) |")
    click.echo("|---|---:|---:|---:|---:|")
    for name, (setup, objectives) in first.items():
        share = np.mean(abs(objectives / OPTIMUM - 1) <= ACCURACY)
        figures = f"{spread(rates[name])} | {spread(rates[name] / fastest_peer)}"
        click.echo(f"| {name} | {figures} | {share:.0%} | {setup:.1f} |")


def _scipy_run(data: dict[str, np.ndarray], generations: int, penalises: bool, seed: int) -> float:
    def terms(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cost, rows = formulas.two_stage(np, {"start_time": x[:2], "stop_time": x[2:]}, data)
        return cost, np.array(rows)

    def objective(x: np.ndarray) -> np.ndarray:
        cost, rows = terms(x)
        violation = np.maximum(rows, 0).sum(0)
        return np.where(violation > 0, 1e6 * (1 + violation), np.nan_to_num(cost, nan=1e6))

    limits = optimize.NonlinearConstraint(lambda x: terms(x)[1], -np.inf, 0)
    with np.errstate(all="ignore"):
        found = optimize.differential_evolution(
            objective,
            [BOX] * 4,
            strategy="rand1bin",
            popsize=POPULATION // 4,
            mutation=MUTATION,
            recombination=CROSSOVER,
            maxiter=generations,
            tol=0,
            polish=False,
            vectorized=True,
            updating="deferred",
            constraints=() if penalises else limits,
            rng=seed,
        )
    assert found.nit == generations
    return -found.fun


if __name__ == "__main__":
    main()
