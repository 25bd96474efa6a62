"""The first pass of a sweep where constraints bind, alone, against closed forms and SciPy."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxinv as ji
from jaxinv.model.problem import problem_for
from jaxinv.solvers.execution.single import execute
from jaxinv.solvers.inputs import Inputs, Options, columns
from jaxinv.solvers.methods import bounded_newton

ROWS = 24


def solved(model, may_bind=True, **points):
    inputs = Inputs(columns(points), options=Options(500))
    problem = problem_for(model, inputs.first_row().parameters)
    return execute((bounded_newton.PASS._replace(settings=(may_bind,)),), problem, inputs)


def uniform(seed, low, high, *shape):
    return np.random.default_rng(seed).uniform(low, high, (ROWS, *shape))


def test_a_curved_limit_and_a_bound_bind_at_some_points_and_not_at_others():
    model = ji.Model(
        variables={"a": ji.Variable(0.3), "b": ji.Variable(0.3, lower=0)},
        parameters={"u": 1.0, "v": 1.0},
        minimize=lambda x, p: (x.a - p.u) ** 2 + (x.b - p.v) ** 2,
        constraints=lambda x, p: {"disc": ji.at_most(x.a**2 + x.b**2, 1)},
    )
    u, v = uniform(0, 0.1, 1.5), uniform(1, -0.5, 1.5)
    found, radius = solved(model, u=u, v=v), np.hypot(u, np.maximum(v, 0))
    assert len({*zip(radius > 1, v < 0, strict=True)}) == 4 and found.optimal.all()
    assert_allclose(found.variables["a"], u / np.maximum(radius, 1), rtol=1e-9)
    assert_allclose(found.variables["b"], np.maximum(v, 0) / np.maximum(radius, 1), rtol=1e-9)
    assert_allclose(found.multipliers["disc"], np.minimum(1 - radius, 0), atol=1e-8)
    assert (solved(model, may_bind=False, u=u, v=v).optimal == (radius < 1)).all()


def test_a_linear_cost_on_a_curved_equality_in_any_units():
    model = ji.Model(
        variables={name: ji.Variable(lambda p: p.unit, lower=0) for name in "ab"},
        parameters={"price": 1.0, "unit": 1.0},
        minimize=lambda x, p: p.price * x.a + x.b,
        constraints=lambda x, p: {"output": ji.equal_to(x.a * x.b, 2 * p.unit**2)},
    )
    price, unit = uniform(0, 0.3, 3), 10 ** uniform(1, -30, 30)
    found = solved(model, price=price, unit=unit)
    assert found.optimal.all()
    assert_allclose(found.variables["a"], unit * np.sqrt(2 / price), rtol=1e-9)


@pytest.mark.parametrize("items", [3, 20])
def test_items_share_a_store_and_each_has_a_limit_of_its_own(items):
    each = ji.Parameter(1.0, per_item=True)
    model = ji.Model(
        variables={"lot": ji.Variable(1.0, lower=0)},
        parameters={"setup": each, "most": each, "room": 1.0},
        minimize=lambda x, p: p.setup / x.lot + x.lot,
        constraints=lambda x, p: {
            "store": ji.at_most(ji.total(x.lot), p.room),
            "batch": ji.at_most(x.lot**2, p.most**2),
        },
    )
    setup, most = uniform(0, 1, 4, items), uniform(1, 1.2, 2.5, items)
    room = items * uniform(2, 1, 1.8)
    found = solved(model, setup=setup, most=most, room=room)

    def lots(row, price):
        return np.minimum(np.sqrt(setup[row] / (1 + price)), most[row])

    assert found.optimal.all() and 0 < found.binding["store"].mean() < 1
    for row in range(ROWS):
        is_full = lots(row, 0).sum() > room[row]
        price = is_full and optimize.brentq(lambda y, r=row: lots(r, y).sum() - room[r], 0, 99)
        assert_allclose(found.variables["lot"][row], lots(row, price), rtol=1e-9)
        assert_allclose(found.multipliers["store"][row], -float(price), atol=1e-8)


def test_a_maximum_along_a_limit_and_limits_that_cannot_be_met_are_left_to_grg():
    model = ji.Model(
        variables={"a": ji.Variable(0.0), "b": ji.Variable(1.0)},
        parameters={"bend": 1.0, "floor": 0.0},
        minimize=lambda x, p: p.bend * jnp.cosh(x.a) - x.b,
        constraints=lambda x, p: {"top": ji.at_most(x.b, 1), "floor": ji.at_least(x.b, p.floor)},
    )
    found = solved(model, bend=np.array([1.0, -1, 1]), floor=np.array([0.0, 0, 2]))
    assert found.optimal.tolist() == [True, False, False]
