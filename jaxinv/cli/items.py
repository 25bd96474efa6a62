"""`--items` and its reading options, for every command that takes an item table."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import click

import jaxinv
from jaxinv.errors import InputError

if TYPE_CHECKING:
    from jaxinv.analysis.points import Points
    from jaxinv.arrays import Numeric
    from jaxinv.files.items import Items
    from jaxinv.model import Model

_READING = {
    "decimal": click.option(
        "--decimal",
        type=click.Choice(["point", "comma"]),
        help="The table's decimal mark, where its cells do not settle it.",
    ),
    "encoding": click.option(
        "--encoding", metavar="NAME", help="The table's code page, such as cp1250."
    ),
    "sheet": click.option("--sheet", metavar="NAME", help="The workbook's sheet with the table."),
}
items_option = click.option(
    "--items",
    "items_path",
    type=click.Path(path_type=Path, readable=False),
    metavar="TABLE",
    help="A CSV, TSV, Excel or Parquet table with a row an item; see `jaxinv template`.",
)


class ItemTable(NamedTuple):
    path: Path
    reading: Mapping[str, str]


class Loaded(NamedTuple):
    """`items` is None without a table. With one, `settings` are already applied to the model."""

    model: Model
    settings: Mapping[str, Numeric]
    items: Items | None

    @property
    def names(self) -> list[str] | None:
        return self.items.names if self.items else None


def reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Those given reach the command as `reading`, the keywords of the table readers."""

    @functools.wraps(command)
    def gathered(**given: object) -> None:
        chosen = {name: given.pop(name) for name in _READING}
        command(reading={n: v for n, v in chosen.items() if v is not None}, **given)

    return functools.reduce(lambda inner, add: add(inner), reversed(_READING.values()), gathered)


def item_options(command: Callable[..., None]) -> Callable[..., None]:
    """`--items` and the reading options reach the command as `table`, an ItemTable or None."""

    @functools.wraps(command)
    def gathered(items_path: Path | None, reading: dict[str, str], **given: object) -> None:
        if items_path is None and reading:
            raise InputError(f"--{next(iter(reading))} has no effect without --items")
        command(table=items_path and ItemTable(items_path, reading), **given)

    return items_option(reading_options(gathered))


def load_with_items(
    target: str,
    settings: Mapping[str, Numeric],
    table: ItemTable | None,
    *,
    each_row: bool = False,
    varied: Sequence[Points] = (),
) -> Loaded:
    """A single-item model's rows are separate problems: several are refused unless `each_row`.

    The table need not give a parameter that the items share, if it is among those `varied`.
    """
    if table is None:
        return Loaded(jaxinv.load(target), settings, None)
    stand_ins = _shared_values(jaxinv.load(target), varied) if varied else {}
    items = jaxinv.read_items(target, table.path, {**stand_ins, **settings}, **table.reading)
    if items.points is not None and len(items.names) > 1 and not each_row:
        raise InputError(
            f"{target} is a single-item model, so the {len(items.names):,} rows of {table.path} "
            "are separate problems, and this command takes one; `jaxinv solve` solves each"
        )
    return Loaded(items.model, {n: settings[n] for n in stand_ins if n in settings}, items)


def _shared_values(model: Model, varied: Sequence[Points]) -> dict[str, float]:
    middles = (points.columns(len(points) // 2, len(points) // 2 + 1) for points in varied)
    return {
        name: float(column[0])
        for columns in middles
        for name, column in columns.items()
        if name in model.parameters and not model.parameters[name]._is_of_item
    }
