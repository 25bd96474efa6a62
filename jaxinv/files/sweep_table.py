"""A sweep's table, streamed to Parquet or CSV a chunk at a time."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, BinaryIO

import jax
import numpy as np

from jaxinv.analysis.points import Columns
from jaxinv.errors import InputError
from jaxinv.files.atomic import atomic_write
from jaxinv.solvers.solution import Solution
from jaxinv.solvers.status import Status

_Chunk = tuple[Columns, Solution]

SUFFIXES = (".parquet", ".csv")
_RESULT_COLUMNS = ("objective", "optimal", "status")
# A write is a Parquet row group, and many small ones are slow both to write and to read.
_CELLS_A_WRITE = 2**19


@contextlib.contextmanager
def sweep_table(path: Path) -> Iterator[Callable[[Columns, Solution], None]]:
    """A function that appends points and their solutions to the table, which appears on exit.

    Another thread writes while the caller solves the next points.
    """
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"cannot write {path}: its name must end in {' or '.join(SUFFIXES)}")
    with (
        atomic_write(path) as file,
        contextlib.closing(_Writer(file, suffix)) as writer,
        ThreadPoolExecutor(max_workers=1) as thread,
    ):
        # Loading pyarrow here hides it behind the solver's compilation.
        pending: Future[Any] = thread.submit(_load_arrow)

        gathered: list[_Chunk] = []
        cells = 0

        def hand_over() -> None:
            nonlocal pending, gathered, cells
            pending.result()  # raises the writer's errors, and keeps chunks from piling up
            pending = thread.submit(writer.write, gathered)
            gathered, cells = [], 0

        def append(points: Columns, solution: Solution) -> None:
            nonlocal cells
            gathered.append((points, solution))
            cells += sum(c.size for c in (*points.values(), *solution.variables.values()))
            if cells >= _CELLS_A_WRITE:
                hand_over()

        yield append
        if gathered:
            hand_over()
        pending.result()


class _Writer:
    """Opens with the first chunk, which settles the columns."""

    def __init__(self, file: BinaryIO, suffix: str) -> None:
        self._file = file
        self._suffix = suffix
        self._arrow_writer: Any = None

    def write(self, chunks: list[_Chunk]) -> None:
        points, solution = jax.tree.map(lambda *parts: np.concatenate(parts), *chunks)
        points = {name: points[name] for name in chunks[0][0]}  # JAX sorts a dictionary's names
        batch = _record_batch(points, solution)
        if self._arrow_writer is None:
            self._arrow_writer = self._open(batch.schema, varied=batch.schema.names[: len(points)])
        self._arrow_writer.write_batch(batch)

    def close(self) -> None:
        if self._arrow_writer is not None:
            self._arrow_writer.close()

    def _open(self, schema: Any, varied: list[str]) -> Any:
        arrow = _load_arrow()
        if self._suffix == ".csv":
            return arrow.csv.CSVWriter(self._file, schema)
        # Results are floats that never repeat: trying a dictionary or a compressor on them takes
        # most of the time and saves nothing. A grid's own columns compress well.
        return arrow.parquet.ParquetWriter(
            self._file,
            schema,
            use_dictionary=["status"],
            compression=dict.fromkeys([*varied, "optimal"], "snappy"),
            write_statistics=[*varied, "optimal"],
            write_batch_size=65_536,
        )


def _load_arrow() -> Any:
    import pyarrow
    import pyarrow.csv
    import pyarrow.parquet

    return pyarrow


def _record_batch(points: Columns, solution: Solution) -> Any:
    arrow = _load_arrow()
    columns = {}
    for name, values in {**points, **solution.variables}.items():
        if values.ndim > 1:
            for item, entries in enumerate(values.reshape(len(values), -1).T, start=1):
                columns[f"{name}[{item}]"] = _arrow_array(entries)
        elif name in _RESULT_COLUMNS:
            raise InputError(f"a sweep's table has its own column {name!r}; rename the model's")
        else:
            columns[name] = _arrow_array(values)
    codes = _arrow_array(solution.status.code)
    columns["objective"] = _arrow_array(solution.objective)
    columns["optimal"] = _arrow_array(solution.optimal)
    columns["status"] = arrow.DictionaryArray.from_arrays(codes, _status_names())
    fields = [arrow.field(name, column.type, nullable=False) for name, column in columns.items()]
    return arrow.RecordBatch.from_arrays(list(columns.values()), schema=arrow.schema(fields))


# Arrays are built from buffers because `pyarrow.array` imports pandas wherever it is installed,
# which takes longer than writing a million rows.


def _arrow_array(values: np.ndarray) -> Any:
    arrow = _load_arrow()
    values = np.ascontiguousarray(values)
    data = np.packbits(values, bitorder="little") if values.dtype == bool else values
    kind = arrow.from_numpy_dtype(values.dtype)
    return arrow.Array.from_buffers(kind, len(values), [None, arrow.py_buffer(data)])


def _status_names() -> Any:
    arrow = _load_arrow()
    names = [name.encode() for name in Status.NAMES]
    offsets = np.cumsum([0, *map(len, names)], dtype=np.int32)
    buffers = [None, arrow.py_buffer(offsets), arrow.py_buffer(b"".join(names))]
    return arrow.Array.from_buffers(arrow.string(), len(names), buffers)
