"""A solution as strict JSON."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxinv.model.remarks import Remark
from jaxinv.solvers.solution import IntegerSearch, Solution

RESIDUALS = ("feasibility", "stationarity", "complementarity", "multiplier_sign", "curvature")
_FIELDS = (
    "optimal",
    "objective",
    "variables",
    "outputs",
    "breakdown",
    "multipliers",
    "slack",
    "binding",
    "iterations",
)


def solution_json(solution: Solution, remarks: Mapping[str, Remark]) -> str:
    """One object. JSON has no NaN or infinity, so they become null."""
    certificate = (*RESIDUALS, "at_lower", "at_upper")
    document = {
        "status": str(solution.status),
        "message": str(solution.status.message),
        **{name: plain(getattr(solution, name)) for name in _FIELDS},
        "evaluations": plain(vars(solution.evaluations)),
        "certificate": {name: plain(getattr(solution.certificate, name)) for name in certificate},
        "integer_search": plain(whole_values_tried(solution.integer_search)),
        "remarks": {name: plain(remark._asdict()) for name, remark in remarks.items()},
    }
    return json.dumps(document, indent=2, allow_nan=False)


def whole_values_tried(search: IntegerSearch | None) -> dict[str, Any] | None:
    """The search's fields, without the places in its range that lie past a bound."""
    if search is None:
        return None
    count = len(search.objective)
    is_tried = ~np.isnan(np.hstack([v.reshape(count, -1) for v in search.values.values()])).any(1)
    return {
        "values": {name: values[is_tried] for name, values in search.values.items()},
        "objective": search.objective[is_tried],
        "status": np.asarray(search.status)[is_tried].tolist(),
        "at_edge": search.at_edge,
    }


def plain(value: Any) -> Any:
    """As the types of JSON."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, list):
        return [plain(entry) for entry in value]
    if isinstance(value, Mapping):
        return {name: plain(entry) for name, entry in value.items()}
    array = np.asarray(value)
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()
