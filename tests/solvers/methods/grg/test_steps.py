"""The five steps of a turn, against a calculation by hand.

Minimise (u − 3)² + (v − 3)² with u + 2v ≤ 3 and u ≤ 1.4. On that line the least is at (1.8, 0.6).
"""

import functools

import jax.numpy as jnp
import pytest
from numpy.testing import assert_allclose

import jaxinv as ji
from jaxinv.solvers.methods import bounded_newton
from jaxinv.solvers.methods.grg.active_set import constraint_status
from jaxinv.solvers.methods.grg.direction import search_direction
from jaxinv.solvers.methods.grg.line_search import line_search
from jaxinv.solvers.methods.grg.reduction import reduced_model
from jaxinv.solvers.methods.grg.restoration import restore
from jaxinv.solvers.methods.grg.state import first_state
from tests.solvers.methods.grg.runs import compiled, on_a_run

MODEL = ji.Model(
    {"u": ji.Variable(1.0, upper=1.4), "v": ji.Variable(1.0)},
    {"room": 3.0},
    minimize=lambda x, p: (x.u - 3) ** 2 + (x.v - 3) ** 2,
    constraints=lambda x, p: {"room": ji.at_most(x.u + 2 * x.v, p.room)},
)


def steps(run, start, state):
    linear, status = constraint_status(run, state)
    model, status = reduced_model(run, state, linear, status)
    trial = search_direction(run, state, linear, status, model)
    return trial, restore(run, state, trial), line_search(run, state, trial)


@functools.cache
def program():
    return compiled(MODEL, steps), on_a_run(MODEL, first_state)


def turn_at(u, v, state=None):
    run, first = program()
    return run((state or first)._replace(x=jnp.array([[u, v]], float)))


@pytest.mark.parametrize(
    ("v", "is_active", "is_restored"), [(0.5, False, True), (1, True, True), (1.5, True, False)]
)
def test_the_constraint_status(v, is_active, is_restored):
    status = turn_at(1, v)[0].status
    assert (status.active.item(), status.is_restored) == (is_active, is_restored)


def test_the_reduced_model_has_v_basic_and_the_constraint_as_a_coordinate():
    model = turn_at(1, 1)[0].model
    assert model.basis.owner[0].any(1).tolist() == [True, False, True]
    assert model.held[0].tolist() == [False, True]
    # Along (1, −½): the slope is −4 + 4/2, and the curvature 2 + 2/4.
    assert_allclose([model.reduced.gradient[0, 0], model.reduced.hessian[0, 0, 0]], [-2, 2.5])


def test_the_direction_is_newtons_along_the_constraint_with_the_ratio_test():
    direction = turn_at(1, 1)[0].direction
    assert_allclose(direction.vector, [[0.8, -0.4]])
    assert_allclose([direction.slope, direction.max_step], [[-1.6], [0.5]])
    assert direction.held.all()


def test_restoration_moves_only_the_basic_variable():
    _, (restores, restored), (accepts, *_) = turn_at(1, 1.5)
    assert restores and not accepts and not turn_at(1, 1)[1][0]
    assert_allclose(restored.x, [[1, 1]])


def test_the_line_search_accepts_a_fall_and_backtracks_from_a_rise():
    accepts, searching, _ = turn_at(1, 1)[2]
    assert accepts and searching.iterations == 1 and searching.base.merit == pytest.approx(8)
    assert turn_at(1.2, 0.9, searching)[2][0]
    accepts, _, shortened = turn_at(0, 1.5, searching)[2]
    assert not accepts
    assert_allclose(shortened.x, [[1.4, 0.8]])  # the first limit on the way


def test_bounded_newton_minds_the_bounds_and_stops_past_a_constraint():
    def end(room):
        model = MODEL.with_values({"room": room})
        return on_a_run(model, lambda run, start: bounded_newton.minimize(*run[:3], start, 9))

    assert_allclose(end(99).x, [[1.4, 3]])
    assert end(2.9).iterations == 1
