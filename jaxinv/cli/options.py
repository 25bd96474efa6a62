"""Arguments and options that commands share, and the parsing of their values."""

import math
from collections.abc import Callable
from typing import Any

import click
import numpy as np

MAX_AXIS_POINTS = 10_000_000


def _number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a number") from None
    if not math.isfinite(number):
        raise ValueError(f"{text!r} is not a finite number")
    return number


def _number_or_list(text: str) -> float | list[float]:
    if "," not in text:
        return _number(text)
    return [_number(entry) for entry in text.removesuffix(",").split(",")]


def _axis(text: str) -> np.ndarray:
    if text.count(":") != 2:
        raise ValueError("a range is written low:high:count, such as 150:450:100")
    low, high, count = map(_number, text.split(":"))
    if not (count.is_integer() and 1 <= count <= MAX_AXIS_POINTS):
        raise ValueError(f"the count must be a whole number from 1 to {MAX_AXIS_POINTS:,}")
    if count == 1 and low != high:
        raise ValueError("one point cannot span a range; raise the count, or use --set")
    if not math.isfinite(high - low):
        raise ValueError("the range is too wide to divide")
    return np.linspace(low, high, int(count))


def _named_values(flag: str, into: str, form: str, parse: Callable[[str], Any], **more: Any) -> Any:
    """A repeatable NAME=... option, which reaches the command as a dictionary."""

    def collect(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[str, Any]:
        values = {}
        for text in texts:
            name, equals, value = (part.strip() for part in text.partition("="))
            if not (name and equals):
                raise click.BadParameter(f"{text!r} must have the form {form}")
            if name in values:
                raise click.BadParameter(f"{name!r} is given twice")
            try:
                values[name] = parse(value)
            except ValueError as error:
                raise click.BadParameter(f"{name}: {error}") from None
        return values

    return click.option(flag, into, metavar=form, multiple=True, callback=collect, **more)


TARGET_HELP = (
    "TARGET is a built-in example (see `jaxinv models`), a study file (plant.toml) "
    "or your own model (my.py:model)."
)

target = click.argument("target")

settings = _named_values(
    "--set",
    "settings",
    "NAME=VALUE",
    _number_or_list,
    help="Give a parameter a value, or a comma-separated list with one an item. Repeatable.",
)

axes = _named_values(
    "--grid",
    "axes",
    "NAME=LOW:HIGH:COUNT",
    _axis,
    required=True,
    help="Vary a parameter over evenly spaced values, both ends included. Repeatable.",
)

method = click.option(
    "--method", default="grg", show_default=True, metavar="METHOD", help="The solver."
)
