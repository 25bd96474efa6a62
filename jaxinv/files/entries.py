"""Readers of a parsed file's entries. Each takes a name and an entry, and returns it checked."""

import contextlib
import math
import reprlib
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from jaxinv.errors import InputError, check_names

Reader = Callable[[str, Any], Any]


@contextlib.contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` in front of any refusal."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def refusal(what: str, wanted: str, entry: Any) -> InputError:
    return InputError(f"{what} must be {wanted}, not {reprlib.repr(entry)}")


def numbers(what: str, entry: Any) -> float | list[float]:
    """One number, or a list of them. NumPy would let true and false pass for 1 and 0."""
    if isinstance(entry, list):
        return [_as_float(what, value) for value in entry]
    return _as_float(what, entry)


def _as_float(what: str, value: Any) -> float:
    if type(value) not in (int, float):
        raise InputError(f"{what} holds {reprlib.repr(value)}, which is not a number")
    try:
        return float(value)
    except OverflowError:
        raise InputError(f"{what} holds a number that is too large") from None


def number(what: str, entry: Any) -> float:
    if not math.isfinite(value := _as_float(what, entry)):
        raise refusal(what, "a finite number", entry)
    return value


def level(what: str, entry: Any) -> float:
    if not 0 <= (value := _as_float(what, entry)) <= 1:
        raise refusal(what, "in [0, 1]", entry)
    return value


def whole_number(what: str, entry: Any) -> int:
    if type(entry) is not int:
        raise refusal(what, "a whole number", entry)
    return entry


def text(what: str, entry: Any) -> str:
    if not isinstance(entry, str):
        raise refusal(what, "text in quotes", entry)
    return entry


def names(what: str, entry: Any) -> tuple[str, ...]:
    if not (isinstance(entry, list) and all(isinstance(name, str) for name in entry)):
        raise refusal(what, "a list of names in quotes", entry)
    return tuple(entry)


def table_of(read: Reader) -> Reader:
    """The reader of a table whose keys are the user's, and whose values `read` checks."""

    def read_each(what: str, entry: Any) -> dict[str, Any]:
        if not (isinstance(entry, dict) and entry):
            raise refusal(what, "a table with at least one key", entry)
        with located(what):
            return {name: read(repr(name), value) for name, value in entry.items()}

    return read_each


def read_keys(
    table: Mapping[str, Any], readers: Mapping[str, Reader], required: Collection[str] = ()
) -> dict[str, Any]:
    """The table's entries, each checked by its key's reader."""
    check_names("key", table, readers)
    for key in required:
        if key not in table:
            raise InputError(f"the key {key!r} is missing")
    return {key: readers[key](repr(key), entry) for key, entry in table.items()}
