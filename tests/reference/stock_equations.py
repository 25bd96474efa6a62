"""Each model's cycle for one item, by integrating its stock equation with SciPy.

Each function returns the parts of the objective and some outputs, using no closed form.
"""

from typing import NamedTuple

from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq
from scipy.stats import expon


class State(NamedTuple):
    time: float = 0.0
    stock: float = 0.0
    area: float = 0.0
    made: float = 0.0


def run(state, demand, production=lambda stock: 0.0, until=None):
    """The state at the time `until`, or else when stock reaches 0."""
    path = solve_ivp(
        lambda _, y: [production(y[0]) - demand(y[0]), y[0], production(y[0])],
        (state.time, 1e4 if until is None else until),
        state[1:],
        method="DOP853",
        events=_empty if until is None else None,
        rtol=1e-13,
        atol=1e-13,
    )
    return State(path.t[-1], *path.y[:, -1])


def _empty(_, y):
    return y[0]


_empty.terminal = True


def unreliable_process(x, p):
    rate = p.demand / p.utilisation
    shifted = (lambda t: expon.cdf(t * p.shift_rate)) if p.shift_rate else (lambda t: 0.0)
    scrap = p.defect_rate * rate * quad(shifted, 0, x.run_time, epsabs=0, epsrel=1e-13)[0]
    peak = run(State(), lambda q: p.demand, lambda q: rate - scrap / x.run_time, x.run_time)
    end = run(peak, lambda q: p.demand)
    costs = {
        "setup": p.setup_cost,
        "holding": p.holding_cost * end.area,
        "defects": p.defect_cost * scrap,
    }
    outputs = {"cycle_time": end.time, "lot_size": end.made + scrap, "defectives": scrap}
    return {name: cost / end.time for name, cost in costs.items()}, outputs


def preparation_time(x, p):
    base = lambda q: p.unit_cost**-p.elasticity * p.base_demand
    stocked = lambda q: p.unit_cost**-p.elasticity * (p.base_demand + p.stock_effect * q)
    deepest = run(State(), base, until=p.preparation_time + x.decision_time)
    cleared = run(deepest, base, lambda q: p.production_ratio * base(q))
    peak_at = lambda t: run(cleared, stocked, lambda q: p.production_ratio * stocked(q), t)
    end_after = lambda t: run(peak_at(t), stocked, until=x.cycle_time)
    stop = brentq(lambda t: end_after(t).stock, cleared.time, x.cycle_time, xtol=1e-14)
    end = end_after(stop)
    costs = {
        "setup": p.setup_cost - p.setup_saving * p.preparation_time**p.setup_exponent,
        "production": p.unit_cost * end.made,
        "holding": p.holding_cost * (end.area - cleared.area),
        "shortage": -p.shortage_cost * cleared.area,
    }
    outputs = {"max_backlog": -deepest.stock, "max_stock": peak_at(stop).stock}
    return {name: cost / x.cycle_time for name, cost in costs.items()}, outputs


def two_stage(x, p):
    first, second = lambda q: p.machines_1 * p.rate_1, lambda q: p.machines_2 * p.rate_2
    unfinished = run(run(State(x.start_time), second, first, x.stop_time), second)
    base, stocked = lambda q: p.base_demand, lambda q: p.base_demand + p.stock_effect * q
    cleared = run(run(State(), base, until=x.start_time), base, second)
    end = run(run(cleared, stocked, second, unfinished.time), stocked)
    production = (p.unit_cost_1 + p.unit_cost_2) * end.made
    rework = (p.rework_cost_1 * p.defect_share_1 + p.rework_cost_2 * p.defect_share_2) * end.made
    earnings = {
        "revenue": p.markup * production,
        "production": -production,
        "rework": -rework,
        "holding": -p.holding_cost_1 * unfinished.area
        - p.holding_cost_2 * (end.area - cleared.area),
        "shortage": p.shortage_cost * cleared.area,
        "setup": -p.setup_cost,
    }
    outputs = {"cycle_time": end.time, "lot_size": end.made, "spend": production + rework}
    return {name: part / end.time for name, part in earnings.items()}, outputs


def inspection_errors(x, p):
    defective = p.defect_share * x.lot_size
    returned = p.false_accept_rate * defective
    wronged = p.false_reject_rate * (x.lot_size - defective)
    rejected = wronged + defective - returned
    sold = x.lot_size - rejected - returned
    cycle = sold / x.demand
    screened = run(State(stock=x.lot_size), lambda q: x.demand, until=x.lot_size / p.screening_rate)
    end = run(screened._replace(stock=screened.stock - rejected), lambda q: x.demand)
    returns = run(State(), lambda q: 0.0, lambda q: returned / cycle, cycle)
    earnings = {
        "sales": p.price * sold,
        "salvage": p.salvage_price * (rejected + returned),
        "screening": -p.screening_cost * x.lot_size,
        "false_accepts": -p.false_accept_cost * returned,
        "false_rejects": -p.false_reject_cost * wronged,
        "production": -p.cost_scale * x.demand**-p.scale_exponent * x.lot_size,
        "holding": -p.holding_cost * (end.area + returns.area),
        "setup": -p.setup_cost,
    }
    return {name: part / cycle for name, part in earnings.items()}, {"cycle_time": cycle}


CYCLES = {
    "unreliable-process": unreliable_process,
    "preparation-time": preparation_time,
    "two-stage": two_stage,
    "inspection-errors": inspection_errors,
}
