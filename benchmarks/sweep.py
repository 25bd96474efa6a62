"""Time `ji.sweep` beside its peers, and print a Markdown table a case.

Every solver starts from the model's own start, on every core. A peer runs at the loosest tolerance
that brings a sample of the points within 1e-6 of a tight IPOPT reference. With the `cuda` extra,
jaxinv, optimistix and the Newton loop run on the GPU.
"""

import functools
import multiprocessing
import os
from concurrent.futures import Executor, ProcessPoolExecutor

import click
import jax
import numpy as np

from benchmarks import jax_peers, process_peers
from benchmarks.cases import CASES, Case
from benchmarks.machine import conditions
from benchmarks.measure import ACCURACY, Entrant, Peer, Reference, enter_jaxinv, enter_peer
from benchmarks.problem import CORES
from benchmarks.spread import in_rounds, spread
from benchmarks.steady import compile_at_once

YARDSTICK = "bare Newton"


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--case", "names", type=click.Choice(list(CASES)), multiple=True, default=list(CASES))
@click.option(
    "--points",
    type=click.IntRange(min=100),
    default=1_000_000,
    help="Points in a sweep; the budget case has a quarter as many.",
)
@click.option(
    "--checked",
    type=click.IntRange(min=2 * CORES),
    default=max(200, 25 * CORES),
    help="Points compared with the reference.",
)
@click.option("--seconds", default=0.4, help="Length of one timed run of a slow peer.")
def main(names: tuple[str, ...], points: int, checked: int, seconds: float) -> None:
    jax.config.update("jax_enable_compilation_cache", False)  # so that set-up includes compiling
    compile_at_once()
    click.echo(conditions("jax", "casadi", "scipy", "optimistix"))
    click.echo(
        f"Only accurate solves count: those with every variable within {ACCURACY:g} of the "
        "reference, relative to the largest variable."
    )
    # Each worker has a core to itself, which threads of its linear algebra would fight over.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with ProcessPoolExecutor(CORES, mp_context=multiprocessing.get_context("spawn")) as pool:
        for name in names:
            case = CASES[name](points)
            reference, binding = _reference(pool, case, checked)
            entrants = [enter_jaxinv(case, reference)]
            for peer in _peers(pool, case):
                click.echo(f"{name}: {peer.name}", err=True)
                entrants.append(enter_peer(peer, case, reference, seconds))
            times = in_rounds({entrant.name: entrant.run for entrant in entrants})
            click.echo(f"\n### {case.title}\n")
            if case.constrained:
                click.echo(f"The budget binds at {binding:.1%} of the checked points.\n")
            click.echo(_table(entrants, times))


def _reference(pool: Executor, case: Case, checked: int) -> tuple[Reference, float]:
    """The reference, and the share of its points at which the last constraint binds."""
    order = np.random.default_rng(1).permutation(case.batch.size)
    sample = case.batch.take(order[:checked])
    found = process_peers.on_every_core(pool, process_peers.reference, case.problem, sample)
    return Reference(order, found[:-1]), float(np.mean(found[-1] > -1e-8))


def _peers(pool: Executor, case: Case) -> list[Peer]:
    def pooled(solve: object) -> functools.partial:
        return functools.partial(process_peers.on_every_core, pool, solve, case.problem)

    def decades(loosest: int, tightest: int) -> list[float]:
        return [10.0**-digits for digits in range(loosest, tightest + 1)]

    peers = [
        Peer(
            "CasADi sqpmethod, qrqp",
            pooled(process_peers.sqp),
            list(process_peers.SQP_VARIANTS),
            decades(2, 8),
        ),
        Peer(
            "CasADi IPOPT",
            pooled(process_peers.ipopt),
            list(process_peers.IPOPT_VARIANTS),
            decades(3, 9),
        ),
        Peer(
            "SciPy SLSQP",
            pooled(process_peers.slsqp),
            ["plain objective", "scaled objective"],
            decades(7, 15),
        ),
    ]
    if not case.constrained:
        for form, tuned in (("in blocks on every core", True), ("plain vmap", False)):
            solve = jax_peers.bfgs(case.problem, tuned)
            peers.append(Peer(f"optimistix BFGS, {form}", solve, [""], decades(3, 10)))
        peers.append(Peer(YARDSTICK, jax_peers.newton(case.problem), [""], decades(2, 8)))
    return peers


def _table(entrants: list[Entrant], times: dict[str, np.ndarray]) -> str:
    """Each ratio is taken within a round, so that a change of load falls on both sides of it."""
    rates = {entrant.name: entrant.rates(times[entrant.name]) for entrant in entrants}
    in_order = sorted(entrants, key=lambda entrant: -np.median(rates[entrant.name]))

    def ratio(name: str) -> str:
        return spread(rates["jaxinv"] / rates[name]) if name != "jaxinv" and rates[name][0] else "-"

    figures = ["solves a second", "jaxinv ÷ it", "accurate", "worst error", "set-up (s)", "points"]
    rows = [["solver", *figures, "setting"], ["---", *["---:"] * len(figures), "---"]]
    rows += [
        [
            entrant.name,
            spread(rates[entrant.name]),
            ratio(entrant.name),
            f"{entrant.accurate:.1%}",
            f"{entrant.errors.max():.0e}",
            f"{entrant.setup_seconds:.2f}",
            f"{entrant.points:,}",
            entrant.setting,
        ]
        for entrant in in_order
    ]
    fastest = next(each.name for each in in_order if each.name not in ("jaxinv", YARDSTICK))
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return f"{table}\n\njaxinv is {ratio(fastest)} times as fast as the fastest peer, {fastest}."


if __name__ == "__main__":
    main()
