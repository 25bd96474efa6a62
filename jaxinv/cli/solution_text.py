"""A solution laid out for a person to read."""

from collections.abc import Mapping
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
_SUMMARIES: dict[str, Any] = {"least": np.min, "median": np.median, "most": np.max}


def solution_text(
    title: str, model: Model, solution: Solution, remarks: Mapping[str, Remark]
) -> str:
    """The policy, the objective and its parts, the outputs, what binds, remarks and the verdict."""
    optimal = bool(solution.optimal)
    meanings = {name: variable.meaning for name, variable in model.variables.items()}
    sense = "maximized" if model.maximizes else "minimized"
    body = layout.page(
        (
            "Policy" if optimal else "Last point reached (not a certified optimum)",
            _quantities(solution.variables, meanings),
        ),
        (f"Objective ({sense})", _objective(solution)),
        ("Outputs", _quantities(solution.outputs, {})),
        ("Constraints", _constraints(solution, optimal)),
        ("Bounds", _bounds(solution)),
        ("Whole values tried", _whole_values(model, solution)),
        *((remark.title, _remark(remark)) for remark in remarks.values()),
        (f"Verdict: {solution.status}", _verdict(solution)),
    )
    return f"{title}: {solution.status}\n\n{body}"


def _quantities(values: Mapping[str, Any], meanings: Mapping[str, str]) -> list[str]:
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
        lines += _item_table(dict(per_item[first : first + _COLUMNS_A_TABLE]))
    return lines


def _item_table(columns: Mapping[str, np.ndarray]) -> list[str]:
    items = max(map(len, columns.values()))
    rows = [["item", *columns]]
    for item in range(min(items, ITEMS_SHOWN)):
        cells = [number(column[item]) if item < len(column) else "" for column in columns.values()]
        rows.append([str(item + 1), *cells])
    align = "<" + ">" * len(columns)
    if items <= ITEMS_SHOWN:
        return layout.table(rows, align)
    rows.append(["..."] * len(align))
    with np.errstate(all="ignore"):  # a failed solve may hold infinities
        for label, summary in _SUMMARIES.items():
            rows.append([label, *(number(summary(column)) for column in columns.values())])
    return [*layout.table(rows, align), f"({items:,} items; --json or --out gives them all)"]


def _objective(solution: Solution) -> list[str]:
    parts = [(name, number(np.sum(part))) for name, part in solution.breakdown.items()]
    return layout.table([*parts, ("total", number(solution.objective))], "<>")


def _constraints(solution: Solution, optimal: bool) -> list[str]:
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
            label = f"{name}[{item + 1}]" if per_item else name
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


def _bounds(solution: Solution) -> list[str]:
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
                where = f" for {_items(np.flatnonzero(applies))}" if np.ndim(applies) else ""
                lines.append(f"{name} is {words}{where}.")
    return lines or ["No variable is at a bound."]


def _items(indices: np.ndarray) -> str:
    listed = ", ".join(str(index + 1) for index in indices[:ITEMS_SHOWN])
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
