"""Reads a sweep's table back, finished or not, and picks rows that stand for all of it."""

import csv
import heapq
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxinv.files.sweeps.parquet import MAGIC

# Limits on each of the three groups in a sample. A wide table, slow to solve, gives fewer rows.
_FEWEST_ROWS, _MOST_ROWS, _MOST_CELLS = 8, 256, 2**18
_CELLS_A_READ = 2**21


class StoredTable(NamedTuple):
    """The first `size` bytes of `file`, and for unfinished Parquet the `footer` that they lack."""

    file: Path
    is_csv: bool
    size: int
    footer: bytes | None = None

    def names(self) -> list[str]:
        if not self.is_csv:
            return self._metadata().schema.names
        with self.file.open(encoding="utf-8", errors="replace", newline="") as file:
            return next(csv.reader(file))

    def batches(self, types: Mapping[int, type]) -> Iterator[dict[int, np.ndarray]]:
        """The columns at the places in `types`, a stretch of rows at a time."""
        import pyarrow.csv
        import pyarrow.parquet

        width = len(self.names())
        with pyarrow.OSFile(str(self.file)) as file:
            if self.is_csv:
                # A read must hold a whole line.
                size, places = 2**23 + 256 * width, [str(place) for place in range(width)]
                kinds = {str(place): pyarrow.from_numpy_dtype(t) for place, t in types.items()}
                batches = pyarrow.csv.open_csv(
                    file.get_stream(0, self.size),
                    pyarrow.csv.ReadOptions(
                        block_size=size, column_names=places, skip_rows_after_names=1
                    ),
                    pyarrow.csv.ParseOptions(newlines_in_values=True),
                    pyarrow.csv.ConvertOptions(column_types=kinds, include_columns=list(kinds)),
                )
                columns = (batch.columns for batch in batches)
            else:
                table = pyarrow.parquet.ParquetFile(file, metadata=self._metadata())
                columns = (
                    [batch.column(place) for place in types]
                    for group in range(table.num_row_groups)
                    for batch in table.iter_batches(max(_CELLS_A_READ // width, 1), [group])
                )
            for own in columns:
                yield {
                    place: column.to_numpy(zero_copy_only=False)
                    for place, column in zip(types, own, strict=True)
                }

    def _metadata(self) -> Any:
        import pyarrow.parquet

        source = self.file if self.footer is None else pyarrow.BufferReader(MAGIC + self.footer)
        return pyarrow.parquet.read_metadata(source)


def sample(
    table: StoredTable, types: Mapping[int, type], optimal: int
) -> dict[int, dict[int, np.generic]]:
    """Certified rows, by their number from 0; `optimal` is the place of the column that says so.

    Some are spread over the table, one stands for each set of binding constraints, and the others
    hold the least and the most of a column. Memory does not grow with the table.
    """
    most = int(np.clip(_MOST_CELLS // len(types), _FEWEST_ROWS, _MOST_ROWS))
    flags = [place for place, kind in types.items() if kind is bool]
    numbers = [place for place in types if place not in flags]
    numbers = numbers[:: -(-2 * len(numbers) // most)]
    spread: list[tuple[float, int]] = []
    patterns: dict[bytes, int] = {}
    extremes: dict[tuple[int, int], tuple[float, int]] = {}
    rows: dict[int, dict[int, np.generic]] = {}
    start = 0
    for batch in table.batches(types):
        (own,) = np.nonzero(batch[optimal])
        first, start = start, start + len(batch[optimal])
        if not own.size:
            continue
        # Multiples of the golden ratio fall evenly, and in step with no axis of a grid.
        lots = (first + own) * 0.6180339887498949 % 1
        drawn = np.argpartition(lots, min(most, own.size) - 1)[:most]
        spread = heapq.nsmallest(most, spread + [(lots[n], int(first + own[n])) for n in drawn])
        bits = np.packbits(np.column_stack([batch[place][own] for place in flags]), axis=1)
        for n in np.unique(bits.view(f"V{bits.shape[1]}"), return_index=True)[1]:
            if len(patterns) < most:
                patterns.setdefault(bits[n].tobytes(), int(first + own[n]))
        for place, sign in ((place, sign) for place in numbers for sign in (1, -1)):
            values = sign * batch[place][own]
            n = np.where(np.isnan(values), np.inf, values).argmin()
            if values[n] < extremes.get((place, sign), (np.inf,))[0]:
                extremes[place, sign] = values[n], int(first + own[n])
        picked = {*patterns.values(), *(row for _, row in (*spread, *extremes.values()))}
        rows = {
            row: rows.get(row) or {place: batch[place][row - first] for place in types}
            for row in sorted(picked)
        }
    return rows
