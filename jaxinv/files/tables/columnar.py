"""Tables that come as typed columns: Parquet, pandas and Polars frames, and dictionaries."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxinv.errors import InputError
from jaxinv.files.tables.headers import Names
from jaxinv.files.tables.table import MAX_UNPACKED_BYTES, Table, check_size, is_blank


def read_parquet(place: str, content: bytes, names: Names) -> Table:
    import pyarrow
    import pyarrow.parquet

    try:
        metadata = pyarrow.parquet.read_metadata(pyarrow.BufferReader(content))
        check_size(metadata.num_rows, metadata.num_columns)
        groups = [metadata.row_group(n) for n in range(metadata.num_row_groups)]
        values = sum(g.column(n).num_values for g in groups for n in range(g.num_columns))
        if max(8 * values, sum(g.total_byte_size for g in groups)) > MAX_UNPACKED_BYTES:
            raise InputError(f"a table may unpack to at most {MAX_UNPACKED_BYTES // 2**20} MiB")
        # As dictionaries, a long text that many rows repeat is held once.
        file = pyarrow.parquet.ParquetFile(
            pyarrow.BufferReader(content), read_dictionary=[c.path for c in metadata.schema]
        )
        return _from_arrow(place, file.read(), names)
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"the Parquet file is damaged: {error}") from None


def read_frame(place: str, frame: Any, names: Names) -> Table:
    if isinstance(frame, Mapping):
        return _table(place, list(frame), [_listed(*column) for column in frame.items()], names)
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        # Not through Arrow, which refuses a pandas column that mixes numbers and text.
        if any(frame.index.names) or frame.index.dtype.kind not in "iu":
            unnamed = "item" if frame.index.nlevels == 1 and not frame.index.name else None
            frame = frame.reset_index(names=unnamed, allow_duplicates=True)
        columns = [c.astype(object).where(c.notna(), None).tolist() for _, c in frame.items()]
        return _table(place, list(frame.columns), columns, names)
    if hasattr(frame, "__arrow_c_stream__") and hasattr(frame, "columns"):
        import pyarrow

        return _from_arrow(place, pyarrow.table(frame), names)
    raise InputError(
        "a table is a path, a pandas or Polars DataFrame, or a dictionary of columns, "
        f"not {type(frame).__name__}"
    )


def _listed(header: object, cells: object) -> list[object]:
    if hasattr(cells, "tolist"):
        cells = cells.tolist()
    if isinstance(cells, str) or not isinstance(cells, Sequence):
        raise InputError(f"column {header!r} must be a list with one entry a row")
    return list(cells)


def _from_arrow(place: str, table: Any, names: Names) -> Table:
    check_size(table.num_rows, table.num_columns)
    columns = [[cell for part in c.chunks for cell in _cells(part)] for c in table.columns]
    return _table(place, table.column_names, columns, names)


def _cells(array: Any) -> list[object]:
    if not hasattr(array, "dictionary"):
        return array.to_pylist()
    distinct = array.dictionary.to_pylist()
    return [None if n is None else distinct[n] for n in array.indices.to_pylist()]


def _table(place: str, headers: list[object], columns: list[list[object]], names: Names) -> Table:
    if len(lengths := set(map(len, columns))) > 1:
        raise InputError(f"the columns differ in length, from {min(lengths)} to {max(lengths)}")
    rows = enumerate(zip(*columns, strict=True))
    kept = [n for n, row in rows if not all(map(is_blank, row))]
    if not kept:
        raise InputError("the table has no rows")
    if len(kept) < len(columns[0]):
        columns = [[cells[n] for n in kept] for cells in columns]
    return Table(place, np.array(kept) + 1, *names.sort(headers, columns))
