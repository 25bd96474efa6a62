"""`jaxinv solve`: find and certify one optimum."""

import contextlib
import sys
from pathlib import Path
from typing import Any

import click

import jaxinv
from jaxinv.cli import options
from jaxinv.cli.program import NOT_CERTIFIED, Command, results_only
from jaxinv.cli.solution_json import solution_json
from jaxinv.cli.solution_text import solution_text
from jaxinv.errors import InputError
from jaxinv.files.atomic import atomic_write
from jaxinv.files.targets import load


@click.command(
    cls=Command,
    help=f"Find a model's optimum, and certify it.\n\n{options.TARGET_HELP}",
    examples=[
        "jaxinv solve preparation-time",
        "jaxinv solve two-stage --set budget=1000 --set base_demand=160,130",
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
            if file is not None:
                file.write(f"{solution_json(solution)}\n".encode())
    click.echo(solution_json(solution) if as_json else solution_text(target, model, solution))
    if not solution.optimal:
        sys.exit(NOT_CERTIFIED)
