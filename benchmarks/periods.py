"""Production smoothing with a variable and a constraint a period, beside CasADi's IPOPT.

The first solve is timed as a whole process, in units of `python -c "import jax"`. A later one has
new demands, as has IPOPT, which is timed with and without building its problem.
"""

import inspect
import itertools
import subprocess
import sys
from collections.abc import Callable
from typing import Any

import casadi
import click
import jax.numpy as jnp
import numpy as np

import jaxinv as ji
from benchmarks.machine import conditions
from benchmarks.spread import ROUNDS, in_rounds, spread


def demands(periods: int, seed: int) -> np.ndarray:
    season = 40 * np.sin(2 * np.pi * np.arange(periods) / 12)
    return 100 + season + np.random.default_rng(seed).normal(0, 5, periods)


def smoothing(periods: int) -> ji.Model:
    def stocks(x: Any, p: Any) -> Any:
        return 50 + jnp.cumsum(x.made - p.demand)

    def cost(x: Any, p: Any) -> Any:
        return (0.02 * x.made**2 + stocks(x, p)).sum() + 0.5 * (jnp.diff(x.made) ** 2).sum()

    return ji.Model(
        variables={"made": ji.Variable([100.0] * periods, 0, 130)},
        parameters={"demand": ji.Parameter(demands(periods, 0), per_item=False)},
        minimize=cost,
        constraints=lambda x, p: {"no_shortage": ji.at_least(stocks(x, p), 0)},
    )


def ipopt(periods: int) -> Callable[[np.ndarray], np.ndarray]:
    """Builds the same model, and gives a function from the demands to the plan."""
    made, demand = casadi.SX.sym("made", periods), casadi.SX.sym("demand", periods)
    stocks = 50 + casadi.cumsum(made - demand)
    cost = casadi.sum1(0.02 * made**2 + stocks) + 0.5 * casadi.sumsqr(casadi.diff(made))
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    problem = {"x": made, "p": demand, "f": cost, "g": stocks}
    solver = casadi.nlpsol("smoothing", "ipopt", problem, options)

    def solve(demand: np.ndarray) -> np.ndarray:
        found = solver(x0=100, p=demand, lbx=0, ubx=130, lbg=0)
        if not solver.stats()["success"]:
            raise SystemExit("IPOPT failed")
        return found["x"].full().ravel()

    return solve


def script(periods: int) -> str:
    """What a user would run, without this file's other imports."""
    imports = "from typing import Any\nimport jax.numpy as jnp, numpy as np, jaxinv as ji\n"
    solve = f"assert ji.solve(smoothing({periods})).optimal"
    return imports + inspect.getsource(demands) + inspect.getsource(smoothing) + solve


def row(periods: int, rounds: int) -> str:
    model, built = smoothing(periods), ipopt(periods)
    plans: dict[str, list[np.ndarray]] = {}

    def ours(demand: np.ndarray) -> np.ndarray:
        if not (found := ji.solve(model, {"demand": demand})).optimal:
            raise SystemExit(f"jaxinv ended as {found.status}")
        return found.variables["made"]

    def solving(name: str, solve: Callable[[np.ndarray], np.ndarray]) -> Callable[[], None]:
        solve(demands(periods, 0))
        seeds, plans[name] = itertools.count(1), []
        return lambda: plans[name].append(solve(demands(periods, next(seeds))))

    def running(code: str) -> Callable[[], object]:
        return lambda: subprocess.run([sys.executable, "-c", code], check=True)

    solvers = {"later": ours, "ipopt": lambda demand: ipopt(periods)(demand), "built": built}
    took = in_rounds({name: solving(name, solve) for name, solve in solvers.items()}, rounds)
    took |= in_rounds({"import": running("import jax"), "first": running(script(periods))}, rounds)
    figures = (
        took["first"] / took["import"],
        1000 * took["later"],
        took["later"] / took["ipopt"],
        took["later"] / took["built"],
    )
    gap = abs(np.array(plans["later"]) / plans["ipopt"] - 1).max()
    return f"| {periods} | {' | '.join(map(spread, figures))} | {gap:.0e} |"


@click.command(help=__doc__)
@click.argument("periods", nargs=-1, type=click.IntRange(2))
@click.option("--rounds", default=ROUNDS, type=click.IntRange(1))
def main(periods: tuple[int, ...], rounds: int) -> None:
    click.echo(conditions("jax", "casadi").splitlines()[0])
    click.echo(
        "\n| periods | first solve, × import jax | later solve, ms | × IPOPT, built and solved "
        "| × IPOPT, solved | plans differ by |\n|---:|---:|---:|---:|---:|---:|"
    )
    for count in periods or (12, 24, 50, 200):
        click.echo(row(count, rounds))


if __name__ == "__main__":
    main()
