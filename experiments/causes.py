"""A published figure beside ours, with a cause that the figures themselves decide."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

AGREES = "none: they agree"
UNEXPLAINED = "unexplained"
# A slip explains most of a difference if it leaves no more than this share of it.
_REMAINDER = 0.05


def mostly(slip: str) -> str:
    return f"mostly {slip}; the rest is unexplained"


def cause(published: Any, recomputed: float, corrected: float, slip: str, tolerance: float) -> str:
    """A slip is named only if the run with it gives the published figure.

    Figures match within `tolerance`, or one unit of the last printed digit if that is more.
    Two that do not exist match too.
    """
    if math.isnan(published) and math.isnan(corrected):
        return AGREES
    tolerance = max(tolerance, getattr(published, "unit", 1))
    difference, remainder = abs(published - corrected), abs(published - recomputed)
    if difference <= tolerance:
        return AGREES
    if remainder <= tolerance:
        return slip
    return mostly(slip) if remainder <= _REMAINDER * difference else UNEXPLAINED


def side_by_side(
    case: str,
    quantities: Iterable[str],
    published: Mapping[str, Any],
    ours: Iterable[Mapping[str, Any]],
    slip: str,
    tolerance: float = 0.0,
) -> list[dict[str, Any]]:
    """A row for each quantity. `ours` are two runs: with the slip, and without it."""
    recomputed, corrected = ours
    return [
        {
            "case": case,
            "quantity": name,
            "published": float(published[name]),
            "recomputed": float(recomputed[name]),
            "corrected": float(corrected[name]),
            "cause": cause(published[name], recomputed[name], corrected[name], slip, tolerance),
        }
        for name in quantities
    ]
