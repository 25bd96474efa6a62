"""The cheap rule: what it accepts agrees with SciPy, and what it cannot see it rejects."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from published_cycles import CYCLES
from scipy.integrate import solve_ivp

from jaxinv import Cycle, Phase, jaxprs
from jaxinv.deferred import Draft, NoDraftError
from jaxinv.lanes.program import Program


def cheaply(function):
    """`function` by the cheap rule, which is NaN unless the rule vouches for it."""

    def run(v):
        found, is_sound = Draft(lambda own: (function(own),), (v,), {}).part(0)
        return found * jnp.where(is_sound, 1.0, jnp.nan)

    return run


def in_lanes(function, *columns):
    """It runs as scalar code, or else this raises."""
    traced, _ = jaxprs.trace(function, *(column[0] for column in columns))
    return Program(traced).uncompiled(columns)[0][0]


def expansion(function):
    """The value, and the first two derivatives along a way."""

    def run(point, way):
        first = lambda share: jax.jvp(lambda s: function(point + s * way), [share], [1.0])
        (value, slope), (_, bend) = jax.jvp(first, [0.0], [1.0])
        return jnp.stack([value, slope, bend])

    return run


def totals_of(cycle):
    c = cycle.integrate()
    return jnp.stack(jax.tree.leaves((c.length, c.held, c.backlog, c.flows)))


def by_scipy(cycle):
    """The same totals. The areas are split at the events at which a stock is zero."""
    named = lambda given: given if isinstance(given, dict) else {"stock": given}
    names = sorted(named(cycle.start))
    flows, count = sorted({name for phase in cycle.phases for name in phase.flows}), len(names)

    def slopes(phase, t, y):
        q = dict(zip(names, y, strict=False)) if count > 1 else y[0]
        rates = [named(phase.rate).get(n, 0) for n in names]
        rates += [phase.flows.get(n, 0) for n in flows]
        return [*(rate(t + 1e-60, q) if callable(rate) else rate for rate in rates), *y[:count]]

    t, y, held, backlog = 0.0, np.zeros(2 * count + len(flows)), 0, 0
    y[:count] = [named(cycle.start)[name] for name in names]
    for phase in cycle.phases:
        y[:count] += [named(phase.jump or 0).get(name, 0) for name in names]
        end, events = t + phase.lasting if phase.lasting else phase.until, [lambda t, y: y[0]]
        if end is None:
            ((name, level),) = named(phase.until_stock).items()
            place = names.index(name)
            events.append(lambda t, y, n=place, level=level: y[n] - level)
            end, events[1].terminal = 1e4, True
        if end - t < 1e-12:
            continue
        exact = {"method": "DOP853", "rtol": 3e-14, "atol": 1e-15, "first_step": 1e-30 + 1e-4 * t}
        path = solve_ivp(functools.partial(slopes, phase), (t, end), y, events=events, **exact)
        areas = np.diff(np.array([y, *path.y_events[0], path.y[:, -1]])[:, -count:], axis=0)
        held, backlog = held + areas.clip(0).sum(0), backlog + (-areas).clip(0).sum(0)
        t, y = path.t[-1], path.y[:, -1]
    return np.hstack([t, held, backlog, y[count:-count]])


@pytest.mark.parametrize("cycle", CYCLES, ids=lambda cycle: cycle.__name__)
def test_published_cycles_are_accepted_and_match_scipy_to_second_order(cycle):
    names, random = list(CYCLES[cycle]), np.random.default_rng(0)
    points = random.uniform(*np.transpose(list(CYCLES[cycle].values())), (40, len(names)))
    ways = points * random.uniform(-1, 1, points.shape)
    at = lambda v: cycle(dict(zip(names, v, strict=True)))
    totals = cheaply(lambda v: totals_of(at(v)))

    found = in_lanes(expansion(totals), points, ways)
    (accepted,) = np.nonzero(np.isfinite(found).all((1, 2)))
    assert len(accepted) >= 30
    row, step = accepted[0], 4e-3
    around = np.array([by_scipy(at(points[row] + k * step * ways[row])) for k in range(-2, 3)])
    stencils = np.array([[0, 0, 12, 0, 0], [1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]]) / 12
    expected = stencils / step ** np.arange(3)[:, None] @ around
    size = abs(expected).sum(0) + 1e-3 * expected[0].max()
    # The differences of SciPy's values set the last two limits.
    assert ((abs(found[row] - expected) / size).max(1) <= [1e-9, 9e-8, 1e-5]).all()


def test_whatever_it_accepts_of_a_hard_family_is_within_the_tolerance():
    """Bernoulli's q' = −a q^e − d q comes to a halt at zero, and has a closed form."""

    def length(v):
        sale = Phase("sale", lambda t, q: -v[0] * q ** v[1] - v[2] * q, until_stock=0)
        return Cycle(sale, start=v[3]).integrate().length

    exact = lambda v: jnp.log1p(v[2] * v[3] ** (1 - v[1]) / v[0]) / (v[2] * (1 - v[1]))
    random = np.random.default_rng(1)
    points = 10 ** random.uniform([-1, -1.5, -3, -2], [2, 0, 1, 4], (500, 4))
    ways = points * random.uniform(-1, 1, points.shape)
    found, expected = (in_lanes(expansion(f), points, ways) for f in (cheaply(length), exact))
    assert 0.3 < np.isfinite(found).all(1).mean() < 0.9
    assert np.nanmax(abs(found - expected) / abs(expected).sum(1, keepdims=True)) < 9e-8


def test_it_gives_no_number_where_the_full_rule_has_a_fault_and_agrees_elsewhere():
    def totals(v):
        rate = lambda t, q: v[0] + v[1] * t + v[2] * q
        first, second = Phase("a", rate, lasting=v[3]), Phase("b", rate, until_stock=v[4])
        return totals_of(Cycle(first, second, start=v[5]))

    random = np.random.default_rng(2)
    points = random.normal(size=(600, 6)) * 10 ** random.uniform(-1.5, 1, (600, 6))
    points *= random.random(points.shape) > 0.15
    found, full = in_lanes(cheaply(totals), points), np.asarray(jax.jit(jax.vmap(totals))(points))
    is_accepted, is_fault = np.isfinite(found).all(1), np.isnan(full).any(1)
    assert min(is_accepted.sum(), is_fault.sum()) > 40
    assert not (is_accepted & is_fault).any()
    np.testing.assert_allclose(found[is_accepted], full[is_accepted], rtol=9e-8, atol=1e-12)


# Each is too near the end of the phase, or too narrow, for any node to feel it.
UNSEEN = {
    "a jump": lambda t, at: jnp.where(t > at + 0.499, 1.0, 0.0),
    "a kink": lambda t, at: jnp.maximum(t - at - 0.499, 0),
    "a step of a rounding": lambda t, at: jnp.floor(t + at - 0.499),
    "a bell": lambda t, at: jnp.exp(-((3e3 * (t - at)) ** 2) * (at < 1)),
    "an algebraic spike": lambda t, at: 1 / (1 + (3e3 * (t - at)) ** 8),
    "a pole": lambda t, at: 1e-12 / (t - at),
    "a root that ends early": lambda t, at: 1e-12 * jnp.sqrt(at + 0.499 - t),
}


@pytest.mark.parametrize("case", UNSEEN)
def test_what_lies_between_the_nodes_is_rejected(case):
    held = lambda at: totals_of(Cycle(Phase("a", lambda t, q: 1 + UNSEEN[case](t, at), until=1)))
    within, beyond = in_lanes(cheaply(held), np.array([0.5, 5.2 if "round" not in case else 5.499]))
    assert np.isnan(within).all()
    assert np.isfinite(beyond).all()


def test_a_derivative_is_rejected_by_itself():
    """Nothing of the wave shows in the value, but it is all of the derivative."""

    def held(size):
        run = Phase("run", lambda t, q: 1 + size * jnp.cos(35 * t), until=1)
        return Cycle(run).integrate().held

    ((value, slope, _),) = in_lanes(expansion(cheaply(held)), np.zeros(1), np.ones(1))
    assert value == pytest.approx(0.5, rel=1e-14)
    assert np.isnan(slope)


NO_RULE = {
    "a window": {"rate": lambda t, q: jnp.where((t - 0.5) ** 2 < 1e-8, 9.0, 1.0)},
    "a table": {"rate": lambda t, q: jnp.interp(t, jnp.arange(3.0), jnp.arange(3.0))},
    "whole days": {"rate": lambda t, q: 1.0 * t.astype(int)},
    "few steps": {"steps": 8},
    "a tiny tolerance": {"tolerance": 1e-13},
}


@pytest.mark.parametrize("case", NO_RULE)
def test_some_cycles_have_no_cheap_rule(case):
    options = dict(NO_RULE[case])
    rate = options.pop("rate", 1.0)
    with pytest.raises(NoDraftError):
        jax.eval_shape(
            cheaply(lambda t: totals_of(Cycle(Phase("a", rate, until=t), **options))), 1.0
        )
