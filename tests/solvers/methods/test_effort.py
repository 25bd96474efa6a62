"""Candidates that cannot win are spared the full solve, and the answer is that of brute force."""

import numpy as np
import pytest
from jax import numpy as jnp
from numpy.testing import assert_allclose, assert_array_equal

import jaxinv as ji
from jaxinv.solvers.execution import passes
from jaxinv.solvers.methods import grg

pytestmark = pytest.mark.filterwarnings("ignore:the best .* lies at the edge")

COUNTS = np.arange(1, 21)


def fixed_cost(count, p, xp=np):
    """With many valleys in the count."""
    return 100 * count + p["swing"] * (1 + xp.sin(p["pace"] * count))


# An EOQ between two limits on the lot, which leave no room if the count is large.
RUGGED = ji.Model(
    variables={
        "lot": ji.Variable(start=60.0, lower=1.0),
        "count": ji.Variable(start=3, lower=1, upper=20, integer=True),
    },
    parameters={"setup": 400.0, "swing": 900.0, "pace": 1.3, "least": 30.0, "space": 500.0},
    minimize=lambda x, p: (
        200 * p.setup / (x.count * x.lot) + 4 * x.lot + fixed_cost(x.count, p, jnp)
    ),
    constraints=lambda x, p: {
        "least": ji.at_least(x.lot, p.least),
        "space": ji.at_most(x.count * x.lot, p.space),
    },
)


def rugged_costs(p):
    """(points, counts), infinite where infeasible."""
    p = {name: np.c_[p.get(name, own.value)] for name, own in RUGGED.parameters.items()}
    lot = np.clip(np.sqrt(50 * p["setup"] / COUNTS), p["least"], p["space"] / COUNTS)
    cost = 200 * p["setup"] / (COUNTS * lot) + 4 * lot + fixed_cost(COUNTS, p)
    return np.where(p["least"] <= p["space"] / COUNTS, cost, np.inf)


def scattered(count, **ranges):
    random = np.random.default_rng(0)
    return {name: random.uniform(*ends, count) for name, ends in ranges.items()}


@pytest.fixture
def passes_run(monkeypatch):
    """The settings of every pass that is run."""
    seen, in_passes = set(), passes.in_passes

    def watched(run, stage, inputs):
        seen.add(stage[0].settings)
        return in_passes(run, stage, inputs)

    monkeypatch.setattr(passes, "in_passes", watched)
    return seen


def test_a_sweep_finds_the_best_of_many_valleys_in_the_integer_and_solves_few():
    points = scattered(400, setup=(100, 3000), swing=(0, 2000), pace=(0.3, 3), space=(25, 900))
    costs, swept = rugged_costs(points), ji.sweep(RUGGED, points)
    has_room = np.isfinite(costs.min(1))
    assert_array_equal(swept.status, np.where(has_room, "optimal", "infeasible"))
    assert_allclose(swept.objective[has_room], costs.min(1)[has_room], rtol=1e-9)
    assert len(set(swept.variables["count"])) > 6

    search = swept.integer_search
    is_solved, is_estimated = search.status == "optimal", search.status == "best found"
    assert_array_equal(search.values["count"], np.broadcast_to(COUNTS, costs.shape))
    assert_allclose(search.objective[is_solved], costs[is_solved], rtol=1e-9)
    assert_allclose(search.objective[is_estimated], costs[is_estimated], rtol=2e-4)
    assert np.isnan(search.objective[np.isinf(costs)]).all()
    assert np.isinf(costs[search.status == "infeasible"]).all()
    assert is_solved.sum() < is_estimated.sum()
    is_neighbour = abs(COUNTS[None] - swept.variables["count"][:, None]) <= 1
    assert (is_solved | (search.status == "infeasible"))[is_neighbour].all()


def test_an_infeasible_value_that_cannot_win_needs_no_thorough_pass(passes_run):
    best, costs = ji.solve(RUGGED), rugged_costs({})[0]
    assert best.optimal and best.objective == pytest.approx(costs.min(), rel=1e-12)
    assert_allclose(best.integer_search.objective[:16], costs[:16], rtol=1e-12)
    assert list(best.integer_search.status) == ["optimal"] * 16 + ["none found"] * 4
    assert grg.QUICK.settings in passes_run and grg.THOROUGH.settings not in passes_run


def test_an_infeasible_neighbour_is_proved_so():
    best = ji.solve(RUGGED, {"space": 125})
    assert best.optimal and best.objective == pytest.approx(rugged_costs({"space": 125}).min())
    assert best.variables["count"] == 4 and best.integer_search.status[4] == "infeasible"


def test_a_winner_that_only_the_thorough_pass_can_reach_is_found():
    # The last case is cheapest, but its limit is a step, which no slope leads to.
    model = ji.Model(
        {"x": ji.Variable(1.0, 0, 50), "case": ji.Variable(0, 0, 9, integer=True)},
        parameters={"rebate": 100.0},
        minimize=lambda x, p: 200 + (x.x - 8) ** 2 + 9 * x.case - p.rebate * (x.case == 9),
        constraints=lambda x, p: {"step": ji.at_least(jnp.floor(x.x / 6), 1.0 * (x.case == 9))},
    )
    assert ji.solve(model).objective == pytest.approx(181)
    rebates = np.linspace(0, 200, 60)
    swept = ji.sweep(model, {"rebate": rebates})
    assert swept.optimal.all()
    assert_allclose(swept.objective, np.minimum(200, 281 - rebates))


def test_a_sweep_solves_every_candidate_if_the_screen_misses_a_valley():
    # From its start, Newton's full step leaps to the narrow valley. A shorter one stays behind.
    def cost(x, p):
        narrow = p.depth * (x.case == 7) * jnp.exp(-(((x.x - 2) / 0.05) ** 2))
        first = 40 * (x.case == 7) * jnp.exp(-(((x.x - 1.3) / 0.05) ** 2))
        return 100 + 5 * x.case + (x.x - 2) ** 2 - narrow - 0.1 * first

    model = ji.Model(
        {"x": ji.Variable(1.0, lower=0), "case": ji.Variable(0, 0, 9, integer=True)},
        parameters={"depth": 50.0},
        minimize=cost,
        constraints=lambda x, p: {"room": ji.at_most(x.x, 10)},
    )
    depths = np.linspace(40, 60, 60)
    assert_allclose(ji.sweep(model, {"depth": depths}).objective, 135 - depths)
    assert ji.solve(model).objective == pytest.approx(85)


def test_two_integers_with_an_equality_in_a_profit():
    # The lots of two suppliers add up to the demand, and each has a number of deliveries.
    def profit(first, second, lots, p, xp):
        held = lots[0] ** 2 / first + 2 * lots[1] ** 2 / second
        return 3000 - held / 20 - p["fee"] * (first + second + 2 * xp.cos(first * second))

    model = ji.Model(
        variables={
            "lots": ji.Variable([50.0, 50.0], lower=0),
            "first": ji.Variable(1, 1, 8, integer=True),
            "second": ji.Variable(1, 1, lambda p: p.first + 2, integer=True),
        },
        parameters={"fee": 20.0, "demand": 200.0},
        maximize=lambda x, p: profit(x.first, x.second, x.lots, p, jnp),
        constraints=lambda x, p: {"demand": ji.equal_to(x.lots.sum(), p.demand)},
    )
    points = scattered(60, fee=(20, 90), demand=(100, 300))
    first, second = (axis.ravel()[:, None] for axis in np.mgrid[1:9, 1:11])
    share = 2 * first / (2 * first + second)
    lots = share * points["demand"], (1 - share) * points["demand"]
    profits = np.where(second <= first + 2, profit(first, second, lots, points, np), -np.inf)
    swept = ji.sweep(model, points)
    assert swept.optimal.all() and (swept.integer_search.status == "best found").any()
    assert_allclose(swept.objective, profits.max(0), rtol=1e-10)


def test_items_under_a_shared_limit_that_may_bind():
    model = ji.Model(
        {"lot": ji.Variable(10.0, lower=0.1), "trips": ji.Variable(1, 1, 6, integer=True)},
        parameters={"setup": [900.0, 2500.0], "fee": 12.0, "space": 100.0},
        minimize=lambda x, p: p.setup / (x.trips * x.lot) + x.lot + p.fee * x.trips,
        constraints=lambda x, p: {"space": ji.at_most(ji.total(x.lot), p.space)},
    )
    points = scattered(60, fee=(3, 30), space=(20, 120))
    one, other = (axis.ravel()[:, None] for axis in np.mgrid[1:7, 1:7])
    free = np.sqrt(900 / one) + np.sqrt(2500 / other)
    used = np.minimum(free, points["space"])
    costs = free**2 / used + used + points["fee"] * (one + other)
    swept = ji.sweep(model, points)
    assert swept.optimal.all() and (swept.integer_search.status != "optimal").any()
    assert_allclose(swept.objective, costs.min(0), rtol=1e-9)
