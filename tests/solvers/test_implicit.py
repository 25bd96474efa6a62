"""Derivatives of the optimum, against closed forms and differences of re-solved optima."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxinv as ji
from jaxinv import treatments

eoq = ji.Model(
    variables={"lot": ji.Variable(start=100.0, lower=lambda p: p.least)},
    parameters={"setup": ji.Parameter(8.0, above=0), "shelf": 200.0, "least": 1.0},
    minimize=lambda x, p: p.setup * 1300 / x.lot + 0.225 * x.lot / 2,
    constraints=lambda x, p: {"shelf": ji.at_most(x.lot, p.shelf)},
    outputs=lambda x, p: {"orders": 1300 / x.lot},
)
FREE_LOT = np.sqrt(2 * 8 * 1300 / 0.225)


def solved(point, method="grg"):
    return ji.solve(eoq, dict(zip(eoq.parameters, point, strict=True)), method=method)


def slopes(pick, *point, method="grg"):
    return jax.grad(lambda at: pick(solved(at, method)))(jnp.array(point, float))


def lot(found):
    return found.variables["lot"]


@pytest.mark.parametrize("method", ["grg", "projected-gradient", "de"])
def test_a_capped_lot_follows_its_cap_alone(method):
    assert_allclose(slopes(lot, 8, 200, 1, method=method), [0, 1, 0], atol=1e-12)


def test_a_free_lot_and_a_lot_on_a_moving_bound():
    assert_allclose(slopes(lot, 8, 900, 1), [FREE_LOT / 16, 0, 0], rtol=1e-7)
    assert_allclose(slopes(lot, 8, 900, 400), [0, 0, 1], atol=1e-12)
    wanted = [1300 / 400, 0, 0.1125 - 8 * 1300 / 400**2]
    assert_allclose(slopes(lambda found: found.objective, 8, 900, 400), wanted)


def test_multipliers_and_second_derivatives():
    price = slopes(lambda found: found.multipliers["shelf"], 8, 200, 1)
    assert_allclose(price, [-1300 / 200**2, 2 * 8 * 1300 / 200**3, 0], atol=1e-14)
    bend = jax.hessian(lambda setup: lot(solved([setup, 900.0, 1.0])))(8.0)
    assert bend == pytest.approx(-FREE_LOT / 256, rel=1e-6)
    bend = jax.grad(jax.grad(lambda setup: solved([setup, 900.0, 1.0]).objective))(8.0)
    assert bend == pytest.approx(-0.225 * FREE_LOT / 256, rel=1e-6)


def test_a_derivative_that_does_not_exist_is_nan_and_spoils_no_other_lane():
    points = np.array(
        [[8, 200, 1], [8, FREE_LOT, 1], [8, 200, 200], [8, 100, 200], [-1, 200, 1]], float
    )

    def both(point):
        return lot(solved(point)), solved(point).objective

    of_lot, of_cost = jax.jit(jax.vmap(jax.jacfwd(both)))(points)
    assert list(np.isnan(of_lot).all(1)) == [False, True, True, True, True]
    # Where the cap just touches, the lot has a kink and the cost has none.
    assert list(np.isnan(of_cost).all(1)) == [False, False, True, True, True]
    assert_allclose(of_cost[1], [1300 / FREE_LOT, 0, 0], atol=1e-8)


def test_an_optimum_that_is_not_unique_has_no_slope():
    tied = ji.Model(
        {"u": ji.Variable(1.0), "v": ji.Variable(2.0)},
        {"a": 1.0},
        minimize=lambda x, p: (x.u + x.v - p.a) ** 2 + p.a,
    )
    assert np.isnan(jax.grad(lambda a: ji.solve(tied, {"a": a}).variables["u"])(1.0))
    assert jax.grad(lambda a: ji.solve(tied, {"a": a}).objective)(1.0) == pytest.approx(1)


def test_a_policy_that_is_evaluated_has_the_models_own_slopes():
    def cost(size, setup):
        return ji.evaluate(eoq, {"lot": size}, {"setup": setup}).objective

    assert_allclose(jax.grad(cost, (0, 1))(100.0, 8.0), [0.1125 - 1.04, 13])


def test_a_compromise_moves_with_its_pay_off_matrix():
    bowls = ji.Model(
        {"q": ji.Variable(0.7)},
        {"apart": 2.0},
        minimize=lambda x, p: 5 + (x.q - 1) ** 2,
        outputs=lambda x, p: {"loss": 7 + 3 * (x.q - 1 - p.apart) ** 2},
    )
    model = treatments.global_criterion(bowls, {"objective": "minimize", "loss": "minimize"})
    slope = jax.grad(lambda apart: ji.solve(model, {"apart": apart}).variables["q"])(2.0)
    assert slope == pytest.approx(0.5)


def test_a_linear_item_takes_up_what_is_left_of_a_shared_limit():
    fill = ji.Model(
        {"q": ji.Variable(0.5, lower=0.0, upper=1.0)},
        {"worth": [3.0, 2.0, 1.0], "room": 1.5},
        maximize=lambda x, p: p.worth * x.q,
        constraints=lambda x, p: {"room": ji.at_most(ji.total(x.q), p.room)},
    )
    slope = jax.jacrev(lambda room: ji.solve(fill, {"room": room}).variables["q"])(1.5)
    assert_allclose(slope, [0, 1, 0], atol=1e-8)


def test_a_fuzzy_budget_matches_differences_of_optima_solved_again():
    model, names = ji.load("two-stage/fuzzy"), ("possibility_weight", "budget", "markup")
    data = {"budget": 1000.0, "budget_spread": 0.01}
    base = [data.get(name, model.parameters[name].value) for name in names]

    def results(shares):
        changed = {name: base[n] * (1 + shares[n]) for n, name in enumerate(names)}
        found = ji.solve(model, data | changed)
        return jnp.hstack([found.objective, found.multipliers["budget"], *found.variables.values()])

    differences = [(results(step) - results(-step)) / 2e-4 for step in 1e-4 * np.eye(3)]
    assert results(np.zeros(3))[1] > 0
    assert_allclose(jax.jacrev(results)(np.zeros(3)).T, differences, rtol=1e-5)


def test_a_failed_solve_has_no_slope_even_where_the_formulas_show_none():
    kink = ji.Model({"q": ji.Variable(1.3)}, {"a": 1.0}, minimize=lambda x, p: abs(x.q - p.a) + 1)
    slope = jax.grad(lambda a: ji.solve(kink, {"a": a}).variables["q"])
    assert np.isnan(slope(1.0)) and np.isnan(jax.jit(slope)(1.0))


def test_what_cannot_be_differentiated_is_named():
    def built_inside(k):
        return ji.solve(ji.Model({"q": ji.Variable(1.0)}, minimize=lambda x, p: (x.q - k) ** 2))

    with pytest.raises(ji.InputError, match="close over a value"):
        jax.grad(lambda k: built_inside(k).objective)(2.0)
    with pytest.raises(ji.InputError, match="'setup' must be above 0"):
        slopes(lot, -8, 200, 1)
