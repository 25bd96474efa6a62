"""A solution as strict JSON."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxinv.solvers.solution import Solution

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


def solution_json(solution: Solution) -> str:
    """One object. JSON has no NaN or infinity, so they become null."""
    certificate = (*RESIDUALS, "at_lower", "at_upper")
    document = {
        "status": str(solution.status),
        "message": str(solution.status.message),
        **{name: _plain(getattr(solution, name)) for name in _FIELDS},
        "certificate": {name: _plain(getattr(solution.certificate, name)) for name in certificate},
    }
    return json.dumps(document, indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _plain(entry) for name, entry in value.items()}
    array = np.asarray(value)
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()
