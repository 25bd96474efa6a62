"""Each treatment turns an uncertain or multi-objective model into an ordinary crisp one."""

from jaxinv.model.remarks import Remark
from jaxinv.treatments.chance import hold
from jaxinv.treatments.compromise import global_criterion, pareto_front
from jaxinv.treatments.expectation import expect
from jaxinv.treatments.function_principle import defuzzify, interval_objective
from jaxinv.treatments.goals import Goal, fuzzy_goals
from jaxinv.treatments.ranges import true_range
from jaxinv.treatments.remarks import explain
from jaxinv.treatments.summary import summarize

__all__ = [
    "Goal",
    "Remark",
    "defuzzify",
    "expect",
    "explain",
    "fuzzy_goals",
    "global_criterion",
    "hold",
    "interval_objective",
    "pareto_front",
    "summarize",
    "true_range",
]
