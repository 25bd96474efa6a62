"""The benchmark's models as a peer's user would type them: the papers' plain closed forms.

Each takes `math` (casadi or jax.numpy) and lists with one entry an item, and returns the objective
to minimise and the constraints, each of which must be at most 0. Nothing is shared with jaxinv's
own models, so agreement checks those too.
"""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

Named = Mapping[str, Sequence[Any]]


def _item(values: Named, item: int) -> SimpleNamespace:
    """One item's values. A name with one entry is shared by all items."""
    return SimpleNamespace(**{name: v[item if len(v) > 1 else 0] for name, v in values.items()})


def preparation_time(math: Any, variables: Named, parameters: Named) -> tuple[Any, list[Any]]:
    x, p = _item(variables, 0), _item(parameters, 0)
    a, b, ratio = p.base_demand, p.stock_effect, p.production_ratio
    k = p.unit_cost**-p.elasticity
    started = p.preparation_time + x.decision_time
    cleared = ratio / (ratio - 1) * started
    stopped = x.cycle_time / ratio + started
    rate = (ratio - 1) * b * k
    growth = math.exp(rate * (stopped - cleared)) - 1
    holding = p.holding_cost * a / b * (growth / rate + cleared + growth / (b * k) - x.cycle_time)
    shortage = p.shortage_cost * a * k / 2 * started * cleared
    production = p.unit_cost * k * ratio * a * (cleared - started + growth / rate)
    setup = p.setup_cost - p.setup_saving * p.preparation_time**p.setup_exponent
    return (holding + shortage + production + setup) / x.cycle_time, [cleared - x.cycle_time]


def two_stage(math: Any, variables: Named, parameters: Named) -> tuple[Any, list[Any]]:
    profit, total_spend, constraints = 0, 0, []
    for item in range(len(variables["start_time"])):
        x, p = _item(variables, item), _item(parameters, item)
        first, second = p.machines_1 * p.rate_1, p.machines_2 * p.rate_2
        demand, effect = p.base_demand, p.stock_effect
        run = x.stop_time - x.start_time
        made = first * run
        cleared = second / (second - demand) * x.start_time
        finished = x.start_time + made / second
        peak = (second - demand) / effect * (1 - math.exp(-effect * (finished - cleared)))
        cycle = finished + math.log(1 + effect / demand * peak) / effect
        unit_cost = p.unit_cost_1 + p.unit_cost_2
        rework = p.rework_cost_1 * p.defect_share_1 + p.rework_cost_2 * p.defect_share_2
        spend = made * (unit_cost + rework)
        holding = p.holding_cost_1 * (first - second) / 2 * run * (finished - x.start_time)
        holding += p.holding_cost_2 / effect * (made - demand * cycle)
        shortage = p.shortage_cost * demand / 2 * x.start_time * cleared
        profit += (p.markup * unit_cost * made - spend - holding - shortage - p.setup_cost) / cycle
        total_spend += spend
        constraints.append(cleared - finished)
    return -profit, [*constraints, total_spend / parameters["budget"][0] - 1]
