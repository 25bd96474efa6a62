"""A remark on a solution, as treatments and analyses make them."""

from typing import Any, NamedTuple


class Remark(NamedTuple):
    """A titled note with a table, which is a list of rows by column name and may be empty."""

    title: str
    text: str
    table: list[dict[str, Any]]
