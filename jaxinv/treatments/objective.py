"""What the treatments of an uncertain objective share."""

from collections.abc import Callable, Mapping
from typing import Any

from jaxinv.intervals import corner_range, enclose
from jaxinv.model import Model, Values
from jaxinv.model.declarations import replaced, share_of
from jaxinv.treatments.derive import derived

ARITHMETICS = {"interval": enclose, "corners": corner_range}
_PART = "uncertainty"


def objective_bounds(
    model: Model, arithmetic: str, x: Values, p: Values, box: Mapping[str, Any]
) -> tuple[Any, Any]:
    """The ends of one item's objective, with an Interval for some parameters."""
    return ARITHMETICS[arithmetic](
        lambda point: share_of(model.objective(x, replaced(p, point))), *ends_of(box)
    )


def ends_of(box: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    return {n: side.low for n, side in box.items()}, {n: side.high for n, side in box.items()}


def with_objective(model: Model, objective: Callable[..., Any], **changes: Any) -> Model:
    """The breakdown stays that at the centres, with one more part for the difference."""

    def breakdown(x: Values, p: Values) -> dict[str, Any]:
        parts = dict(model.breakdown(x, p))
        if parts:
            difference = objective(x, p) - share_of(model.objective(x, p))
            parts[_PART] = parts.get(_PART, 0.0) + difference
        return parts

    return derived(model, objective=objective, breakdown=breakdown, **changes)
