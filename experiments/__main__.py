"""`python -m experiments [PAPER]... [--out FOLDER]`."""

import importlib
import sys
from pathlib import Path

import click

from experiments.solving import NotCertifiedError
from experiments.writing import write
from jaxinv import InputError

NAMES = (
    "unreliable-process",
    "preparation-time",
    "two-stage",
    "inspection-errors",
    "finite-horizon",
    "solvers",
)


@click.command(epilog=f"PAPER is one of {', '.join(NAMES)}. By default all of them run.")
@click.argument("papers", nargs=-1, type=click.Choice(NAMES), metavar="[PAPER]...")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="results",
    show_default=True,
    metavar="FOLDER",
    help="Where each paper gets a folder.",
)
def main(papers: tuple[str, ...], out: Path) -> None:
    """Regenerate the papers' tables, the data of their figures, and the comparison of solvers."""
    folders = {name: out / name for name in papers or NAMES}
    try:
        for folder in folders.values():
            folder.mkdir(parents=True, exist_ok=True)
        for name, folder in folders.items():
            click.echo(f"Running {name}", err=True)
            experiment = importlib.import_module(f"experiments.{name.replace('-', '_')}")
            click.echo(write(folder, experiment.TITLE, (step() for step in experiment.STEPS)))
    except OSError as error:
        _stop(f"cannot write {error.filename}: {error.strerror}", 2)
    except InputError as error:
        _stop(str(error), 2)
    except NotCertifiedError as error:
        _stop(f"no certified optimum for {error}", 1)


def _stop(message: str, status: int) -> None:
    click.echo(f"Error: {message}", err=True)
    sys.exit(status)


if __name__ == "__main__":
    main(prog_name="python -m experiments")
