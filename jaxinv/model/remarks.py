"""A remark on a solution, as treatments and analyses make them."""

from typing import Any, NamedTuple


class Remark(NamedTuple):
    """`table` is a list of rows, each from a column's name to text or a number; it may be empty."""

    title: str
    text: str
    table: list[dict[str, Any]]
