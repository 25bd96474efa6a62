"""An item table's columns as parameter values, with one entry a row."""

import difflib
from collections.abc import Collection, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxinv.arrays import Named
from jaxinv.errors import InputError
from jaxinv.files.entries import located
from jaxinv.files.items import uncertain_columns
from jaxinv.files.tables import Table, read_table
from jaxinv.files.tables.headers import Names, key_of
from jaxinv.files.tables.spelling import numbers_in
from jaxinv.files.tables.table import as_text
from jaxinv.model import Model, Parameter, Values
from jaxinv.model.tracing import call_named
from jaxinv.model.values import Ordered
from jaxinv.uncertainty import Uncertain

MAX_LIST_ENTRIES = 200


class ItemColumns(NamedTuple):
    table: Table
    values: dict[str, np.ndarray]  # of an uncertain number, the centre
    numbers: dict[str, Uncertain]


def _may_be_list(parameter: Parameter) -> bool:
    is_open = parameter.value is None and parameter.per_item is False
    return not parameter._is_of_item and (is_open or np.ndim(parameter.value) == 1)


def read_columns(
    source: object, model: Model, usual: Mapping[str, Uncertain], reading: Mapping[str, str | None]
) -> ItemColumns:
    """Every cell is checked. `usual` holds the uncertain numbers that the table may replace."""
    field_of = uncertain_columns.column_names(model.parameters)
    entry_of = {
        f"{name}[{entry}]": name
        for name, parameter in model.parameters.items()
        if _may_be_list(parameter)
        for entry in range(1, MAX_LIST_ENTRIES + 1)
    }
    table, found = read_table(source, [*model.parameters, *field_of, *entry_of], **reading)

    values = {name: column for name, column in found.items() if name in model.parameters}
    fields: dict[str, dict[str, np.ndarray]] = {}
    lists: dict[str, list[str]] = {}
    for column in found:
        name = field_of[column][0] if column in field_of else entry_of.get(column, column)
        if name != column and name in values:
            raise InputError(
                f"{table.place}: the columns {table.named[name].header!r} and "
                f"{table.named[column].header!r} both give {name!r}; remove or rename one. "
                f"The peak of a triangle is {name}_mode"
            )
        if column in field_of:
            fields.setdefault(name, {})[field_of[column][1]] = found[column]
        elif name != column:
            lists.setdefault(name, []).append(column)
        _blame_column(table, model, name, column, found[column], in_range=column not in field_of)
    with located(table.place):
        kinds = {n: uncertain_columns.choose_kind(n, f, usual.get(n)) for n, f in fields.items()}
    for name, kind in kinds.items():
        uncertain_columns.blame_fields(table, name, kind, fields[name])
    table.check()

    for name, columns in lists.items():
        in_order = [f"{name}[{entry}]" for entry in range(1, len(columns) + 1)]
        for column in set(in_order) - set(columns):
            raise InputError(f"{table.place}: the column {column!r} is missing")
        values[name] = np.stack([found[column] for column in in_order], axis=1)
    numbers = {}
    for name, kind in kinds.items():
        with located(f"{table.place}, the columns of {name!r}"):
            numbers[name] = uncertain_columns.number_from(kind, fields[name])
        values[name], parameter = (
            np.asarray(numbers[name].parts()["centre"]),
            model.parameters[name],
        )
        why = f"the centre of {name!r} must be {parameter.valid_range}"
        table.blame(np.flatnonzero(~parameter.admits(values[name])), None, why)
    table.check()
    return ItemColumns(table, values, numbers)


def take_added_columns(
    table: Table, model: Model, added: Collection[str], decimal: str | None
) -> dict[str, np.ndarray]:
    """Columns for the parameters that treatments add, whose names are known only once treated."""
    names = Names(added)
    headers = [header for header in table.others if names.match(header)]
    if not headers:
        return {}
    with located(table.place):
        named, _ = names.sort(headers, [table.others.pop(header) for header in headers])
    table.named |= named
    values = {name: v for name, v in numbers_in(table, decimal).items() if name in named}
    for name, column in values.items():
        _blame_column(table, model, name, name, column, in_range=True)
    table.check()
    return values


def _blame_column(
    table: Table, model: Model, name: str, column: str, values: np.ndarray, in_range: bool
) -> None:
    parameter, is_read = model.parameters[name], ~np.isnan(values)
    if in_range:
        is_bad = is_read & ~parameter.admits(values)
        table.blame(np.flatnonzero(is_bad), column, f"must be {parameter.valid_range}")
    if model._has_items and not parameter._is_of_item and is_read.any():
        first = int(is_read.argmax())
        why = (
            f"differs from the {as_text(values[first])} in row {table.rows[first]}, but all items "
            f"share one {name!r}"
        )
        table.blame(np.flatnonzero(is_read & (values != values[first])), column, why)


def check_requirements(table: Table, model: Model) -> None:
    """Name every row that breaks a condition between parameters; a solve names only the first."""
    count = len(table.rows)
    values = {name: parameter.value for name, parameter in model.parameters.items()}
    own = {n: np.broadcast_to(values[n], count) for n, p in model.parameters.items() if p.per_item}
    if not own or model._preliminary:
        return

    def of_item(own: Named, shared: Named) -> Ordered:
        p = Values("parameter", {**shared, **own, "_items": count})
        stated = call_named("requires", model.requires, p)
        return Ordered({text: jnp.all(jnp.asarray(v)) for text, v in stated.items()})

    shared = {name: value for name, value in values.items() if name not in own}
    of_all = model._cached(("requirements", count), lambda: jax.jit(jax.vmap(of_item, (0, None))))
    for sentence, holds in of_all(own, shared).items():
        table.blame(np.flatnonzero(~np.asarray(holds)), None, f"the model requires: {sentence}")
    table.check()


def near_names(table: Table, wanted: Collection[str]) -> dict[str, str]:
    """Carried columns that may be meant for one of the `wanted` parameters, and for which."""
    by_key = {key_of(name): name for name in wanted}
    near = {}
    for header in table.others:
        without_unit = key_of(header.replace("[", "(").partition("(")[0])
        for key in difflib.get_close_matches(without_unit, by_key, n=1, cutoff=0.8):
            near[header] = by_key[key]
    return near
