"""A graph run in NumPy computes what JAX does, in each row by itself."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose, assert_array_equal

from jaxinv import jaxprs, lanes
from tests.lanes.test_lanes import SCALAR

RANDOM = np.random.default_rng(0)
SHARED, MAPPED = RANDOM.uniform(0.5, 2, 3), RANDOM.uniform(0.1, 2.9, (37, 3))


def transcendental(a, x):
    special = jax.scipy.special.erf(x), jax.scipy.special.gammaln(x), jax.nn.sigmoid(x)
    special += lax.erf_inv(x / 3), lax.digamma(x)
    return *special, x**a, x ** jnp.round(a), jnp.sin(x), jnp.arctan2(x, a), lax.rsqrt(x)


def program_of(function):
    return lanes.scalarized(jaxprs.trace(function, SHARED, MAPPED[0])[0])


@pytest.mark.parametrize("name", [*SCALAR, "transcendental"])
def test_uncompiled_code_matches_vmap_and_survives_pickling(name):
    function = SCALAR.get(name, transcendental)
    wanted = jax.tree.leaves(jax.jit(jax.vmap(function, (None, 0)))(SHARED, MAPPED))
    if name == "rounding":  # XLA divides by a constant inexactly, so its floor(49 / 49) is 0
        wanted = [np.ceil(MAPPED), np.ones_like(MAPPED)]
    many, is_cut = program_of(function).uncompiled([SHARED, MAPPED])
    restored = pickle.loads(pickle.dumps(program_of(function)))
    alone = [restored.uncompiled([SHARED, row])[0] for row in MAPPED]
    assert not is_cut.any()
    for expected, in_lanes, *each in zip(wanted, many, *alone, strict=True):
        assert in_lanes.dtype == each[0].dtype == expected.dtype
        assert_allclose(in_lanes, expected, rtol=1e-12, atol=1e-15)
        assert_array_equal(each, in_lanes)


def test_only_the_rows_that_run_too_long_are_given_up():
    def counted_down(a, x):
        inner = lambda n: lax.while_loop(lambda m: m > 0, lambda m: m - 1, n)
        return lax.while_loop(
            lambda s: s[0] > 0, lambda s: (s[0] - 1, s[1] + inner(s[0])), (x[0], 1.0)
        )

    rows = np.array([[2.0] * 3, [1e9] * 3, [3.0] * 3])
    (left, _), is_cut = program_of(counted_down).uncompiled([SHARED, rows], budget=500)
    assert is_cut.tolist() == [False, True, False] and left[[0, 2]].tolist() == [0, 0]


def test_a_long_chain_can_be_pickled():
    program = program_of(lambda a, x: lax.fori_loop(0, 3000, lambda _, y: y + a[0], x[0]))
    (found,), _ = pickle.loads(pickle.dumps(program)).uncompiled([SHARED, MAPPED])
    assert_allclose(found, MAPPED[:, 0] + 3000 * SHARED[0])
