"""A solution laid out for a person to read."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxinv.cli import layout
from jaxinv.cli.layout import counted, number
from jaxinv.cli.solution_json import RESIDUALS, whole_values_tried
from jaxinv.model import Model
from jaxinv.model.remarks import Remark
from jaxinv.solvers.solution import Solution

ITEMS_SHOWN = 10
WHOLE_VALUES_SHOWN = 20
_COLUMNS_A_TABLE = 5
_NAME_WIDTH = 28
_SUMMARIES: dict[str, Any] = {"least": np.min, "median": np.median, "most": np.max}
Names = Sequence[str] | None


def solution_text(
    title: str, model: Model, solution: Solution, remarks: Mapping[str, Remark], names: Names = None
) -> str:
    """The policy, the objective and its parts, the outputs, what binds, remarks and the verdict."""
    optimal = bool(solution.optimal)
    meanings = {name: variable.meaning for name, variable in model.variables.items()}
    sense = "maximized" if model.maximizes else "minimized"
    body = layout.page(
        (
            "Policy" if optimal else "Last point reached (not a certified optimum)",
            _quantities(solution.variables, meanings, names),
        ),
        (f"Objective ({sense})", _objective(solution)),
        ("Outputs", _quantities(solution.outputs, {}, names)),
        ("Constraints", _constraints(solution, optimal, names)),
        ("Bounds", _bounds(solution, names)),
        ("Whole values tried", _whole_values(model, solution)),
        *((remark.title, _remark(remark)) for remark in remarks.values()),
        (f"Verdict: {solution.status}", _verdict(solution)),
    )
    return f"{title}: {solution.status}\n\n{body}"


def rows_text(title: str, solution: Solution, names: Sequence[str]) -> str:
    """The solves of a single-item model, one a row of a table."""

    def by_row(values: Mapping[str, Any]) -> list[str]:
        columns = {}
        for name, value in values.items():
            value = np.reshape(value, (len(names), -1))
            # A point that is no optimum must not pass for one.
            for entry, column in enumerate(np.where(solution.optimal, value.T, np.nan), 1):
                columns[f"{name}[{entry}]" if value.shape[1] > 1 else name] = column
        return _quantities(columns, {}, names)

    verdicts = []
    for status, count in solution.status.counts().items():
        rows = np.flatnonzero(solution.status == status)
        message = solution.status[rows[0]].message
        which = "" if status == "optimal" else f" ({_items(rows, names, len(names))})"
        verdicts += layout.paragraph(f"{count:,} {status}{which}. {message}")
    body = layout.page(
        ("Policy", by_row({**solution.variables, "objective": solution.objective})),
        ("Outputs", by_row(solution.outputs)),
        ("Verdict, for each item on its own", verdicts),
    )
    return (
        f"{title}: {np.sum(solution.optimal):,} of {counted(len(names), 'item')} optimal\n\n{body}"
    )


def item_label(index: int, names: Names, length: int) -> str:
    """The name of an entry in a list of this length, safe to print on one line."""
    if names is None or len(names) != length:
        return str(index + 1)
    name = "".join(letter if letter.isprintable() else " " for letter in names[index])
    half = _NAME_WIDTH // 2  # ids often differ only at their ends
    return name if len(name) <= _NAME_WIDTH else f"{name[: half - 1]}…{name[-half:]}"


def _quantities(values: Mapping[str, Any], meanings: Mapping[str, str], names: Names) -> list[str]:
    """Single numbers a line each, then per-item ones in tables with a row an item."""
    single = [
        (name, number(value), meanings.get(name, ""))
        for name, value in values.items()
        if not np.ndim(value)
    ]
    lines = layout.table(single, "<><")
    per_item = [(name, np.ravel(value)) for name, value in values.items() if np.ndim(value)]
    for first in range(0, len(per_item), _COLUMNS_A_TABLE):
        lines += [""] if lines else []
        lines += _item_table(dict(per_item[first : first + _COLUMNS_A_TABLE]), names)
    return lines


def _item_table(columns: Mapping[str, np.ndarray], names: Names) -> list[str]:
    items = max(map(len, columns.values()))
    rows = [["item", *columns]]
    for item in range(min(items, ITEMS_SHOWN)):
        cells = [number(column[item]) if item < len(column) else "" for column in columns.values()]
        rows.append([item_label(item, names, items), *cells])
    align = "<" + ">" * len(columns)
    if items <= ITEMS_SHOWN:
        return layout.table(rows, align)
    rows.append(["..."] * len(align))
    known = [c if np.isnan(c).all() else c[~np.isnan(c)] for c in columns.values()]
    with np.errstate(all="ignore"):  # a failed solve may hold infinities
        for label, summary in _SUMMARIES.items():
            rows.append([label, *(number(summary(column)) for column in known)])
    return [*layout.table(rows, align), f"({items:,} items; --json or --out gives them all)"]


def _objective(solution: Solution) -> list[str]:
    parts = [(name, number(np.sum(part))) for name, part in solution.breakdown.items()]
    return layout.table([*parts, ("total", number(solution.objective))], "<>")


def _constraints(solution: Solution, optimal: bool, names: Names) -> list[str]:
    rows = []
    for name in solution.slack:
        binding, slack, price = (
            np.ravel(field[name])
            for field in (solution.binding, solution.slack, solution.multipliers)
        )
        slack = np.where(binding & optimal, 0.0, slack)  # rather than rounding error
        per_item = np.ndim(solution.slack[name]) > 0
        # Of many items, show those where the limit costs most or is nearest.
        order = np.lexsort((slack, -abs(price) if optimal else np.zeros(len(price))))
        for item in sorted(order[:ITEMS_SHOWN]):
            label = f"{name}[{item_label(item, names, len(slack))}]" if per_item else name
            binds = "yes" if binding[item] else "no"
            rows.append((label, binds, number(slack[item]), number(price[item])))
        if len(rest := order[ITEMS_SHOWN:]):
            rows.append((f"{name}, {len(rest):,} more", f"{binding[rest].sum():,}", "", ""))
    if not rows:
        return []
    rows.insert(0, ("name", "binds", "slack", "shadow price"))
    if not optimal:  # away from an optimum a multiplier is no price
        return layout.table([row[:-1] for row in rows], "<<>")
    lines = layout.table(rows, "<<>>")
    if any(np.any(binds) for binds in solution.binding.values()):
        lines.append("A shadow price is the change in the objective per unit added to the limit.")
    return lines


def _bounds(solution: Solution, names: Names) -> list[str]:
    certificate = solution.certificate
    lines = []
    for name, lower in certificate.at_lower.items():
        upper = certificate.at_upper[name]
        for words, applies in (
            ("at its lower bound", lower & ~upper),
            ("at its upper bound", upper & ~lower),
            ("fixed by its bounds", lower & upper),
        ):
            if np.any(applies):
                which = _items(np.flatnonzero(applies), names, np.size(applies))
                where = f" for {which}" if np.ndim(applies) else ""
                lines.append(f"{name} is {words}{where}.")
    return lines or ["No variable is at a bound."]


def _items(indices: np.ndarray, names: Names, length: int) -> str:
    listed = ", ".join(item_label(index, names, length) for index in indices[:ITEMS_SHOWN])
    more = f" and {len(indices) - ITEMS_SHOWN:,} more" if len(indices) > ITEMS_SHOWN else ""
    return f"{'item' if len(indices) == 1 else 'items'} {listed}{more}"


def _whole_values(model: Model, solution: Solution) -> list[str]:
    """The objective at each whole value; of many, at the best ones."""
    if (tried := whole_values_tried(solution.integer_search)) is None:
        return []
    objective = tried["objective"]
    order = np.argsort(-objective if model.maximizes else objective, kind="stable")  # NaN is last
    rows = [[*tried["values"], "objective", "status", ""]]
    for index in sorted(order[:WHOLE_VALUES_SHOWN]):
        values = {name: column[index] for name, column in tried["values"].items()}
        is_feasible = not np.isnan(objective[index])
        is_chosen = all(np.array_equal(v, solution.variables[name]) for name, v in values.items())
        rows.append(
            [
                *(",".join(map(number, np.ravel(value))) for value in values.values()),
                number(objective[index]) if is_feasible else "",
                tried["status"][index],
                "best" if is_chosen and is_feasible else "",
            ]
        )
    lines = layout.table(rows, ">" * len(tried["values"]) + "><<")
    if len(order) > WHOLE_VALUES_SHOWN:
        lines.append(
            f"(the best {WHOLE_VALUES_SHOWN} of {len(order):,}; --json or --out gives them all)"
        )
    return lines


def _remark(remark: Remark) -> list[str]:
    text, table = layout.paragraph(remark.text), layout.records(remark.table)
    return [*text, "", *table] if text and table else [*text, *table]


def _verdict(solution: Solution) -> list[str]:
    message = (
        "The certificate holds. This is a local claim: no nearby policy does better, "
        "but a distant one might."
        if solution.optimal
        else str(solution.status.message)
    )
    figures = [
        (name.replace("_", " "), f"{float(getattr(solution.certificate, name)) + 0.0:.2g}")
        for name in RESIDUALS
    ]
    return [
        *layout.paragraph(message),
        "",
        f"Certificate after {counted(int(solution.iterations), 'iteration')}, free of units:",
        *layout.table(figures, "<>"),
    ]
