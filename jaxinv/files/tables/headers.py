"""Which row is the header, and which of its cells stand for the names asked for."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from jaxinv.errors import InputError
from jaxinv.files.tables.table import Column, as_text, column_letters, is_blank

ROWS_SEARCHED = 100
_IGNORED = re.compile(r"[\s_\-\u00ad\u200b-\u2015\u2060\u2212]+")


def key_of(header: str) -> str:
    """What is left of a name without its case, spaces, hyphens and underscores."""
    return _IGNORED.sub("", unicodedata.normalize("NFKC", header)).casefold()


class Names:
    """The names asked for. Two that have one key, such as `k` and `K`, match only as spelled."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = dict.fromkeys(names)
        self._by_key: dict[str, str | None] = {}
        for name in self._names:
            key = key_of(name)
            self._by_key[key] = None if key in self._by_key else name

    def match(self, cell: object) -> str | None:
        if not isinstance(cell, str):
            return None
        return cell.strip() if cell.strip() in self._names else self._by_key.get(key_of(cell))

    def header_in(self, rows: Sequence[Sequence[object]]) -> tuple[int, tuple[int, int]]:
        """The first row with the most names, then the most cells; and those two counts."""
        scores = [
            (len(set(map(self.match, row)) - {None}), sum(not is_blank(cell) for cell in row))
            for row in rows[:ROWS_SEARCHED]
        ]
        best = max(scores, default=(0, 0))
        return (scores.index(best) if scores else 0), best

    def sort(
        self, headers: Sequence[object], columns: Sequence[Sequence[object]]
    ) -> tuple[dict[str, Column], dict[str, Sequence[object]]]:
        """The columns that have one of the names, and the others under distinct headers."""
        named: dict[str, Column] = {}
        others: dict[str, Sequence[object]] = {}
        positions: dict[str, str] = {}
        for position, (cell, cells) in enumerate(zip(headers, columns, strict=True)):
            header, letters = as_text(cell).strip(), column_letters(position)
            name = self.match(header)
            if (name or not header) and all(map(is_blank, cells)):
                continue
            if name in named:
                raise InputError(
                    f"columns {positions[name]} ({named[name].header!r}) and {letters} "
                    f"({header!r}) both give {name!r}; remove or rename one"
                )
            if name:
                named[name], positions[name] = Column(header, cells), letters
            else:
                header = header or f"column {letters}"
                while header in others:
                    header += f" ({letters})"
                others[header] = cells
        return named, others
