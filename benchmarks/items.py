"""Time `two-stage` with many different items and a binding budget, beside CasADi with IPOPT.

Both start from the model's own start. IPOPT gets sparse exact derivatives and the loosest tolerance
at which its objective is within 1e-7 of its own tightest.
"""

import resource
import sys
from typing import Any

import casadi
import click
import jax
import numpy as np

import jaxinv as ji
from benchmarks import formulas
from benchmarks.machine import conditions
from benchmarks.measure import REPEATS, timed
from benchmarks.process_peers import IPOPT_VARIANTS
from jaxinv.model import Values

ACCURACY = 1e-7
BUDGET_AN_ITEM = 400.0


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--items", default=10_000, help="jaxinv also gets ten times as many.")
def main(items: int) -> None:
    jax.config.update("jax_enable_compilation_cache", False)
    click.echo(conditions("jax", "casadi"))
    model, rows = ji.load("two-stage"), []
    for count in (items, 10 * items):
        values = plant(model, count)
        # The first solves run uncompiled, so the set-up is the longest wait among them.
        first = max(timed(ji.solve, model, values)[0] for _ in range(12))
        found = ji.solve(model, values)
        seconds = min(timed(ji.solve, model, values)[0] for _ in range(2 * REPEATS))
        assert found.optimal and found.binding["budget"]
        rows.append(("jaxinv, certified", count, seconds, first - seconds, found.objective))
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    rows.append(("CasADi IPOPT", items, *_ipopt(model, plant(model, items))))

    click.echo("\n| solver | items | seconds | × the first | set-up (s) | objective |")
    click.echo("|---|---:|---:|---:|---:|---:|")
    for name, count, seconds, setup, objective in rows:
        figures = f"{seconds:.3f} | {seconds / rows[0][2]:.1f} | {setup:.1f} | {objective:.12g}"
        click.echo(f"| {name} | {count:,} | {figures} |")
    click.echo(f"\nThe objectives differ by {abs(rows[2][4] / rows[0][4] - 1):.0e} of their size.")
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


def _ipopt(model: ji.Model, values: dict[str, Any]) -> tuple[float, float, float]:
    """The seconds of its best setting, those of set-up, and the objective."""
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
                repeats = (timed(profit, solver)[0] for _ in range(REPEATS - 1))
                results.append((min(seconds, *repeats), setup, objective))
                break
    return min(results)


if __name__ == "__main__":
    main()
