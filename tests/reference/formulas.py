"""The four models again, in NumPy and in their papers' forms, sharing no code with jaxinv.

Each takes variables and parameters whose last axis runs over the items, and returns the objective
and the constraints as (left, right) pairs that mean left <= right. Complex input is allowed, for
complex-step derivatives. The forms cancel as their rates go to 0.
"""

from types import SimpleNamespace

import numpy as np


def over_items(values):
    return values.sum(axis=-1, keepdims=True)


def unreliable_process(x, p):
    t, d, beta = x.run_time, p.demand, p.utilisation
    c, h, rate = p.defect_cost, p.holding_cost, p.shift_rate
    good = t - p.defect_rate * (np.exp(-rate * t) + rate * t - 1) / rate
    cost = -d * (2 * c + h * t) / 2 + (c * d * t + p.setup_cost * beta) / good
    return cost + d * h * good / (2 * beta), {"stock": (t, good / beta)}


def preparation_time(x, p):
    a, b, mu, t0 = p.base_demand, p.stock_effect, p.production_ratio, x.cycle_time
    k = p.unit_cost**-p.elasticity
    t1 = p.preparation_time + x.decision_time
    t2, t3 = mu * t1 / (mu - 1), t0 / mu + t1
    rate = (mu - 1) * b * k
    grown = np.exp(rate * (t3 - t2)) - 1
    holding = p.holding_cost * a / b * (grown / rate + t2 + grown / (b * k) - t0)
    shortage = p.shortage_cost * a * k * t1 * t2 / 2
    production = p.unit_cost * k * mu * a * (t2 - t1 + grown / rate)
    setup = p.setup_cost - p.setup_saving * p.preparation_time**p.setup_exponent
    return (holding + shortage + production + setup) / t0, {"backlog_cleared": (t2, t0)}


def two_stage(x, p):
    t1, t3, alpha, beta = x.start_time, x.stop_time, p.base_demand, p.stock_effect
    r1, r2 = p.machines_1 * p.rate_1, p.machines_2 * p.rate_2
    made = r1 * (t3 - t1)
    t2, t4 = r2 * t1 / (r2 - alpha), t1 + made / r2
    peak = (r2 - alpha) * (1 - np.exp(-beta * (t4 - t2))) / beta
    cycle = t4 + np.log(1 + beta * peak / alpha) / beta
    unit = p.unit_cost_1 + p.unit_cost_2
    spend = made * (unit + p.rework_cost_1 * p.defect_share_1 + p.rework_cost_2 * p.defect_share_2)
    holding = p.holding_cost_1 * (r1 - r2) * (t3 - t1) * (t4 - t1) / 2
    holding = holding + p.holding_cost_2 * (made - alpha * cycle) / beta
    shortage = p.shortage_cost * alpha * t1 * t2 / 2
    profit = (p.markup * unit * made - spend - holding - shortage - p.setup_cost) / cycle
    limits = {"budget": (over_items(spend), p.budget), "backlog_cleared": (t2, t4)}
    return over_items(profit), limits


def inspection_errors(x, p):
    d, q = x.demand, x.lot_size
    alpha, beta, gamma = p.false_reject_rate, p.false_accept_rate, p.defect_share
    good, rejected = (1 - gamma) * (1 - alpha), alpha * (1 - gamma) + gamma * (1 - beta)
    cycle = q * good / d
    margin = (
        p.price * good
        + p.salvage_price * (1 - good)
        - p.cost_scale * d**-p.scale_exponent
        - p.screening_cost
        - p.false_accept_cost * beta * gamma
        - p.false_reject_cost * alpha * (1 - gamma)
    )
    area = rejected * q**2 / p.screening_rate + (q * (1 - rejected)) ** 2 / (2 * d)
    area = area + beta * gamma * q * cycle / 2
    profit = (q * margin - p.holding_cost * area - p.setup_cost) / cycle
    return over_items(profit), {
        "space": (over_items(p.unit_space * q), p.space),
        "screening": (d, p.screening_rate * (1 - rejected)),
    }


FORMULAS = {
    "unreliable-process": unreliable_process,
    "preparation-time": preparation_time,
    "two-stage": two_stage,
    "inspection-errors": inspection_errors,
}

# The conditions for valid data that doubling or halving an example's values can break.
IS_VALID = {
    "unreliable-process": lambda p: (p.utilisation < 1) & (p.defect_rate <= 1),
    "preparation-time": lambda p: (
        (p.production_ratio > 1)
        & (p.setup_exponent <= 1)
        & (p.setup_cost > p.setup_saving * p.preparation_time**p.setup_exponent)
    ),
    "two-stage": lambda p: (
        (p.machines_1 * p.rate_1 > p.machines_2 * p.rate_2)
        & (p.machines_2 * p.rate_2 > p.base_demand)
        & (p.markup > 1)
    ),
    "inspection-errors": lambda p: p.scale_exponent > 1,
}


def random_data(name, example, count, factor=2.0, seed=0):
    """`count` valid sets, each value log-uniform within `factor` of the example's."""
    rng = np.random.default_rng(seed)
    drawn = {
        key: np.atleast_1d(value) * factor ** rng.uniform(-1, 1, (20 * count, np.size(value)))
        for key, value in example.items()
    }
    kept = np.flatnonzero(IS_VALID[name](SimpleNamespace(**drawn)).all(axis=-1))[:count]
    assert len(kept) == count
    return {key: values[kept] for key, values in drawn.items()}
