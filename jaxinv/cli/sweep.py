"""`jaxinv sweep`: solve at every point of a grid, and write the table."""

import time
from collections import Counter
from pathlib import Path
from typing import Any

import click
import numpy as np

import jaxinv
from jaxinv.analysis.sweep import sweep_chunks
from jaxinv.cli import layout, options
from jaxinv.cli.program import Command, results_only
from jaxinv.cli.progress import Progress
from jaxinv.files.sweep_table import sweep_table
from jaxinv.files.targets import load
from jaxinv.solvers.status import Status


@click.command(
    cls=Command,
    help=(
        f"Solve and certify at every point of a grid.\n\n{options.TARGET_HELP}\n\n"
        "The table has a row a point, with the last --grid varying fastest. An invalid or failed "
        "point is a row with its status."
    ),
    examples=[
        "jaxinv sweep two-stage --grid budget=500:1500:101 --out budget.csv",
        "jaxinv sweep preparation-time --grid base_demand=150:450:1000 \\",
        "    --grid unit_cost=12.5:37.5:1000 --out grid.parquet",
    ],
)
@options.target
@options.axes
@options.settings
@options.method
@click.option(
    "--out",
    type=click.Path(path_type=Path, readable=False),
    required=True,
    metavar="FILE.parquet|FILE.csv",
    help="The table to write.",
)
def sweep(
    target: str,
    axes: dict[str, np.ndarray],
    settings: dict[str, Any],
    method: str,
    search: dict[str, Any],
    out: Path,
) -> None:
    chosen = options.chosen_method(method, search)
    began = time.perf_counter()
    counts: Counter[str] = Counter()
    at_edge = 0
    with results_only():
        model = load(target)
        grid = jaxinv.grid(**axes)
        with sweep_table(out) as append, Progress(len(grid)) as progress:
            for points, solution in sweep_chunks(model, grid, settings, method=chosen):
                append(points, solution)
                counts.update(solution.status.counts())
                if solution.integer_search is not None:
                    at_edge += int(np.sum(solution.integer_search.at_edge))
                progress.advance(len(solution.objective))
    click.echo(_summary(counts, at_edge, out, time.perf_counter() - began))


def _summary(counts: Counter[str], at_edge: int, out: Path, seconds: float) -> str:
    names = [name for name in Status.NAMES if counts[name] or name == "optimal"]
    tallies = layout.table([(name, f"{counts[name]:,}") for name in names], "<>")
    lines = []
    for name, tally in zip(names, tallies, strict=True):
        lines.append(tally)
        if name != "optimal":
            remedy = Status(Status.NAMES.index(name)).message
            lines += [layout.INDENT + line for line in layout.paragraph(remedy)]
    if at_edge:
        lines += layout.paragraph(
            f"At {layout.counted(at_edge, 'point')} the best whole value lies at the edge of the "
            "range searched. Give the variable wider bounds, or a start nearer its best value."
        )
    points = layout.counted(counts.total(), "point")
    return layout.page((f"Wrote {points} to {out} in {seconds:.1f} s", lines))
