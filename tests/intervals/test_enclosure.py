"""Interval arithmetic, against sampled values, exact ranges and published enclosures."""

import functools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from jax import lax
from jax.scipy.special import ndtr
from scipy.optimize import minimize

from jaxinv import InputError, load
from jaxinv.intervals import enclose
from jaxinv.jaxprs import known_options
from jaxinv.model import Values
from jaxinv.models.special import growth, growth_area, growth_time

# These programs run once, so optimising them would only cost time.
quick_jit = functools.partial(
    jax.jit,
    compiler_options=known_options(
        xla_backend_optimization_level=0, xla_cpu_use_fusion_emitters=False
    ),
)
MATRIX = np.array([[1.0, -2.0], [0.0, 0.5]])

# Of two numbers. Each uses an interval once, so its enclosure is its range.
EXACT = {
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: -a - b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
    "scale": lambda a, b: -2 * a + b / -3,
    "squares": lambda a, b: a * a + jnp.square(b),
    "whole powers": lambda a, b: a**3 + b**4,
    "negative powers": lambda a, b: a**-1 + b**-2,
    "real powers": lambda a, b: a**2.0 + b**-0.5,
    "odd real power": lambda a, b: a**3.0 + 0.5**b,
    "power": lambda a, b: a**b,
    "exponentials": lambda a, b: jnp.exp(a) + jnp.expm1(b),
    "logarithms": lambda a, b: jnp.log(a) + jnp.log1p(b),
    "roots": lambda a, b: jnp.sqrt(a) + lax.rsqrt(b),
    "sigmoids": lambda a, b: jnp.tanh(jnp.arctan(a)) + lax.erf(lax.logistic(b)),
    "hyperbolic": lambda a, b: jnp.cosh(a) + lax.erfc(jnp.sinh(jnp.arcsinh(b))),
    "arcs": lambda a, b: jnp.arcsin(a / 3) + jnp.arccos(b / 3),
    "extremes": lambda a, b: jnp.maximum(abs(a), jnp.minimum(b, 1)),
    "clamp": lambda a, b: lax.clamp(-1.0, a, b),
    "waves": lambda a, b: jnp.sin(2 * a) + jnp.cos(2 * b),
    "tangent": lambda a, b: jnp.tan(a) + jax.nn.relu(b),
    "steps": lambda a, b: jnp.floor(a) + jnp.ceil(b),
    "sign": lambda a, b: jnp.sign(a) + jnp.round(b),
    "logic": lambda a, b: 1.0 * ((a < 1) & ~(b >= 0)),
    "exclusive or": lambda a, b: 1.0 * ((a <= 1) ^ (b > 0)),
    "product": lambda a, b: jnp.stack([a, -2.0, b]).prod(),
    "dot": lambda a, b: (MATRIX @ jnp.stack([a, b]))[0],
    "running sum": lambda a, b: jnp.cumsum(jnp.array([a, 1, b])[::-1])[np.array([2, 0])][0],
    "update": lambda a, b: jnp.ones(3).at[1].set(a).at[np.array([1, 2])].add(b)[:2].max(),
    "binary logarithm": lambda a, b: jnp.log2(a) + b,
    "bell": lambda a, b: jax.grad(lax.erf)(a) + b,
    "growth": growth,
    "growth area": growth_area,
    "growth time": growth_time,
}
LOOSE = {
    "where": lambda a, b: jnp.where((a > b) | (a == 0), a, jnp.sqrt(b)),
    "cond": lambda a, b: lax.cond(a < 0, lambda: a * b, lambda: jnp.log(a)),
    "switch": lambda a, b: lax.switch(
        (a > 0).astype(int) + (a > 1), [lambda: b, lambda: 9.0, lambda: -b]
    ),
    "matrices": lambda a, b: ((a * MATRIX).T @ (b + MATRIX))[1, 0],
    "scan": lambda a, b: lax.scan(lambda c, m: (c * a + m * b, c), 1.0, MATRIX[0])[0],
    "loop": lambda a, b: lax.while_loop(
        lambda s: s[0] < 2, lambda s: (s[0] + 1, s[1] * jnp.stack([a, b])[s[0]]), (0, 1.0)
    )[1],
    "softplus": lambda a, b: jnp.logaddexp(a, jax.checkpoint(jnp.cbrt)(b)),
    "gradient": jax.grad(lambda a, b: jnp.maximum(a * b, abs(a)) + a * lax.stop_gradient(a)),
    "normal": lambda a, b: ndtr(a) * b,
    "formulas": lambda a, b: jnp.polyval(MATRIX[0], a) + jax.grad(jnp.tanh)(b),
    "slope of growth": jax.jacfwd(growth_area),
    "peaked slope of growth": jax.grad(jax.grad(growth), 1),
}
OPERATIONS = EXACT | LOOSE


def random_boxes(count=300):
    """Boxes in the plane: wide, narrow, of no width, and with an end at 0."""
    rng = np.random.default_rng(0)
    low = rng.uniform(-3, 3, (count, 2)) * (rng.random((count, 2)) > 0.1)
    width = rng.choice([0, 0.1, 1, 4], (count, 2)) * rng.random((count, 2))
    flipped = rng.random((count, 2)) < 0.5
    return np.where(flipped, -low - width, low), np.where(flipped, -low, low + width)


def enclosed_and_sampled(functions):
    """For each function of two numbers, its ends in each box and its values on a grid there."""
    low, high = random_boxes()
    everything = lambda pair: [function(*pair) for function in functions]
    ends = quick_jit(jax.vmap(functools.partial(enclose, everything)))(tuple(low.T), tuple(high.T))
    axes = np.concatenate([np.linspace(low, high, 24), [np.clip(0, low, high)]])
    grid = np.broadcast_arrays(axes[:, None, :, 0], axes[None, :, :, 1])
    values = quick_jit(jax.vmap(everything))([axis.ravel() for axis in grid])
    return np.array(ends[0]), np.array(ends[1]), np.reshape(values, (len(functions), -1, len(low)))


def assert_encloses(low, high, values):
    defined = ~np.isnan(low)
    assert np.array_equal(defined, ~np.isnan(high))
    assert defined.sum() >= 10
    low, high, values = low[defined], high[defined], values[:, defined]
    slack = 1e-11 * (1 + np.nan_to_num(abs(values), posinf=0))
    assert np.all((low <= values + slack) & (values - slack <= high))


@pytest.fixture(scope="module")
def operations():
    results = zip(*enclosed_and_sampled(OPERATIONS.values()), strict=True)
    return dict(zip(OPERATIONS, results, strict=True))


@pytest.mark.parametrize("name", OPERATIONS)
def test_each_operation_encloses_its_sampled_values(operations, name):
    assert_encloses(*operations[name])


@pytest.mark.parametrize("name", EXACT)
def test_an_interval_used_once_gives_the_true_range(operations, name):
    low, high, values = operations[name]
    finite = np.isfinite(low) & np.isfinite(high)
    # Only a wave has its extremes between the points of the grid.
    tolerance = {"rtol": 1e-11, "atol": 0.03 if name == "waves" else 1e-11}
    np.testing.assert_allclose(low[finite], values.min(0)[finite], **tolerance)
    np.testing.assert_allclose(high[finite], values.max(0)[finite], **tolerance)


def test_random_expressions_enclose_their_sampled_values():
    rng = np.random.default_rng(1)

    def tree(depth):
        if not depth:
            index, shift = rng.integers(2), rng.choice([0.0, 1.0])
            return lambda *pair: pair[index] / 2 + shift
        operation = OPERATIONS[rng.choice(list(OPERATIONS))]
        left, right = tree(depth - 1), tree(rng.integers(depth))
        return lambda a, b: operation(left(a, b), right(a, b))

    for results in zip(*enclosed_and_sampled([tree(3) for _ in range(5)]), strict=True):
        assert_encloses(*results)


def test_an_undefined_result_is_nan_at_both_ends_and_stays_so():
    undefined = lambda x: [
        *(1 / x, x**-2, x**-1.0, jnp.log(x), jnp.sqrt(x), x**0.5, x**x, jnp.tan(x), x / 0),
        *(growth_time(2.0, x), jnp.maximum(1 / x, 5), jnp.sin(1 / x), abs(jnp.log(x)) * x),
        *(jnp.where(x > 0, jnp.sqrt(x), 0), 0 * jnp.log(x + 1)),
    ]
    assert np.isnan(quick_jit(lambda: enclose(undefined, -1.0, 2.0))()).all()


def test_a_branch_that_is_not_taken_leaks_no_nan():
    def ends(scale):
        guarded = lambda x: [
            jnp.where(x > 0, scale / (x + 1.5), scale * x),
            lax.cond(x > 0, lambda: jnp.sqrt(scale * x), lambda: scale * x),
            lax.cond(scale < 0, lambda: jnp.sqrt(scale * x), lambda: scale * x),
        ]
        return jnp.array(enclose(guarded, -2.0, -1.0))

    values, slopes = quick_jit(lambda scale: (ends(scale), jax.jacrev(ends)(scale)))(3.0)
    assert values.tolist() == [[-6] * 3, [-3] * 3]
    assert slopes.tolist() == [[-2] * 3, [-1] * 3]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: lax.lgamma(x), "'lgamma'"),
        (lambda x: jnp.sort(jnp.stack([x, 1.0])), "'sort'"),
        (lambda x: x.astype(int), "floor, ceil and round"),
        (lambda x: jnp.arange(2.0)[(x > 1).astype(int)], "an index that is an interval"),
        (lambda x: lax.while_loop(lambda s: s < 9, lambda s: 2 * s, x), "number of steps"),
    ],
)
def test_an_unsupported_operation_is_named_with_its_place(function, message):
    line = function.__code__.co_firstlineno
    with pytest.raises(InputError, match=rf"{message}.*test_enclosure\.py:{line}\b"):
        jax.eval_shape(lambda: enclose(function, 1.0, 2.0))


def test_ends_must_match():
    with pytest.raises(InputError, match="same names and shapes"):
        enclose(lambda x: x, {"a": 1.0}, {"b": 2.0})


def test_crisp_operations_need_no_rule_and_keep_their_derivatives():
    @jax.custom_jvp
    def steep(x):
        return x

    steep.defjvp(lambda x, dx: (x[0], 7 * dx[0]))
    high = lambda c: enclose(lambda x: x * steep(c) + lax.lgamma(c), 1, 2)[1]
    value, slope = jax.jit(jax.value_and_grad(high))(3.0)
    assert [value, slope] == pytest.approx([6 + np.log(2), 14 + 1.5 - np.euler_gamma])


def test_a_declared_function_keeps_its_accurate_derivatives_at_a_vanishing_rate():
    ends = lambda rate: jnp.array(enclose(functools.partial(growth_area, rate), -1.0, 2.0))
    # The area is t²/2 + r t³/6 + r² t⁴/24 + …, and is least at t = 0.
    curvatures = quick_jit(jax.jacfwd(jax.jacrev(ends)))(1e-20)
    assert curvatures.tolist() == pytest.approx([0, 2**4 / 12], rel=1e-14)


def test_derivatives_match_differences_and_are_the_crisp_ones_at_zero_width():
    formula = lambda u, c: jnp.exp(c * u) / (c + u**2) + jnp.sqrt(c * u) * (u - 1) ** 2

    def ends(at):
        middle, crisp, width = at
        return jnp.array(enclose(lambda u: formula(u, crisp), middle - width, middle + width))

    both = quick_jit(lambda at: (ends(at), jax.jacrev(ends)(at), jax.jacfwd(jax.jacfwd(ends))(at)))
    at, steps = np.array([1.1, 2.0, 0.3]), 1e-6 * np.eye(3)
    for order in (0, 1):
        differences = [(both(at + h)[order] - both(at - h)[order]) / 2e-6 for h in steps]
        np.testing.assert_allclose(both(at)[order + 1], np.stack(differences, -1), atol=1e-7)

    _, slopes, curvatures = both(np.array([1.0, 2.0, 0.0]))
    crisp = lambda at: formula(*at)
    wanted = quick_jit(lambda at: (jax.grad(crisp)(at), jax.hessian(crisp)(at)))(np.array([1.0, 2]))
    assert np.isfinite(slopes).all() and np.isfinite(curvatures).all()
    for end in (0, 1):
        np.testing.assert_allclose(slopes[end, :2], wanted[0], rtol=1e-12)
        np.testing.assert_allclose(curvatures[end, :2, :2], wanted[1], rtol=1e-12)


def example(name):
    return {key: float(np.ravel(p.value)[0]) for key, p in load(name).parameters.items()}


def objective(name, policy, changes):
    p = Values("parameter", example(name) | changes)
    return load(name).objective(Values("variable", policy), p)


POLICIES = {
    "unreliable-process": {"run_time": 3.1},
    "preparation-time": {"decision_time": 0.4, "cycle_time": 9.0},
    "two-stage": {"start_time": 0.3, "stop_time": 0.5},
    "inspection-errors": {"demand": 400.0, "lot_size": 150.0},
    "finite-horizon": {"production_rate": 150.0, "run_time": 0.5, "reliability": 0.6, "cycles": 8},
}


@pytest.mark.parametrize("name", POLICIES)
def test_built_in_objectives_enclose_their_sampled_values(name):
    data, rng = example(name), np.random.default_rng(2)
    if name == "finite-horizon":  # slow to compile with every parameter an interval
        data = {key: data[key] for key in ("base_demand", "defect_scale", "wear_rate")}
    cost = functools.partial(objective, name, POLICIES[name])
    scaled = lambda by: {key: data[key] * (1 + by[row]) for row, key in enumerate(data)}
    spread = 10 ** rng.uniform(-5, -1.5, (len(data), 20))
    offsets = rng.choice([-1, 1, -0.3, 0.6], (len(data), 50, 20)) * spread[:, None]

    ends = quick_jit(jax.vmap(functools.partial(enclose, cost)))(scaled(-spread), scaled(spread))
    values = quick_jit(jax.vmap(cost))(scaled(offsets.reshape(len(data), -1)))
    assert_encloses(*map(np.array, ends), np.array(values).reshape(50, 20))


@pytest.mark.parametrize(
    ("fuzzy", "run_time", "cost"),
    [
        (["utilisation", "defect_rate"], 2.825431357, 242.5524548),
        (["utilisation", "defect_rate", "demand"], 2.8066848516, 243.84801165),
    ],
)
def test_the_function_principle_gives_the_optima_of_unreliable_process(fuzzy, run_time, cost):
    data = example("unreliable-process")

    def graded_mean(run_time):
        crisp = functools.partial(objective, "unreliable-process", {"run_time": run_time})
        scaled = lambda factor: {key: factor * data[key] for key in fuzzy}
        support, core = (sum(enclose(crisp, scaled(1 - w), scaled(1 + w))) for w in (0.1, 0.05))
        return (support + 2 * core) / 6

    found = quick_jit(jax.value_and_grad(graded_mean))(run_time)
    assert found == pytest.approx((cost, 0), abs=1e-8)


def appendix_cost(decision, t0, lead, exp=jnp.exp):
    """The cost of preparation-time as Appendix I of its paper writes it."""
    p = Values("parameter", example("preparation-time"))
    a, b, mu, k = p.base_demand, p.stock_effect, p.production_ratio, p.unit_cost**-p.elasticity
    x, t1 = (mu - 1) * b * k, lead + decision
    t2, t3 = mu / (mu - 1) * t1, t0 / mu + t1
    rise, fall = (exp(x * (t3 - t2)) - 1) / x, (exp(b * k * (t0 - t3)) - 1) / (b * k)
    holding = p.holding_cost * a / b * (rise + t2 + fall - t0)
    backlog = a * k / 2 * (t1**2 + (mu - 1) * (t2**2 - 2 * t2 * t1 + t1**2))
    production = p.unit_cost * k * mu * a * (t2 - t1 + rise)
    setup = p.setup_cost - p.setup_saving * lead**p.setup_exponent
    return (holding + p.shortage_cost * backlog + production + setup) / t0


PAPERS_POLICY = (0.6327567, 7.941731)


def test_the_papers_form_of_preparation_time_gives_its_enclosure_and_pay_off_matrix():
    ends = jax.jit(lambda x: enclose(functools.partial(appendix_cost, *x), 0.5, 0.8))
    ends_at = lambda x: np.array(ends(np.array(x)))
    assert ends_at(PAPERS_POLICY) == pytest.approx([930.13, 1684.43], abs=0.005)
    other = appendix_cost(*PAPERS_POLICY, mpmath.iv.mpf([0.5, 0.8]), mpmath.iv.exp)
    assert ends_at(PAPERS_POLICY) == pytest.approx([float(other.a), float(other.b)], rel=1e-13)

    aims = np.array([[0.5, 0.5], [0, 1]])  # the centre and the right end
    settings = {"method": "Nelder-Mead", "options": {"xatol": 1e-7}}
    best = [minimize(lambda x, a=a: a @ ends_at(x), PAPERS_POLICY, **settings).x for a in aims]
    pay_off = [aims @ ends_at(x) for x in best]
    np.testing.assert_allclose(pay_off, [[1300.023, 1709.114], [1322.798, 1676.273]], atol=1e-3)


def test_our_form_of_preparation_time_is_the_same_cost_with_a_tighter_enclosure():
    policy = dict(zip(["decision_time", "cycle_time"], PAPERS_POLICY, strict=True))
    cost = lambda lead: objective("preparation-time", policy, {"preparation_time": lead})
    value, (low, high) = quick_jit(lambda lead: (cost(lead), enclose(cost, 0.5, 0.8)))(0.6)
    assert value == pytest.approx(appendix_cost(*PAPERS_POLICY, 0.6, np.exp), rel=1e-13)
    # The true range is [1297.58, 1305.38].
    assert 1240 < low < 1297.58 and 1305.38 < high < 1360
