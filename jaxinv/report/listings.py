"""The report's tables of values, which stay short however many items there are."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxinv.cli.solution_json import whole_values_tried
from jaxinv.cli.solution_text import _SUMMARIES, WHOLE_VALUES_SHOWN, Names, item_label
from jaxinv.model import Model
from jaxinv.report import markup
from jaxinv.report.markup import Html
from jaxinv.solvers.solution import Solution
from jaxinv.table import number

ALL_SHOWN_UP_TO = 30
SHOWN_OF_MANY = 10


def shown_of(count: int) -> int:
    return count if count <= ALL_SHOWN_UP_TO else SHOWN_OF_MANY


def quantities(
    values: Mapping[str, Any], declared: Mapping[str, Any], names: Names, items: int | None
) -> list[Html]:
    """Single numbers a row each, then lists with a row an entry. `declared` has their meanings."""
    meanings = {name: getattr(declared.get(name), "meaning", "") for name in values}
    single = [name for name, value in values.items() if not np.ndim(value)]
    parts = [
        markup.table({"name": n, "value": float(values[n]), "meaning": meanings[n]} for n in single)
    ]
    # A list that all items share may be as long as they are many by chance.
    groups: dict[tuple[int, bool], dict[str, np.ndarray]] = {}
    for name in (name for name in values if name not in single):
        value, own = np.asarray(values[name], float), declared.get(name)
        is_shared = getattr(own, "per_item", True) is False and not getattr(own, "_flattened", True)
        is_by_item = len(value) == items and not is_shared
        columns = groups.setdefault((len(value), is_by_item), {})
        for entry, column in enumerate(value.reshape(len(value), -1).T[:ALL_SHOWN_UP_TO], 1):
            columns[f"{name}[{entry}]" if value.ndim > 1 else name] = column
    for (_, is_by_item), columns in groups.items():
        parts += by_row(columns, names if is_by_item else None, "item" if is_by_item else "entry")
    explained = (
        f"{n}: {meaning}" for n, meaning in meanings.items() if meaning and n not in single
    )
    return [*parts, markup.paragraph("; ".join(explained), "aside")]


def by_row(columns: Mapping[str, np.ndarray], names: Names, noun: str) -> list[Html]:
    count = len(next(iter(columns.values())))
    label = f"{noun} "  # the space keeps it apart from a quantity of that name
    rows = [
        {label: item_label(row, names, count), **{n: column[row] for n, column in columns.items()}}
        for row in range(shown_of(count))
    ]
    if len(rows) == count:
        return [markup.table(rows)]
    known = {n: c if np.isnan(c).all() else c[~np.isnan(c)] for n, c in columns.items()}
    rows.append({label: f"… {count - len(rows):,} more"})
    with np.errstate(all="ignore"):  # a failed solve may hold infinities
        for word, summary in _SUMMARIES.items():
            rows.append({label: f"{word} of all", **{n: summary(c) for n, c in known.items()}})
    return [markup.table(rows)]


def constraints(solution: Solution, names: Names) -> list[Html]:
    """Of many items, those where a limit costs most or is nearest."""
    optimal, rows = bool(solution.optimal), []
    for name, own in solution.slack.items():
        binds, price = np.ravel(solution.binding[name]), np.ravel(solution.multipliers[name])
        slack = np.where(binds & optimal, 0.0, np.ravel(own))  # rather than rounding error
        order = np.lexsort((slack, -abs(price) if optimal else np.zeros(len(price))))
        for item in sorted(order[: shown_of(len(order))]):
            label = f"{name}[{item_label(item, names, len(slack))}]" if np.ndim(own) else name
            row = {"constraint": label, "binds": "yes" if binds[item] else "no"}
            # Away from an optimum a multiplier is no price.
            rows.append(
                row | {"slack": slack[item], "shadow price": price[item] if optimal else ""}
            )
        if len(rest := order[shown_of(len(order)) :]):
            rows.append(
                {"constraint": f"{name}, {len(rest):,} more", "binds": f"{binds[rest].sum():,}"}
            )
    return [markup.table(rows)]


def whole_values(model: Model, solution: Solution) -> list[Html]:
    if (tried := whole_values_tried(solution.integer_search)) is None:
        return []
    objective = tried["objective"]
    order = np.argsort(-objective if model.maximizes else objective, kind="stable")  # NaN is last
    rows = [
        {
            **{f"{name} ": _joined(values[index]) for name, values in tried["values"].items()},
            "objective": objective[index],
            "status": tried["status"][index],
        }
        for index in order[: WHOLE_VALUES_SHOWN // 2]
    ]
    text = f"The best {len(rows)} of the {len(order):,} choices of whole values in the last search."
    edge = " The best lies at the edge of the range searched, so a better one may lie beyond."
    return [markup.paragraph(text + edge * bool(tried["at_edge"])), markup.table(rows)]


def _joined(values: Sequence[float]) -> str:
    shown = np.ravel(values)[:SHOWN_OF_MANY]
    return ", ".join(map(number, shown)) + ", …" * (len(shown) < np.size(values))
