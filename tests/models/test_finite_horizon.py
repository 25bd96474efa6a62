"""The finite- and infinite-horizon models' formulas, against integration and reference values."""

import functools
from types import SimpleNamespace

import jax
import mpmath
import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import jaxinv as ji
from jaxinv.model import Values
from jaxinv.models.convolution import decayed_power

FINITE, INFINITE = "finite-horizon", "finite-horizon/infinite"
DATA = {name: float(p.value) for name, p in ji.load(FINITE).parameters.items()}
POLICY = {"production_rate": 45.0, "run_time": 0.8, "reliability": 0.6, "cycles": 3.0}


@functools.cache
def compiled(example):
    model = ji.load(example)

    @jax.jit
    def report(point):
        x, p = Values("variable", point), Values("parameter", point)
        sides = {name: (c.value, c.limit) for name, c in model.constraints(x, p).items()}
        return model.objective(x, p), model.breakdown(x, p), model.outputs(x, p), sides

    return report


def report(example, changes):
    point = {name: float(value) for name, value in (DATA | POLICY | changes).items()}
    return jax.tree.map(float, compiled(example)(point))


def integrated(v):
    """One cycle, from the stock equations as they are stated."""
    rate, run = v.production_rate, v.run_time
    shift = v.shift_base + v.shift_slope * rate**v.shift_exponent

    def defects(t):
        weight = {"weight": "alg", "wvar": (0, v.defect_time_exponent), "epsabs": 0}
        mean = quad(lambda s: shift * np.exp(-shift * s), 0, t, epsrel=1e-12, **weight)[0]
        scale = v.defect_scale * rate ** (v.defect_rate_exponent + 1)
        return scale * np.exp((1 - v.reliability) * t) * mean

    def running(t, state):
        n, demand = defects(t), v.base_demand + v.stock_effect * state[0]
        return [rate - demand - (1 - v.rework_share) * n, state[0], n]

    def falling(stock, _):  # the time and the area, as functions of the stock
        return np.array([1, stock]) / -(v.base_demand + v.stock_effect * stock)

    accuracy = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-13}
    stock, area, defectives = solve_ivp(running, (0, run), [0, 0, 0], **accuracy).y[:, -1]
    length, area = solve_ivp(falling, (stock, 0), [run, area], **accuracy).y[:, -1]
    return shift, defects(run), stock, length, area, defectives


@pytest.mark.parametrize(
    ("seed", "changes"),
    list(
        enumerate(
            [
                {},
                {"defect_time_exponent": 0},
                {"defect_time_exponent": 0.3, "stock_effect": 0},
                {"defect_time_exponent": 1.5, "stock_effect": 1e-9},
                {"defect_time_exponent": 7.7, "stock_effect": 4},
                {"shift_exponent": 2, "shift_slope": 0.2},
                {"learning_rate": 0, "wear_rate": 0, "cycles": 7},
                {"learning_rate": 1e-10, "wear_rate": 1e-10, "cycles": 40},
                # All three decays coincide, where closed forms divide by 0.
                {"shift_base": 0.5, "shift_slope": 0, "reliability": 0.5, "stock_effect": 0},
            ]
        )
    ),
)
def test_formulas_match_the_integrated_stock_equations(seed, changes):
    rng = np.random.default_rng(seed)
    point = {name: value * rng.uniform(0.8, 1.1) for name, value in (DATA | POLICY).items()}
    point |= {"cycles": rng.integers(2, 6)} | changes
    v = SimpleNamespace(**point)
    shift, defect_rate, stock, length, area, defectives = integrated(v)
    rate, counts = v.production_rate, np.arange(1, v.cycles + 1)
    ambition = (v.reliability - v.min_reliability) / (v.max_reliability - v.reliability)
    unit_cost = (
        v.material_cost
        + (v.labour_cost + v.technology_cost * np.exp((1 - v.feasibility) * ambition))
        / rate**v.labour_exponent
        + v.tool_cost * rate**v.tool_exponent
        + v.environment_cost * rate**v.environment_exponent
    )
    running = {
        "production": unit_cost * rate * v.run_time,
        "holding": v.holding_cost * area,
        "rework": v.rework_share * v.rework_cost * defectives,
        "disposal": (1 - v.rework_share) * v.disposal_cost * defectives,
    }
    setups = v.setup_cost + v.setup_learning_cost * np.exp(-v.learning_rate * counts)
    maintenance = -v.maintenance_cost * np.expm1(-v.wear_rate * (counts - 1))
    costs = {
        FINITE: {name: v.cycles * cost for name, cost in running.items()}
        | {"setup": setups.sum(), "maintenance": maintenance.sum()},
        INFINITE: {name: cost / length for name, cost in (running | {"setup": setups[0]}).items()},
    }
    outputs = {
        "cycle_time": length,
        "lot_size": rate * v.run_time,
        "defectives": defectives,
        "unit_cost": unit_cost,
    }
    sides = {
        "shift_seen": (v.run_time, v.shift_margin - np.log(1 - v.shift_confidence) / shift),
        "stock": (stock, 0),
        "defect_share": (defect_rate, rate),
    }
    for example, own in {FINITE: {"horizon": (v.cycles * length, v.horizon)}, INFINITE: {}}.items():
        wanted = sum(costs[example].values()), costs[example], outputs, sides | own
        close = functools.partial(np.testing.assert_allclose, rtol=1e-9)
        jax.tree.map(close, report(example, point), wanted)


# Optima found by SciPy, with the integrals taken numerically: P, t1, r and m, then the cost.
@pytest.mark.parametrize(
    ("changes", "policy", "cost"),
    [
        ({}, (39.470192226, 0.91131470574, 0.70417477174, 3), 3813.0006199),
        ({"rework_share": 0}, (48.042021734, 0.76349160427, 0.71705065874, 3), 3901.2184894),
        ({"rework_share": 1}, (36.188750355, 1.4580356794, 0.75015786706, 2), 3614.4921449),
        ({"stock_effect": 0}, (58.123590801, 0.8973590823, 0.73885566794, 2), 3618.240725),
        (
            {"defect_time_exponent": 1.5},
            (41.029026081, 0.88803042913, 0.72177303689, 3),
            3867.7207444,
        ),
    ],
)
def test_reference_policies_fill_the_horizon_at_the_reference_cost(changes, policy, cost):
    found, _, _, sides = report(FINITE, changes | dict(zip(POLICY, policy, strict=True)))
    assert (found, sides["horizon"][0]) == pytest.approx((cost, 5), rel=1e-9)


def test_the_endless_reference_policy_has_the_reference_cost():
    policy = dict(zip(POLICY, (41.618993506, 0.93160111058, 0.71572151719), strict=False))
    assert report(INFINITE, policy)[0] == pytest.approx(752.91743627, rel=1e-9)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_equal_decays_match_kummers_function_over_the_whole_range(count):
    rng = np.random.default_rng(count)
    exponents = np.r_[0, 0, 100, 100, 10 ** rng.uniform(-2, 2, 100)]
    rates = np.r_[0, 1e9, 0, 1e9, 10 ** rng.uniform(-3, 5, 100)]
    wanted = [
        float(mpmath.hyp1f1(count, g + 1 + count, -rate) / mpmath.rf(g + 1, count))
        for g, rate in zip(exponents, rates, strict=True)
    ]
    found = jax.jit(lambda g, rate: decayed_power(g, 1.0, *[rate] * count))(exponents, rates)
    np.testing.assert_allclose(found, wanted, rtol=1e-12)


def test_a_negative_argument_gives_nan_and_so_do_its_derivatives():
    cases = np.array([[-0.5, 1, 1], [2, -1, 0], [2, 1, -3]])
    found = jax.jit(jax.vmap(jax.value_and_grad(decayed_power, 2)))(*cases.T)
    assert np.isnan(found).all()


def test_derivatives_of_the_convolution_match_finite_differences():
    def slopes(vector):
        value, gradient = jax.value_and_grad(lambda v: decayed_power(*v))(vector)
        return gradient, (value, gradient)

    derivatives = jax.jit(jax.jacfwd(slopes, has_aux=True))
    for point in np.array([[2, 0.8, 2, 0.4], [0.4, 1.5, 0.5, 0.5], [5.5, 2, 90, 0.1]]):
        hessian, (_, gradient) = jax.device_get(derivatives(point))
        for index, move in enumerate(np.diag(1e-5 * point)):
            up, down = (np.hstack(derivatives(point + sign * move)[1]) for sign in (1, -1))
            exact = np.r_[gradient[index], hessian[index]]
            np.testing.assert_allclose(exact, (up - down) / (2 * move[index]), rtol=1e-6)


def test_starts_are_within_bounds_and_fill_the_horizon_when_nothing_is_scrapped():
    model, rng = ji.load(FINITE), np.random.default_rng(0)
    data = {name: value * 4 ** rng.uniform(-1, 1, 500) for name, value in DATA.items()}
    for name in ("rework_share", "shift_confidence", "feasibility", "max_reliability"):
        data[name] = rng.uniform(0.45, 0.99, 500)
    data["cycles"] = rng.integers(1, 30, 500).astype(float)

    @jax.jit
    def settings(data):
        p = Values("parameter", data)
        return {name: v.start(p) for name, v in model.variables.items()}

    start = jax.device_get(settings(data))
    run, decay, length = start["run_time"], data["stock_effect"], data["horizon"] / data["cycles"]
    stock = (start["production_rate"] - data["base_demand"]) * -np.expm1(-decay * run) / decay
    np.testing.assert_allclose(run + np.log1p(decay * stock / data["base_demand"]) / decay, length)
    assert np.all((run > 0) & (run < length) & (start["cycles"] >= 1))
    assert np.all(data["min_reliability"] < start["reliability"])
    assert np.all(start["reliability"] < data["max_reliability"])


def test_the_cost_is_u_shaped_in_the_cycles_and_a_poor_start_finds_its_bottom():
    best = ji.solve(ji.load(FINITE))
    costs = best.integer_search.objective
    assert np.all(np.diff(costs[:3]) < 0) and np.all(np.diff(costs[2:12]) > 0)
    # Cycles so many and so short cannot see the shift. They cannot win, so that is left unproved.
    assert list(best.integer_search.status) == ["optimal"] * 12 + ["none found"] * 4
    from_afar = ji.solve(ji.load(FINITE), start={"cycles": 200})
    assert from_afar.optimal and from_afar.variables["cycles"] == 3
    assert from_afar.objective == pytest.approx(3813.0006199, rel=1e-9)
