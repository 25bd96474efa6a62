"""The figures that the papers print, digit for digit, each with its source."""

import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple


class Printed(float):
    """A published number that knows the `unit` of its last digit."""

    unit: float

    def __new__(cls, text: str) -> "Printed":
        number = super().__new__(cls, text)
        exponent = Decimal(text).as_tuple().exponent
        number.unit = 10.0**exponent if isinstance(exponent, int) else 0.0
        return number


class Published(NamedTuple):
    """A table's rows, and notes on its source and on what our copy garbles."""

    rows: list[dict[str, Any]]
    notes: list[str]


def published(paper: str, table: str) -> Published:
    text = Path(__file__).with_name(f"{paper}.toml").read_text(encoding="utf-8")
    tables = tomllib.loads(text, parse_float=Printed)
    found = tables[table]
    page = f"page {found['page']}" if "page" in found else "our copy does not show the page"
    return Published(
        [dict(zip(found["columns"], row, strict=True)) for row in found["rows"]],
        [f"Source: {tables['paper']}, {found['where']}; {page}.", *found.get("garbled", ())],
    )
