"""Nothing but a local optimum is called optimal, and each failure has its own status."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxinv as ji
from jaxinv.solvers.result.status import Status
from tests.problems import EOQ, POLYNOMIAL, SHARED_STORE

AT_THE_ORIGIN = {
    "bowl": ({"u2": 1, "v2": 1}, "optimal"),
    "quartic bowl": ({"u4": 1, "v2": 1}, "optimal"),
    "valley of ties": ({"u2": 1, "v2": 1, "uv": 2}, "optimal"),
    "uphill from a bound": ({"u1": 1, "v2": 1, "u_lower": 0}, "optimal"),
    "concave, held by a bound": ({"u1": 1, "u2": -1, "v2": 1, "u_lower": 0}, "optimal"),
    "cubic from a bound": ({"u3": 1, "v2": 1, "u_lower": 0}, "optimal"),
    "downhill from a bound": ({"u1": -1, "u2": 1, "v2": 1, "u_lower": 0}, "not optimal"),
    "slope": ({"u1": 1e-3, "u2": 1, "v2": 1}, "not optimal"),
    "slope under a large constant": ({"u1": 1, "u2": 1, "v2": 1, "constant": 1e12}, "not optimal"),
    "tiny costs": ({"u1": 1e-20, "u2": 1e-20, "v2": 1e-20}, "not optimal"),
    "saddle": ({"u2": 1, "v2": -1}, "saddle"),
    "skew saddle": ({"u2": 1, "v2": 1, "uv": 2.01}, "saddle"),
    "maximum": ({"u2": -1, "v2": -1}, "saddle"),
    "inflection": ({"u3": 1, "v2": 1}, "saddle"),
    "quartic maximum": ({"u4": -1, "v2": 1}, "saddle"),
    "Peano's surface": ({"u4": 2, "uuv": -3, "v2": 1}, "saddle"),
    "concave from a bound": ({"u2": -1, "v2": 1, "u_lower": 0}, "saddle"),
    "concave from a constraint": ({"u2": 1, "v2": 1, "uv": -3, "floor": 0}, "saddle"),
    "an idle variable": ({"u2": 1}, "flat"),
    "outside a bound": ({"u2": 1, "v2": 1, "u_lower": 1e-3}, "infeasible"),
    # SciPy's trust-constr reports success with a violated constraint.
    "outside a constraint": ({"u2": 1, "v2": 1, "floor": 1e-5}, "infeasible"),
}


@pytest.mark.parametrize("case", AT_THE_ORIGIN)
def test_the_verdict_on_a_point(case):
    data, status = AT_THE_ORIGIN[case]
    assert str(ji.evaluate(POLYNOMIAL, {"u": 0, "v": 0}, data).status) == status


@pytest.mark.parametrize("u", [1e-30, 1e-16, 1e-12, 1e-8])
def test_a_point_just_short_of_an_inflection_is_no_optimum(u):
    assert not ji.evaluate(POLYNOMIAL, {"u": u, "v": 0}, {"u3": 1, "v2": 1}).optimal


def test_a_ridge_is_no_optimum_whatever_slope_autodiff_gives_it():
    for tilt in (-1, 0, 1):
        ridge = {"kink": -1, "u1": tilt, "u2": 1, "v2": 1}
        assert not ji.evaluate(POLYNOMIAL, {"u": 0, "v": 0}, ridge).optimal


SOLVES = {
    "line": ({"u1": 1, "v2": 1, "u_lower": -1e300, "disc": 1e300, "floor": -1e300}, "unbounded"),
    "saddle": ({"u2": 1, "v2": -1}, "unbounded"),
    "disc below the floor": ({"u2": 1, "v2": 1, "disc": 1, "floor": 2}, "infeasible"),
    "disc beside the bound": ({"u2": 1, "v2": 1, "disc": 1, "u_lower": 2}, "infeasible"),
    "empty disc": ({"u2": 1, "v2": 1, "disc": -1}, "infeasible"),
    "kink": ({"kink": 1, "u1": 0.5, "v2": 1}, "best found"),
}


@pytest.mark.parametrize("case", SOLVES)
def test_the_verdict_on_a_model_without_a_smooth_optimum(case):
    data, status = SOLVES[case]
    best = ji.solve(POLYNOMIAL, data)
    assert str(best.status) == status and not best.optimal


def test_a_cubic_is_not_called_optimal_where_newtons_method_comes_to_rest():
    assert not ji.solve(POLYNOMIAL, {"u3": 1, "v2": 1}).optimal


def test_a_cost_that_only_approaches_its_least_value():
    assert ji.solve(EOQ, {"holding": 0, "shelf": 1e300}).status == "no finite optimum"


def test_too_few_iterations():
    best = ji.solve(EOQ, {"shelf": 1e6}, start={"lot": 1}, max_iterations=2)
    assert best.status == "out of iterations"


def test_a_pole_on_a_bound_and_a_model_that_is_nan_everywhere():
    model = ji.Model(
        {"x": ji.Variable(1.0, lower=0.0)}, {"a": 1.0}, minimize=lambda x, p: jnp.log(p.a * x.x)
    )
    assert ji.solve(model).status == "unbounded"
    assert ji.solve(model, {"a": -1}).status == "not a number"


def test_a_shared_limit_that_cannot_be_met():
    best = ji.solve(SHARED_STORE, {"least": 200})
    assert best.status == "infeasible" and best.slack["space"] < 0


def test_stationarity_is_the_relative_distance_to_the_optimum():
    found = ji.evaluate(EOQ, {"lot": 304.04678 * 1.001}, {"shelf": 1000})
    assert found.status == "not optimal"
    assert_allclose(found.certificate.stationarity, 1e-3, rtol=1e-2)


def test_a_limit_that_should_be_left_has_the_wrong_sign():
    found = ji.evaluate(EOQ, {"lot": 400}, {"shelf": 400})
    assert found.status == "not optimal" and found.certificate.multiplier_sign > 0.1


def test_a_policy_of_the_user_is_costed():
    found = ji.evaluate(EOQ, {"lot": 150.0})
    assert_allclose([found.objective, found.slack["shelf"]], [8 * 1300 / 150 + 0.225 * 75, 50])


def test_every_status_has_its_own_message():
    messages = Status(np.arange(len(Status.NAMES))).message
    assert len(set(messages)) == len(Status.NAMES)
