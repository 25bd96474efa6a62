"""`sweep_to_file`: a sweep of any size, streamed to a table that a later run can finish."""

import contextlib
import functools
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from jaxinv.analysis.job import Job, Rows
from jaxinv.analysis.points import Points, as_points
from jaxinv.arrays import Numeric
from jaxinv.errors import InputError
from jaxinv.files.atomic import cannot_write
from jaxinv.files.sweeps.columns import Labels
from jaxinv.files.sweeps.journal import journal_for, remove_stale_journal
from jaxinv.files.sweeps.recheck import Recheck
from jaxinv.files.sweeps.record import record_of
from jaxinv.files.sweeps.table import Destination, TableWriter, Tally
from jaxinv.model import Model
from jaxinv.solvers import Method


class Stored(NamedTuple):
    """`earlier` counts the rows that an earlier run had stored, and `rechecked` those compared."""

    tally: Tally
    earlier: int
    rechecked: int
    was_finished: bool = False


def sweep_to_file(
    model: Model,
    points: Points | Mapping[str, Numeric],
    path: str | os.PathLike[str],
    parameters: Mapping[str, Numeric] | None = None,
    *,
    method: Method = "grg",
    max_iterations: int | None = None,
    outputs: bool = False,
    multipliers: bool = False,
    overwrite: bool = False,
    cluster: str | None = None,
) -> dict[str, int]:
    """`sweep`, into a Parquet or CSV file. Returns how often each status occurs.

    The same call resumes an unfinished sweep, and leaves a finished one as it is.

    Args:
        outputs, multipliers: whether to add the model's outputs and shadow prices as columns.
        overwrite: whether to replace a file at `path`, and another sweep's unfinished work.
        cluster: the address of a Dask scheduler, whose workers then solve the points.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a sweep's file is a path, not {type(path).__name__}")
    fields = table_fields(outputs, multipliers)
    job = Job(model, as_points(points), parameters or {}, method, max_iterations, fields)
    tally = store(job, Path(path), {}, overwrite, cluster).tally
    if tally.at_edge:
        warnings.warn(
            f"at {tally.at_edge:,} of the points the best whole value lies at the edge of the "
            "range searched",
            stacklevel=2,
        )
    return tally.counts


def table_fields(outputs: bool, multipliers: bool) -> tuple[str, ...]:
    extra = ("outputs",) * bool(outputs) + ("multipliers",) * bool(multipliers)
    return ("variables", "objective", "status", "binding", *extra)


def store(
    job: Job,
    path: Path,
    labels: Labels,
    overwrite: bool,
    cluster: str | None,
    on_start: Callable[[int], None] = lambda rows: None,
    on_rows: Callable[[int], None] = lambda rows: None,
) -> Stored:
    """`on_start` is told how many rows were there already, and `on_rows` of each new batch."""
    destination = Destination(path)
    with contextlib.ExitStack() as stack:
        if cluster is not None:
            from jaxinv.analysis.cluster import connected, solve_on

            client = stack.enter_context(connected(cluster))
        plan = job.plan()
        record = record_of(job, labels)
        recheck = Recheck(job, labels, record)
        try:
            remove_stale_journal(destination.file)
            if not overwrite and (tally := destination.finished(recheck)):
                return Stored(tally, len(job.points), recheck.rows, was_finished=True)
            judge = functools.partial(destination.unfinished, recheck)
            journal = stack.enter_context(journal_for(destination.file, record, judge, overwrite))
            if not overwrite:
                destination.check_untouched()  # by a run that ended before the lock was taken
        except OSError as error:
            raise cannot_write(path, error) from error
        table = TableWriter(destination, journal, record, labels)
        earlier = table.rows
        on_start(earlier)

        def counted(stream: Iterator[Rows]) -> Iterator[Rows]:
            for rows in stream:
                yield rows
                on_rows(len(rows[1].objective))

        try:
            if earlier < len(job.points):
                if cluster is None:
                    stream = job.solve_here(plan, earlier)
                else:
                    stream = solve_on(client, job, plan, earlier)
                with contextlib.closing(stream):
                    table.write(counted(stream))
            return Stored(table.finish(overwrite), earlier, recheck.rows)
        except OSError as error:
            raise cannot_write(path, error, _kept(table.rows)) from error
        except InputError as error:
            raise InputError(f"{error}{_kept(table.rows)}") from error


def _kept(rows: int) -> str:
    return f". The {rows:,} finished rows are kept, and the same sweep resumes" if rows else ""
