"""Time `two-stage` with many different items and a binding budget, beside CasADi with IPOPT.

Both start from the model's own start. IPOPT gets sparse exact derivatives and the loosest tolerance
at which its objective is within 1e-7 of its own tightest.
"""

import functools
import resource
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import casadi
import click
import jax
import numpy as np

import jaxinv as ji
from benchmarks import formulas
from benchmarks.machine import conditions
from benchmarks.measure import set_up, timed
from benchmarks.process_peers import IPOPT_VARIANTS
from benchmarks.spread import in_rounds, spread
from benchmarks.steady import compile_at_once
from jaxinv.model import Values

ACCURACY = 1e-7
BUDGET_AN_ITEM = 400.0


class Entrant(NamedTuple):
    name: str
    items: int
    run: Callable[[], object]
    setup_seconds: float
    objective: float


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--items", default=10_000, help="jaxinv also gets ten times as many.")
def main(items: int) -> None:
    jax.config.update("jax_enable_compilation_cache", False)
    compile_at_once()
    click.echo(conditions("jax", "casadi"))
    model, entrants = ji.load("two-stage"), []
    for count in (items, 10 * items):
        run = functools.partial(ji.solve, model, plant(model, count))
        setup, found = set_up(run)
        assert found.optimal and found.binding["budget"]
        entrants.append(Entrant("jaxinv, certified", count, run, setup, found.objective))
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    entrants.append(_ipopt(model, plant(model, items)))
    times = list(in_rounds({f"{each.name} {each.items}": each.run for each in entrants}).values())

    click.echo("\n| solver | items | seconds | × the first | set-up (s) | objective |")
    click.echo("|---|---:|---:|---:|---:|---:|")
    for (name, count, _, setup, objective), seconds in zip(entrants, times, strict=True):
        figures = f"{spread(seconds)} | {spread(seconds / times[0])} | {setup:.1f}"
        click.echo(f"| {name} | {count:,} | {figures} | {objective:.12g} |")
    difference = abs(entrants[-1].objective / entrants[0].objective - 1)
    click.echo(f"\nThe objectives differ by {difference:.0e} of their size.")
    click.echo(f"jaxinv's peak memory was {peak:.2f} GB.")


def plant(model: ji.Model, items: int) -> dict[str, Any]:
    """The example's two items in turn, with costs and demand scattered by ±20%."""
    random, values = np.random.default_rng(0), {"budget": BUDGET_AN_ITEM * items}
    for name, parameter in model.parameters.items():
        if parameter.per_item:
            # Scattering the machines and their rates would make the second stage outrun the first.
            scatter = 0.0 if name.startswith(("machines", "rate")) else 0.2
            factors = random.uniform(1 - scatter, 1 + scatter, items)
            values[name] = np.resize(parameter.value, items) * factors
    return values


def _ipopt(model: ji.Model, values: dict[str, Any]) -> Entrant:
    """At its fastest setting that is accurate."""
    items = len(values["markup"])
    start = np.concatenate([v.start(Values("parameter", values)) for v in model.variables.values()])
    x = casadi.SX.sym("x", 2 * items)
    # One "item" of the formula is a vector of all of them, so its sums are left to do.
    costs, (backlog, spent) = formulas.two_stage(
        casadi,
        {"start_time": [x[:items]], "stop_time": [x[items:]]},
        {name: [casadi.DM(value)] for name, value in values.items()},
    )
    limits = casadi.vertcat(backlog, items * (casadi.sum1(spent + 1) - 1))
    nlp = {"x": x, "f": casadi.sum1(costs), "g": limits}

    def built(variant: str, tolerance: float, derivatives: dict[str, Any]) -> Any:
        options = {"tol": tolerance, "print_level": 0, "sb": "yes", **IPOPT_VARIANTS[variant]}
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        return casadi.nlpsol("plant", "ipopt", nlp, {"ipopt": options, **quiet, **derivatives})

    def profit(solver: Any) -> float:
        found = solver(x0=start, lbx=0, ubg=0)
        return -float(found["f"]) if solver.stats()["success"] else np.nan

    setup, tight = timed(built, "small first barrier", 1e-10, {})
    reference = profit(tight)
    names = ("grad_f", "jac_g", "hess_lag")
    own = ("nlp_grad_f", "nlp_jac_g", "nlp_hess_l")
    derivatives = dict(zip(names, map(tight.get_function, own), strict=True))
    results = []
    for variant in IPOPT_VARIANTS:
        for digits in range(2, 11):
            solver = built(variant, 10.0**-digits, derivatives)
            seconds, objective = timed(profit, solver)
            if abs(objective / reference - 1) <= ACCURACY:
                run = functools.partial(profit, solver)
                results.append((seconds, Entrant("CasADi IPOPT", items, run, setup, objective)))
                break
    return min(results, key=lambda result: result[0])[1]


if __name__ == "__main__":
    main()
