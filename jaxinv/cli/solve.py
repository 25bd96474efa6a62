"""`jaxinv solve`: find and certify one optimum."""

import contextlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import jaxinv
from jaxinv.cli import options
from jaxinv.cli.program import NOT_CERTIFIED, Command, results_only
from jaxinv.cli.solution_json import solution_json
from jaxinv.cli.solution_text import solution_text
from jaxinv.errors import InputError
from jaxinv.files.atomic import atomic_write
from jaxinv.files.targets import load

if TYPE_CHECKING:
    from jaxinv.treatments import Remark


@click.command(
    cls=Command,
    help=f"Find a model's optimum, and certify it.\n\n{options.TARGET_HELP}",
    examples=[
        "jaxinv solve preparation-time",
        "jaxinv solve two-stage --set budget=1000 --set base_demand=160,130",
        "jaxinv solve two-stage/fuzzy --set possibility_weight=1",
        "jaxinv solve my.py:model --out policy.json",
    ],
)
@options.target
@options.settings
@options.method
@click.option(
    "--out",
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE.json",
    help="Also save the whole result.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the whole result as one JSON object.")
def solve(
    target: str, settings: dict[str, Any], method: str, out: Path | None, as_json: bool
) -> None:
    if out is not None and out.suffix.lower() != ".json":
        raise InputError(f"cannot write {out}: its name must end in .json")
    with results_only():
        model = load(target)
        with contextlib.nullcontext() if out is None else atomic_write(out) as file:
            solution = jaxinv.solve(model, settings, method=method)
            remarks = _remarks(model, solution, settings)
            if file is not None:
                file.write(f"{solution_json(solution, remarks)}\n".encode())
    if as_json:
        click.echo(solution_json(solution, remarks))
    else:
        click.echo(solution_text(target, model, solution, remarks))
    if not solution.optimal:
        sys.exit(NOT_CERTIFIED)


def _remarks(
    model: jaxinv.Model, solution: jaxinv.Solution, settings: dict[str, Any]
) -> dict[str, "Remark"]:
    if not model._remarks:  # a crisp solve does not wait for the import below
        return {}
    from jaxinv.treatments import explain

    return explain(model, solution, settings)
