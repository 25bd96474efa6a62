"""Uncertain numbers in a table, one column per field: `cost_low`, `cost_mode` and `cost_high`."""

import itertools
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from jaxinv.arrays import Real
from jaxinv.errors import InputError
from jaxinv.files.tables import Table
from jaxinv.files.uncertain_values import KINDS
from jaxinv.uncertainty import FuzzyRandom, FuzzyRough, Uncertain

_SPREADS = ("fuzzy_left", "fuzzy_right")
_FIELDS = tuple(
    dict.fromkeys(
        field
        for kind in KINDS.values()
        for field in (*kind.fields, *kind.required, *kind.optional, *_SPREADS)
    )
)
_RANGES: dict[str, tuple[Callable[[np.ndarray], np.ndarray], str]] = {
    "height": (lambda v: (v <= 0) | (v > 1), "above 0 and at most 1"),
    **dict.fromkeys(("left_power", "right_power"), (lambda v: v <= 0, "above 0")),
    **dict.fromkeys(("deviation", "core", "support", *_SPREADS), (lambda v: v < 0, "at least 0")),
}


def column_names(parameters: Iterable[str]) -> dict[str, tuple[str, str]]:
    """Each possible column's parameter and field, unless a parameter has that very name."""
    parameters = list(parameters)
    names = {f"{name}_{field}": (name, field) for name in parameters for field in _FIELDS}
    return {column: meaning for column, meaning in names.items() if column not in parameters}


def kind_of(number: Uncertain) -> str | None:
    if isinstance(number, FuzzyRandom | FuzzyRough):
        number = next(iter(number._fields().values()))
    return next((name for name, kind in KINDS.items() if type(number) is kind.build), None)


def fields_of(number: Uncertain) -> dict[str, Real]:
    """The values of the columns that give `number`."""
    values = list(number._fields().values())
    if isinstance(number, FuzzyRandom | FuzzyRough):
        return fields_of(values[0]) | dict(zip(_SPREADS, values[1:], strict=True))
    kind = KINDS[kind_of(number) or ""]
    fields = dict(zip((*kind.fields, *kind.required, *kind.optional), values, strict=False))
    return {name: v for name, v in fields.items() if name != "height" or np.any(v != 1)}


def choose_kind(name: str, fields: Iterable[str], usual: Uncertain | None) -> str:
    """The first kind with these fields. Some share theirs, so the study's own kind comes first."""
    given = set(fields)
    for candidate in filter(None, [None if usual is None else kind_of(usual), *KINDS]):
        kind = KINDS[candidate]
        own = given - set(_SPREADS) if kind.hybrid and given >= set(_SPREADS) else given
        if own - set(kind.optional) == {*kind.fields, *kind.required}:
            return candidate
    raise InputError(
        f"the columns {', '.join(f'{name}_{field}' for field in fields)} make no uncertain number; "
        "a triangle takes _low, _mode and _high, a trapezoid _low, _core_low, _core_high and "
        "_high, and an interval _low and _high. Rename a column that is none of these"
    )


def blame_fields(table: Table, name: str, kind: str, fields: Mapping[str, np.ndarray]) -> None:
    rising = KINDS[kind].fields if "low" in fields else ("core", "support")
    for before, after in itertools.pairwise(field for field in rising if field in fields):
        why = f"is below {table.named[f'{name}_{before}'].header!r}"
        table.blame(np.flatnonzero(fields[after] < fields[before]), f"{name}_{after}", why)
    for field, values in fields.items():
        if field in _RANGES:
            is_bad, wanted = _RANGES[field]
            table.blame(np.flatnonzero(is_bad(values)), f"{name}_{field}", f"must be {wanted}")


def number_from(kind_name: str, fields: Mapping[str, np.ndarray]) -> Uncertain:
    kind = KINDS[kind_name]
    options = {name: fields[name] for name in (*kind.required, *kind.optional) if name in fields}
    number = kind.build(*(fields[name] for name in kind.fields), **options)
    spreads = [fields[name] for name in _SPREADS if name in fields]
    return kind.hybrid(number, *spreads) if kind.hybrid and spreads else number
