"""Cycles of the kinds that papers have, each with the ranges of its numbers."""

from jaxinv import Cycle, Phase
from jaxinv.arrays import namespace as xp


def weibull_run(v):
    spoiling = lambda t, q: v["a"] * v["b"] * t ** (v["b"] - 1) * q
    flows = {"spoiled": spoiling}
    return Cycle(
        Phase("run", lambda t, q: v["P"] - 100 - spoiling(t, q), until=v["t"], flows=flows),
        Phase("sale", lambda t, q: -100 - spoiling(t, q), until_stock=0, flows=flows),
    )


def weibull_order(v):
    rate = lambda t, q: -100 - v["a"] * v["b"] * t ** (v["b"] - 1) * q
    return Cycle(Phase("sale", rate, until_stock=0, jump=v["Q"]))


def display(v):
    demand = lambda q: 100 + v["b"] * xp(q).where(q > 0, abs(q) ** v["e"], 0)
    return Cycle(
        Phase("wait", -100, until=v["t"]),
        Phase("run", lambda t, q: 400 - demand(q), until_stock=v["Q"]),
        Phase("sell", lambda t, q: -demand(q), until_stock=0),
    )


def partial_backlog(v):
    demand = lambda t: 100 * xp(t).exp(v["g"] * t)
    waiting = lambda t: demand(t) / (1 + v["w"] * (v["t"] + v["s"] - t))
    stocked = {"holding": lambda t, q: (1 + t) * q * xp(t).exp(-0.1 * t)}
    lost = {"lost": lambda t, q: demand(t) - waiting(t)}
    return Cycle(
        Phase("sale", lambda t, q: -demand(t) - v["d"] * q, until=v["t"], flows=stocked),
        Phase("short", lambda t, q: -waiting(t), lasting=v["s"], flows=lost),
        start=v["Q"],
    )


def ramp(v):
    rate = lambda t, q: -v["D"] * xp(t).minimum(t, v["t"]) - v["d"] * q
    return Cycle(
        Phase("rising", rate, until=v["t"]), Phase("level", rate, until_stock=0), start=v["Q"]
    )


def from_a_standstill(v):
    return Cycle(Phase("sale", lambda t, q: -v["D"] * t, until_stock=0), start=v["Q"])


def trade_credit(v):
    rate = lambda t, q: -100 - v["d"] * q
    empty = xp(v).log1p(v["d"] * v["Q"] / 100) / v["d"]
    return Cycle(
        Phase("on credit", rate, until=xp(v).minimum(v["t"], empty)),
        Phase("financed", rate, until=empty, flows={"financed": lambda t, q: q}),
        start=v["Q"],
    )


def two_warehouses(v):
    rented = {
        "rented": lambda t, q: -100 - v["d"] * q["rented"],
        "own": lambda t, q: -v["a"] * q["own"],
    }
    own = {"own": lambda t, q: -100 - v["a"] * q["own"]}
    return Cycle(
        Phase("rented", rented, until_stock={"rented": 0}),
        Phase("own", own, until_stock={"own": 0}),
        start={"rented": v["Q"], "own": 50},
    )


def assembly(v):
    made = lambda t, q: v["a"] * q["parts"]
    rates = {"parts": lambda t, q: 80 - made(t, q), "goods": lambda t, q: made(t, q) - 10}
    return Cycle(
        Phase("make", rates, lasting=v["t"], jump={"goods": 30}),
        Phase("sell", {"goods": -10}, until_stock={"goods": 0}),
        start={"parts": 0, "goods": 0},
    )


def seasonal_display(v):
    rate = lambda t, q: -(50 + v["b"] * abs(q) ** v["e"]) * (1 + 0.2 * xp(t).sin(t))
    return Cycle(Phase("sale", rate, until_stock=0), start=v["Q"])


def logistic(v):
    rate = lambda t, q: v["a"] * q * (1 - q / 300) - t
    return Cycle(Phase("growth", rate, until=v["t"]), start=v["Q"])


SPOIL, LOT, TIME = (0.01, 0.4), (20, 200), (0.2, 1.5)
CYCLES = {
    weibull_run: {"a": (0.01, 0.2), "b": (0.5, 3.3), "P": (120, 300), "t": (0.2, 0.8)},
    weibull_order: {"a": (0.01, 0.2), "b": (0.6, 3), "Q": LOT},
    display: {"b": (0, 3), "e": (0.2, 0.8), "t": TIME, "Q": LOT},
    partial_backlog: {"g": (-1, 1), "w": (0, 4), "d": SPOIL, "t": TIME, "s": TIME, "Q": LOT},
    ramp: {"D": (20, 100), "t": (0.1, 0.6), "d": SPOIL, "Q": LOT},
    from_a_standstill: {"D": (1e-3, 100), "Q": LOT},
    trade_credit: {"d": SPOIL, "t": TIME, "Q": LOT},
    two_warehouses: {"a": SPOIL, "d": SPOIL, "Q": LOT},
    assembly: {"a": (0.2, 2), "t": TIME},
    seasonal_display: {"b": (0, 5), "e": (0.2, 0.8), "Q": LOT},
    logistic: {"a": (0.2, 1), "t": TIME, "Q": LOT},
}
