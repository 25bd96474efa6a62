"""A subroutine computes what its function does, under any mix of vmap and derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxinv import jaxprs, lanes
from jaxinv.lanes.subroutine import subroutine

RANDOM = np.random.default_rng(0)
X, A = RANDOM.uniform(0.5, 2, (3, 2)), RANDOM.uniform(0.5, 2, 3)


@jax.custom_jvp
def steeper(x):
    return x**2


steeper.defjvp(lambda at, change: (steeper(*at), 3 * at[0] * change[0]))


def formulas(x, a):
    """With a rule of its own, a truth value, and an infinite slope in what does not change."""
    cost = steeper(x[0]) * jnp.exp(a * x[1]) + jnp.sqrt(a - a) + jax.lax.stop_gradient(x[1])
    return {"cost": cost, "is_low": x < a, "parts": x / a}


def cost_of(f):
    return lambda x, a: f(x, a)["cost"]


USES = {
    "nested vmaps": lambda f: jax.vmap(jax.vmap(f, (0, None)), (None, 0)),
    "another axis": lambda f: lambda x, a: jax.vmap(f, (1, 0))(x.T, a),
    "forward twice": lambda f: jax.vmap(jax.jacfwd(jax.jacfwd(cost_of(f)))),
    "forward over reverse": lambda f: jax.vmap(jax.hessian(cost_of(f))),
    "reverse over vmap": lambda f: jax.grad(lambda x, a: jax.vmap(cost_of(f))(x, a).sum()),
    "reverse over a shared point": lambda f: jax.grad(
        lambda x, a: jax.vmap(cost_of(f), (None, 0))(x[0], a).sum()
    ),
}


@pytest.mark.parametrize("long", [0, 3])
@pytest.mark.parametrize("use", USES)
def test_it_matches_plain_jax(use, long):
    wanted = jax.tree.leaves(jax.jit(USES[use](formulas))(X, A))
    used = USES[use](subroutine(formulas))
    found, _ = lanes.scalarized(jaxprs.trace(used, X, A)[0], long).uncompiled([X, A])
    compiled = jax.tree.leaves(jax.jit(used)(X, A))
    for expected, scalar, plain in zip(wanted, found, compiled, strict=True):
        assert np.isfinite(expected).all()
        assert_allclose([scalar, plain], [expected] * 2, rtol=1e-13)


def test_only_straight_scalar_code_is_fit_to_be_one():
    looping = lambda x, a: jax.lax.while_loop(lambda y: y < 9, lambda y: y + a, x[0])
    printing = lambda x, a: jax.debug.print("{}", a) or x
    functions = formulas, looping, printing, lambda x, a: jnp.sort(x)
    found = [lanes.is_straight(jaxprs.trace(f, X[0], A[0])[0]) for f in functions]
    assert found == [True, False, False, False]
