"""One entry of a list parameter, named as in `base_demand[2]` and counted from 1."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from jaxinv.arrays import Array, Named
from jaxinv.errors import InputError, check_names
from jaxinv.model.declarations import Parameter
from jaxinv.model.values import count_items

_ENTRY = re.compile(r"(\w+)\[(\d{1,9})\]")


def split_entry(name: str) -> tuple[str, int | None]:
    """The parameter's name, and the entry's index from 0 if one is named."""
    match = _ENTRY.fullmatch(name) if isinstance(name, str) else None
    return (match[1], int(match[2]) - 1) if match else (name, None)


def lists_for(
    names: Iterable[str], parameters: Mapping[str, Parameter], values: Named
) -> dict[str, Array]:
    """The whole lists of which `names` pick entries. One value for all items is repeated."""
    lists = {}
    for given in names:
        name, index = split_entry(given)
        check_names("parameter", [name], parameters)
        if index is None:
            continue
        value = values[name]
        if parameters[name].per_item:
            items = count_items(parameters, {n: np.shape(values.get(n, 0)) for n in parameters})
            value = value * np.ones(items or 1)
        if np.ndim(value) != 1:
            raise InputError(f"{given!r} names an entry, but parameter {name!r} is not a list")
        if not 0 <= index < len(value):
            raise InputError(f"{given!r}: the entries of {name!r} are numbered 1 to {len(value)}")
        lists[name] = value
    return lists


def with_whole_lists(columns: Mapping[str, np.ndarray], lists: Named) -> dict[str, np.ndarray]:
    """The columns, with those of single entries written into columns of whole lists."""
    count = len(next(iter(columns.values())))
    whole = {name: np.tile(value, (count, 1)) for name, value in lists.items()}
    for given, column in columns.items():
        name, index = split_entry(given)
        if index is None:
            whole[name] = column
        else:
            whole[name][:, index] = column
    return whole
