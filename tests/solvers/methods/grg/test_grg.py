"""The default solver finds optima that are known by other means."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from numpy.testing import assert_allclose

import jaxinv as ji
from jaxinv.model.problem import problem_for
from jaxinv.solvers import checked_values
from jaxinv.solvers.execution.passes import in_passes
from jaxinv.solvers.execution.single import execute
from jaxinv.solvers.inputs import Inputs, columns
from jaxinv.solvers.methods import grg
from tests.problems import EOQ, HS71, HS71_OPTIMUM, POLYNOMIAL, SHARED_STORE, store_optimum


def from_each(model, *, parameters=None, start=None):
    """What `solve` gives for each row, with all rows run at once."""
    values = checked_values(model, None)
    problem = problem_for(model, values)
    inputs = Inputs(values | columns(parameters or {}), start=columns(start or {}))
    inputs = inputs._replace(options=grg.GRG().checked_options(model))
    return in_passes(lambda own, at: execute((own,), problem, at), grg.GRG().stage[1:], inputs)


def test_the_eoq_is_the_textbooks():
    best = ji.solve(EOQ, {"shelf": 1000})
    assert best.optimal and not best.binding["shelf"] and best.multipliers["shelf"] == 0
    assert_allclose([best.variables["lot"], best.objective], [304.0467800, 68.4105255], rtol=1e-8)


def test_a_multiplier_is_the_change_in_the_optimum_per_unit_of_the_limit():
    assert_allclose(ji.solve(EOQ).multipliers["shelf"], -8 * 1300 / 200**2 + 0.225 / 2, rtol=1e-9)
    best = ji.solve(HS71)
    for name, limit in (("product", 25.0), ("squares", 40.0)):
        above, below = (ji.solve(HS71, {name: limit + h}).objective for h in (1e-4, -1e-4))
        assert_allclose(best.multipliers[name], (above - below) / 2e-4, rtol=1e-6)


def test_an_infeasible_start_with_an_equality_and_a_bound():
    best = ji.solve(HS71)
    assert best.optimal
    assert_allclose(best.variables["x"], HS71_OPTIMUM[0], rtol=1e-7)
    assert_allclose(best.objective, HS71_OPTIMUM[1], rtol=1e-8)
    assert best.certificate.at_lower["x"].tolist() == [True, False, False, False]


def test_any_start_in_the_box_ends_at_a_certified_optimum():
    random = np.random.default_rng(0)
    corners = 1.0 + 4 * np.indices([2] * 4).reshape(4, -1).T
    found = from_each(
        HS71, parameters={"first": np.vstack([random.uniform(1, 5, (100, 4)), corners])}
    )
    x = found.variables["x"]
    assert found.status.counts() == {"optimal": 116}
    assert (abs((x**2).sum(1) - 40) < 1e-7).all() and (x.prod(1) > 25 - 1e-7).all()


def test_a_change_of_units_changes_nothing():
    """SciPy's SLSQP reports success away from the optimum on a badly scaled objective."""
    hs71 = HS71.with_values({"first": [1.5, 4.4, 4.1, 1.2]})  # no ties for rounding to break
    random, plain = np.random.default_rng(1), ji.solve(hs71)
    for _ in range(50):
        money, volume, area, *units = 10 ** random.uniform(-12, 12, 7)
        best = ji.solve(hs71, {"money": money, "volume": volume, "area": area, "units": units})
        assert best.optimal and best.iterations == plain.iterations
        assert_allclose(best.variables["x"] / units, plain.variables["x"], rtol=1e-9)
        assert_allclose(best.multipliers["squares"] * area / money, plain.multipliers["squares"])
        assert_allclose(best.certificate.curvature, plain.certificate.curvature)


@pytest.mark.parametrize("start", [1.0, 1e-3, 1e4, 1e9])
def test_a_start_of_the_wrong_magnitude(start):
    best = ji.solve(EOQ, {"shelf": 1e12}, start={"lot": start})
    assert best.optimal
    assert_allclose(best.variables["lot"], 304.04678, rtol=1e-7)


def test_a_start_on_a_saddle_is_left():
    best = ji.solve(POLYNOMIAL, {"u2": -2, "u4": 1, "v2": 1, "u_start": 0, "v_start": 0})
    assert best.optimal
    assert_allclose([abs(best.variables["u"]), best.objective], [1, -1])


def test_a_linear_cost_on_a_curved_constraint():
    best = ji.solve(POLYNOMIAL, {"u1": 3, "v1": 4, "disc": 25})
    assert best.optimal
    assert_allclose([*best.variables.values(), best.multipliers["disc"]], [-3, -4, -0.5])


def test_three_limits_that_meet_in_two_dimensions():
    corner = {"u_lower": 3, "disc": 25, "floor": -1, "u_start": 4, "v_start": 0}
    best = ji.solve(POLYNOMIAL, {"u1": 5, "v1": 1, **corner})
    assert best.optimal
    assert_allclose(list(best.variables.values()), [3, -4])


def test_an_inflection_on_the_way_is_passed():
    """Newton's method alone comes to rest at u = 0."""
    for start in np.random.default_rng(2).uniform(0.1, 10, 20):
        best = ji.solve(POLYNOMIAL, {"u3": 1, "u4": 1, "v2": 1, "u_start": start})
        assert best.optimal
        assert_allclose([best.variables["u"], best.objective], [-3 / 4, -27 / 256])


@pytest.mark.parametrize("start", [(1, 0), (0, -1), (1, 1)])
def test_a_cost_whose_curvature_cancels_that_of_a_constraint(start):
    ring = {"u2": -1, "v2": -1, "disc": 25, "u_start": start[0], "v_start": start[1]}
    best = ji.solve(POLYNOMIAL, ring)
    assert best.optimal
    assert_allclose([best.objective, best.multipliers["disc"]], [-25, -1])


# The point nearest to (target, 0), under a constraint that has no slope in u at 0 or at 1.
SINGULAR = ji.Model(
    variables={"u": ji.Variable(lambda p: p.first), "v": ji.Variable(0.0, lower=0.0)},
    parameters=dict.fromkeys(["first", "target", "gap", "cusp"], 0.0),
    minimize=lambda x, p: (x.u - p.target) ** 2 + x.v**2,
    constraints=lambda x, p: {
        "limit": ji.at_most(p.gap * (4 - x.u**2) + p.cusp * (x.v + (x.u - 1) ** 3), 0.0)
    },
)


@pytest.mark.parametrize("side", [-1, 1])
def test_the_cost_chooses_between_equal_ways_out_of_an_infeasible_start(side):
    best = ji.solve(SINGULAR, {"gap": 1, "target": side})
    assert best.optimal
    assert_allclose(best.variables["u"], 2 * side)


@pytest.mark.parametrize("first", [-2.0, 0.0, 0.7, 1.5, 3.0])
def test_the_search_ends_at_the_tip_of_a_cusp_and_not_beyond(first):
    """No multipliers exist there, and a point 1% past it breaks the constraint by just 1e-6."""
    best = ji.solve(SINGULAR, {"cusp": 1, "target": 2, "first": first})
    assert best.status == "best found" and best.certificate.feasibility < 1e-8
    assert_allclose(list(best.variables.values()), [1, 0], atol=1e-4)


def test_a_step_to_a_bound_beside_a_pole_is_not_taken_for_feasible():
    """Hock and Schittkowski's problem 64, from other starts."""
    linear, inverse, use = np.array([[5, 20, 10], [5e4, 7.2e4, 1.44e5], [4, 32, 120]])
    model = ji.Model(
        {"x": ji.Variable([1.0] * 3, lower=1e-5)},
        {},
        minimize=lambda x, p: linear @ x.x + inverse @ (1 / x.x),
        constraints=lambda x, p: {"use": ji.at_most(use @ (1 / x.x), 1.0)},
    )
    found = from_each(model, start={"x": np.random.default_rng(3).uniform(0.1, 2, (50, 3))})
    assert found.status.counts() == {"optimal": 50}
    assert_allclose(found.objective, 6299.842428)


def test_phase_one_keeps_an_equality_whose_restoration_overshoots():
    """Each term of the cost is least at 0, which is feasible."""
    atoms = np.array([[1.0, 2, 1, 0], [0, 1, 1, 2]])
    model = ji.Model(
        {"x": ji.Variable(lambda p: p.first)},
        {"first": ji.Parameter([0.0] * 4, per_item=False)},
        minimize=lambda x, p: jnp.exp(x.x) @ (x.x - 1),
        constraints=lambda x, p: {"balance": ji.equal_to(atoms @ jnp.exp(x.x), 4.0)},
    )
    firsts = np.random.default_rng(3).uniform(-4, 2, (200, 4))
    found = from_each(model, parameters={"first": firsts})
    assert found.status.counts() == {"optimal": 200}
    assert_allclose(found.objective, -4)


def test_the_search_backs_away_from_nan_and_never_leaves_the_bounds():
    seen = []

    def cost(x, p):
        jax.debug.callback(lambda *point: seen.append(point), x.a, x.b)
        return p.pull * x.a - jnp.log(x.a - 0.9) + (x.b - 5) ** 2 * x.a

    variables = {"a": ji.Variable(3.0, 0.5, 3.0), "b": ji.Variable(7.0, -1.0, 2.0)}
    best = ji.solve(ji.Model(variables, {"pull": 91.0}, minimize=cost))
    jax.effects_barrier()
    assert best.optimal
    assert_allclose(list(best.variables.values()), [0.91, 2])
    a, b = np.array(seen).T
    assert a.min() < 0.9  # so the model was NaN on the way
    assert a.min() >= 0.5 and a.max() <= 3 and b.min() >= -1 and b.max() <= 2


@pytest.mark.parametrize("items", [3, 50])
def test_items_that_share_a_limit(items):
    random = np.random.default_rng(items)
    for _ in range(40):
        data = {name: random.uniform(0.2, 2, items) for name in ("holding", "size")}
        data["ordering"] = 10 ** random.uniform(3, 5, items)
        data["least"], data["most"] = random.uniform(5, 40, items), random.uniform(50, 400, items)
        data["space"] = data["size"] @ data["least"] * random.uniform(1.01, 8)
        best, (lots, price) = ji.solve(SHARED_STORE, data), store_optimum(**data)
        assert best.optimal
        assert_allclose(best.variables["lot"], lots, rtol=1e-7)
        assert_allclose(best.multipliers["space"], -price, rtol=1e-6, atol=1e-12)


def test_solve_runs_under_jit_and_vmap_and_a_bad_point_stays_alone():
    setups = jnp.array([2.0, -1.0, jnp.nan, 8.0])
    best = jax.jit(jax.vmap(lambda setup: ji.solve(EOQ, {"setup": setup})))(setups)
    assert list(np.asarray(best.status)) == ["optimal", *["invalid parameters"] * 2, "optimal"]
    assert_allclose(best.variables["lot"], [152.02339, np.nan, np.nan, 200])


def test_solve_has_no_host_callback_and_lowers_for_cuda(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    model = ji.Model(EOQ.variables, EOQ.parameters, minimize=EOQ.objective)
    objective = jax.jit(lambda setup: ji.solve(model, {"setup": setup}).objective)
    text = jax.export.export(objective, platforms=["cuda"])(8.0).mlir_module()
    assert "stablehlo.while" in text and "custom_call" not in text


def test_new_values_neither_trace_nor_compile_again():
    calls = []
    model = ji.Model(
        EOQ.variables, EOQ.parameters, minimize=lambda *xp: calls.append(1) or EOQ.objective(*xp)
    )
    ji.solve(model)
    with jax.no_tracing():
        lots = [ji.solve(model, {"setup": k}).variables["lot"] for k in (2, 8.0, np.float32(32))]
    assert_allclose(lots, 304.04678 * np.array([0.5, 1, 2]))
    assert len(calls) <= 2


def test_32_bit_mode_certifies_at_its_own_precision():
    with jax.enable_x64(False):
        best = ji.solve(ji.load("preparation-time"))
    assert best.optimal and best.objective.dtype == np.float32
    assert_allclose(list(best.variables.values()), [0.46614542, 6.7234144], rtol=1e-3)


def test_a_tight_shared_limit_does_not_drive_a_lot_onto_its_pole():
    model = ji.Model(
        {"lot": ji.Variable(lambda p: jnp.sqrt(2 * p.setup), lower=0.0)},
        {"setup": [1.0] * 3, "size": [1.0] * 3, "room": 1.0},
        minimize=lambda x, p: p.setup / x.lot + x.lot / 2,
        constraints=lambda x, p: {"room": ji.at_most(ji.total(p.size * x.lot), p.room)},
    )
    random = np.random.default_rng(0)
    setup, size = np.exp(random.uniform(-3, 3, (2, 500, 3)))
    price = np.exp(random.uniform(-3, 12, (500, 1)))
    lots = np.sqrt(2 * setup / (1 + 2 * price * size))
    found = ji.sweep(model, {"setup": setup, "size": size, "room": (size * lots).sum(1)})
    assert found.optimal.all()
    np.testing.assert_allclose(found.variables["lot"], lots, rtol=1e-6)


def test_many_items_share_out_a_tight_budget_in_few_steps():
    model, random = ji.load("two-stage"), np.random.default_rng(0)
    values = {
        name: np.resize(p.value, 3000) * random.uniform(0.8, 1.2, 3000)
        for name, p in model.parameters.items()
        if p.per_item and not name.startswith(("machines", "rate"))
    }
    values |= {n: np.resize(p.value, 3000) for n, p in model.parameters.items() if n not in values}
    found = ji.solve(model, values | {"budget": 400.0 * 3000})
    assert found.optimal and found.binding["budget"] and found.evaluations.values <= 25


def test_a_start_that_breaks_fill_rates_is_mended_under_a_tight_budget():
    def limits(x, p):
        short = p.deviation * (norm.pdf(x.safety) - x.safety * norm.sf(x.safety))
        return {
            "fill": ji.at_least(1 - short / x.lot, p.fill),
            "budget": ji.at_most(
                ji.total(p.price * (x.lot / 2 + x.safety * p.deviation)), p.budget
            ),
        }

    model = ji.Model(
        {
            "lot": ji.Variable(lambda p: jnp.sqrt(2 * p.ordering / p.holding), lower=1e-6),
            "safety": ji.Variable(1.0, lower=0.0),
        },
        {
            "ordering": [750_000, 100_000],
            "holding": [250, 2],
            "price": [2000, 10],
            "deviation": [1800, 30],
            "fill": [0.999, 0.95],
            "budget": 1.15e7,
        },
        minimize=lambda x, p: p.ordering / x.lot + p.holding * (x.lot / 2 + x.safety * p.deviation),
        constraints=limits,
    )
    best = ji.solve(model)
    assert best.optimal
    # From a search along each item's fill rate with SciPy.
    assert_allclose(best.objective, 1427887.48622, rtol=1e-9)
    broke = ji.solve(model, {"budget": 1e7})
    assert broke.status == "infeasible" and np.isnan(broke.multipliers["budget"])


def test_an_item_that_is_dropped_to_a_corner_beside_a_pole_is_certified():
    model = ji.Model(
        {"sales": ji.Variable(900.0, 0.0, 1800.0), "lot": ji.Variable(8832.0, lower=1e-3)},
        maximize=lambda x, p: -0.002 * x.sales - 65 * x.sales / x.lot - 0.0015 * x.lot,
    )
    best = ji.solve(model)
    assert best.optimal and best.variables == {"sales": 0, "lot": 1e-3}
