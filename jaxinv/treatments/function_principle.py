"""Objectives found from their ends over intervals: a defuzzified one, and an interval one."""

import functools
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp

from jaxinv.arrays import Real
from jaxinv.errors import check_names
from jaxinv.model import Model, Total, Values, total
from jaxinv.treatments.derive import added
from jaxinv.treatments.flatten import flattened
from jaxinv.treatments.objective import ARITHMETICS, ends_of, objective_bounds, with_objective
from jaxinv.treatments.parameters import (
    OBJECTIVE,
    Numbers,
    declared,
    numbers_at,
    requirements_at,
)
from jaxinv.treatments.range_remark import range_remark
from jaxinv.treatments.summary import SUMMARIES, summary_of, with_weight_if_used
from jaxinv.uncertainty import Fuzzy, Interval, Shaped, Trapezoid
from jaxinv.uncertainty.values import ratio

# For the others, the summary of a sum is the sum of the summaries.
_NOT_ADDITIVE = ("centroid", "incentre")


def defuzzify(
    model: Model,
    numbers: Numbers,
    *,
    by: str = "graded_mean",
    possibility_weight: float | None = None,
    arithmetic: str = "interval",
) -> Model:
    """The model whose objective is a summary of the fuzzy objective.

    That is the trapezoid from interval arithmetic over the supports and the cores (Chen's function
    principle); if a number has curved sides, it is over every cut. Constraints and outputs use the
    numbers' centres. `by` and `possibility_weight` are as in `summarize`.

    Interval arithmetic overstates the range where a number appears twice. `arithmetic="corners"`
    tries each combination of the numbers' ends: exact, if the objective is monotone in each.
    """
    check_names("arithmetic", [arithmetic], ARITHMETICS)
    check_names("summary", [by], SUMMARIES)
    base = declared(model, "defuzzify", numbers, OBJECTIVE, Fuzzy)
    base = with_weight_if_used(base, numbers, by, possibility_weight)
    if by in _NOT_ADDITIVE:
        base = flattened(base)

    def objective(x: Values, p: Values) -> Real:
        bounds = functools.partial(objective_bounds, base, arithmetic, x, p)
        return summary_of(_fuzzy_objective(bounds, numbers_at(numbers, p)), by, p)

    def requires(p: Values) -> dict[str, Real]:
        supports = {name: number.support for name, number in numbers_at(numbers, p).items()}
        return requirements_at(base, p, "the support", *ends_of(supports))

    remark = range_remark(base, numbers, arithmetic)
    return with_objective(base, objective, requires=requires)._completed(remark)


def _fuzzy_objective(
    bounds: Callable[..., tuple[jax.Array, jax.Array]], numbers: dict[str, Fuzzy]
) -> Fuzzy:
    low, high = bounds({name: number.support for name, number in numbers.items()})
    core_low, core_high = bounds({name: number.core for name, number in numbers.items()})
    height = functools.reduce(jnp.minimum, (jnp.min(n.height) for n in numbers.values()))
    if all(number._is_straight for number in numbers.values()):
        return Trapezoid._unchecked(low, core_low, core_high, high, height)

    def cuts(shares: Real) -> tuple[jax.Array, jax.Array]:
        return jax.vmap(lambda at: bounds({k: n.cut(at * n.height) for k, n in numbers.items()}))(
            shares
        )

    return Shaped._unchecked(
        *(low, core_low, core_high, high),
        lambda shares: ratio(cuts(shares)[0] - low, core_low - low),
        lambda shares: ratio(cuts(shares)[1] - core_high, high - core_high),
        height,
    )


def interval_objective(
    model: Model, numbers: Numbers, *, optimize: str = "centre", arithmetic: str = "interval"
) -> Model:
    """The model with the outputs `centre`, `worst` and `best` of its objective's interval.

    A fuzzy number stands for its nearest interval. Constraints and the other outputs use the
    numbers' centres. `optimize` names the one of the three that becomes the objective.
    `arithmetic` is as in `defuzzify`.
    """
    check_names("arithmetic", [arithmetic], ARITHMETICS)
    check_names("end to optimize", [optimize], ("centre", "worst", "best"))
    base = declared(model, "interval_objective", numbers, OBJECTIVE, Fuzzy)

    def box(p: Values) -> dict[str, Interval]:
        return {name: n.nearest_interval() for name, n in numbers_at(numbers, p).items()}

    def ends(x: Values, p: Values) -> dict[str, Real]:
        low, high = objective_bounds(base, arithmetic, x, p, box(p))
        best, worst = (high, low) if base.maximizes else (low, high)
        return {"centre": (low + high) / 2, "worst": worst, "best": best}

    def outputs(x: Values, p: Values) -> Mapping[str, Real | Total]:
        return added("output", base.outputs(x, p), {n: total(v) for n, v in ends(x, p).items()})

    return with_objective(
        base,
        lambda x, p: ends(x, p)[optimize],
        outputs=outputs,
        requires=lambda p: requirements_at(base, p, "the nearest interval", *ends_of(box(p))),
    )._completed(range_remark(base, numbers, arithmetic, with_nearest=True))
