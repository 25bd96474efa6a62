"""Parquet, a row group at a time, with a footer that a later process can write.

pyarrow keeps the footer's content in memory, so it cannot continue the file of a killed process.
A sweep needs little of the format: flat columns, no nulls, and one page a column in each group.
The numbered fields below are those of the format's parquet.thrift.
"""

import base64
import struct
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxinv.files.sweeps.columns import Column, Text

MAGIC = b"PAR1"
CREATOR = "jaxinv"
_TYPES = {"bool": 0, "float32": 4, "float64": 5, "string": 6, "category": 6}
_PLAIN, _RLE, _BY_DICTIONARY = 0, 3, 8
_DATA_PAGE, _DICTIONARY_PAGE = 0, 2


def row_group(columns: Sequence[Column], offset: int) -> tuple[list[bytes | memoryview], bytes]:
    """The buffers to write at `offset`, and their entry for the footer."""
    buffers, chunks, total = [], [], 0
    rows = len(columns[0].values)
    for column in columns:
        # Results are floats that never repeat: a compressor takes long and saves nothing.
        is_compressed = column.is_input or not column.kind.startswith("float")
        encoding = _BY_DICTIONARY if isinstance(column.values, Text) else _PLAIN
        starts, size = [], 0
        for kind, count, data in _pages(column.values):
            stored = _snappy(data) if is_compressed else data
            details = {5: {1: count, 2: encoding, 3: _RLE, 4: _RLE}}
            if kind == _DICTIONARY_PAGE:
                details = {7: {1: count, 2: _PLAIN}}
            header = _encoded({1: kind, 2: len(data), 3: len(stored), **details})
            buffers += [header, stored]
            starts.append(offset)
            offset += len(header) + len(stored)
            size += len(header) + len(data)
        chunk = {
            1: _TYPES[column.kind],
            2: sorted({_PLAIN, _RLE, encoding}),
            3: [column.name],
            4: int(is_compressed),
            5: _Long(rows),
            6: _Long(size),
            7: _Long(offset - starts[0]),
            9: _Long(starts[-1]),
            11: _Long(starts[0]) if len(starts) > 1 else None,
            12: _statistics(column.values) if is_compressed else None,
        }
        chunks.append({2: _Long(0), 3: chunk})
        total += size
    return buffers, _encoded({1: chunks, 2: _Long(total), 3: _Long(rows)})


def footer(
    kinds: Mapping[str, str], groups: Sequence[bytes], rows: int, metadata: Mapping[str, str]
) -> bytes:
    import pyarrow

    # Arrow's own schema makes readers keep the status as codes, not as a string a row.
    types = {"category": pyarrow.dictionary(pyarrow.int8(), pyarrow.string())}
    fields = [pyarrow.field(name, types.get(kind, kind), False) for name, kind in kinds.items()]
    arrow_schema = base64.b64encode(pyarrow.schema(fields, metadata).serialize())
    schema: list[dict[int, object]] = [{4: "schema", 5: len(kinds)}]
    for name, kind in kinds.items():
        as_text = {6: 0, 10: {1: {}}} if _TYPES[kind] == _TYPES["string"] else {}
        schema.append({1: _TYPES[kind], 3: 0, 4: name, **as_text})
    pairs = [*metadata.items(), ("ARROW:schema", arrow_schema)]
    content = _encoded(
        {
            1: 2,
            2: schema,
            3: _Long(rows),
            4: [_Struct(group) for group in groups],
            5: [{1: key, 2: value} for key, value in pairs],
            6: CREATOR,
            7: [{1: {}}] * len(kinds),
        }
    )
    return content + struct.pack("<I", len(content)) + MAGIC


def _pages(values: np.ndarray | Text) -> list[tuple[int, int, bytes | memoryview]]:
    """Each page's kind, its number of values, and its bytes."""
    if not isinstance(values, Text):
        data = np.packbits(values, bitorder="little") if values.dtype == bool else values
        return [(_DATA_PAGE, len(values), np.ascontiguousarray(data).view(np.uint8).data)]
    words = [word.encode() for word in values.words]
    dictionary = b"".join(struct.pack("<I", len(word)) + word for word in words)
    # One bit-packed run, in groups of 8 codes. At a width of whole bytes that is a plain array.
    groups = -(-len(values) // 8)
    codes = np.zeros(8 * groups, np.min_scalar_type(len(words) - 1))
    codes[: len(values)] = values.codes
    run = bytes([8 * codes.itemsize]) + _varint(groups << 1 | 1) + codes.tobytes()
    return [(_DICTIONARY_PAGE, len(words), dictionary), (_DATA_PAGE, len(values), run)]


def _snappy(data: bytes | memoryview) -> bytes:
    import pyarrow

    return pyarrow.compress(data, "snappy", asbytes=True)


def _statistics(values: np.ndarray | Text) -> dict[int, int | bytes] | None:
    """The minimum and maximum, by which a reader's filter skips whole groups."""
    if isinstance(values, Text) or np.isnan(least := values.min()):
        return None
    most = values.max()
    if values.dtype != bool:  # the format wants a zero to cover both of its signs
        least, most = least or -abs(least), most or abs(most)
    return {3: _Long(0), 5: most.tobytes(), 6: least.tobytes()}


# Thrift's compact protocol. A dictionary from field numbers is a struct, and an int has 32 bits.


class _Long(int):
    """An integer of 64 bits."""


class _Struct(bytes):
    """A struct that is encoded already."""


_THRIFT_TYPES = {int: 5, _Long: 6, str: 8, bytes: 8, list: 9, dict: 12, _Struct: 12}


def _encoded(value: Any) -> bytes:
    if isinstance(value, _Struct):
        return value
    if isinstance(value, int):
        return _varint(value << 1)  # none is negative
    if isinstance(value, str | bytes):
        data = value.encode() if isinstance(value, str) else value
        return _varint(len(data)) + data
    if isinstance(value, list):
        head = bytes([min(len(value), 15) << 4 | _THRIFT_TYPES[type(value[0])]])
        length = _varint(len(value)) if len(value) >= 15 else b""
        return head + length + b"".join(map(_encoded, value))
    parts, previous = [], 0
    for number, field in value.items():
        if field is not None:
            parts += [bytes([number - previous << 4 | _THRIFT_TYPES[type(field)]]), _encoded(field)]
            previous = number
    return b"".join([*parts, b"\0"])


def _varint(number: int) -> bytes:
    digits = bytearray()
    while number > 127:
        digits.append(number & 127 | 128)
        number >>= 7
    digits.append(number)
    return bytes(digits)
