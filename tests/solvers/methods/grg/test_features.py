"""Each feature, by itself, solves a problem that the plain method does not."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxinv as ji
from jaxinv.solvers.methods.grg import loop, restarts
from jaxinv.solvers.methods.grg.state import Features
from tests.solvers.methods.grg.runs import on_a_run

# By feature: the model, and its optimum.
CASES = {
    # The broken constraint has no slope at the start.
    "phase_one": (
        ji.Model(
            {"u": ji.Variable(0.0)},
            minimize=lambda x, p: (x.u - 1) ** 2,
            constraints=lambda x, p: {"gap": ji.at_least(x.u**2, 4)},
        ),
        [2],
    ),
    # Four limits meet at the start, in two dimensions.
    "degeneracy": (
        ji.Model(
            {"u": ji.Variable(0.0, 0.0), "v": ji.Variable(0.0, 0.0)},
            minimize=lambda x, p: (x.u - 1) ** 2 + (x.v + 1) ** 2,
            constraints=lambda x, p: {"a": ji.at_most(x.v, 2 * x.u), "b": ji.at_most(-x.u, x.v)},
        ),
        [1, 0],
    ),
    # One item's cost is concave, and only the other's keeps it in place.
    "inertia": (
        ji.Model(
            {"q": ji.Variable(1.0)},
            {"bend": [-1.0, 1.1], "tilt": [0.05, 0.0]},
            minimize=lambda x, p: p.bend * (x.q - 1) ** 2 + p.tilt * x.q,
            constraints=lambda x, p: {"sum": ji.equal_to(ji.total(x.q), 2)},
        ),
        [0.75, 1.25],
    ),
    # Newton's step is tiny at the start, which is beside a pole.
    "pole_guards": (
        ji.Model(
            {"q": ji.Variable(1 + 1e-8, 1.0)}, minimize=lambda x, p: 1e12 * x.q + 1 / (x.q - 1)
        ),
        [1 + 1e-6],
    ),
    # Each of Newton's steps down the wall is 1 long.
    "extrapolation": (
        ji.Model({"u": ji.Variable(300.0)}, minimize=lambda x, p: jnp.exp(x.u) - jnp.e * x.u),
        [1],
    ),
    # The start is on a plateau.
    "restarts": (
        ji.Model({"u": ji.Variable(1.0)}, minimize=lambda x, p: jnp.minimum((x.u - 5) ** 2, 9) + 1),
        [5],
    ),
}


@pytest.mark.parametrize("feature", Features._fields)
def test_a_feature_is_needed_and_is_enough(feature):
    model, optimum = CASES[feature]
    minimize = (lambda *a: restarts.minimize(*a)[0]) if feature == "restarts" else loop.minimize
    plain, featured = on_a_run(model, loop.minimize), on_a_run(model, minimize, **{feature: True})
    is_there = [np.allclose(end.x.ravel(), optimum, 1e-7, 1e-12) for end in (plain, featured)]
    assert is_there == [False, True]
