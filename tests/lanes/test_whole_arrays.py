"""A function run in NumPy, array by array, gives what XLA gives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxinv import jaxprs
from jaxinv.lanes.whole_arrays import ArrayProgram, OutOfBudgetError

ODD = np.array([np.nan, np.inf, -np.inf, 0.0, -2.5, 3.0])


def elementwise(a, v):
    odd, whole = v * ODD, (7 * v).astype(jnp.int32)
    one = jnp.exp, jnp.log, jnp.sqrt, lax.rsqrt, jnp.sign, jnp.floor, jax.nn.sigmoid, jnp.isfinite
    two = jnp.maximum, jnp.minimum, jnp.power, jnp.divide, jnp.mod, jnp.less_equal
    return (
        [f(odd) for f in one] + [f(odd, v) for f in two] + [odd**-2, odd**3, odd.astype(jnp.int32)],
        [f(whole, d) for f in (lax.div, lax.rem, jnp.divmod) for d in map(jnp.int32, (-3, 0, 2))],
        (~whole, whole & 5, ~(v > 0) | (odd > 0), (v > 0).sum(), jnp.where(v[0] > 0, a, -a)),
    )


def moving(a, v):
    at = (9 * v[0]).astype(int)  # which may lie outside
    return (
        lax.pad(a, 2.0, [(1, 2, 1), (0, 1, 0)]),
        lax.pad(a, 2.0, [(-1, 0, 0), (0, 0, 2)]),
        (a[::-1, 1::2], a.T.ravel(), jnp.split(a, [1, 4], 1), list(a), jnp.stack([v, v], 1)),
        (lax.dynamic_slice(v, [at], [2]), lax.dynamic_update_slice(v, a[0, :2], [at])),
        (v[np.array([4, 0, 4])], v.at[2].add(1.0), jnp.sort(v), jnp.broadcast_to(v, (400, 6))),
    )


def reducing(a, v):
    square = a.T @ a + jnp.eye(6)
    return (
        (a @ v, jnp.einsum("ij,kj->jki", a, a), jnp.outer(v, v), a.prod(0), a.max(), a.min(1)),
        ((v * ODD).max(), v[:0].max(initial=-1.0), v[:0].sum(), (a > 0).all(0), (a > 0).any()),
        (a.cumsum(1), lax.cumsum(a, 0, reverse=True), jnp.cumsum(v > 0), a @ (v > 0)),
        (jnp.linalg.cholesky(square), jnp.isnan(jnp.linalg.cholesky(-square)[-1, -1])),
    )


def looping(a, v):
    def halved(x):
        return lax.while_loop(lambda s: abs(s[0]) > 0.01, lambda s: (s[0] / 2, s[1] + 1), (x, 0))

    def stocks(v):
        return lax.scan(lambda s, x: (0.9 * s + x**2, s), 1.0, v, reverse=True)

    return (
        (halved(v[0]), jax.vmap(halved)(v), stocks(v), jax.hessian(lambda v: stocks(v)[0])(v)),
        lax.switch((3 * v[1]).astype(int), [jnp.sin, jnp.cos, jnp.tan], a),
        jax.random.normal(jax.random.key(1), (6,)) * jax.scipy.stats.norm.cdf(v),
    )


@pytest.mark.parametrize("function", [elementwise, moving, reducing, looping])
def test_it_agrees_with_xla(function):
    random, compiled = np.random.default_rng(0), jax.jit(function)
    program = ArrayProgram(jaxprs.trace(function, np.zeros((3, 6)), np.zeros(6))[0])
    for _ in range(20):
        arguments = random.normal(size=(3, 6)), random.normal(size=6)
        for argument in arguments:
            argument.flags.writeable = False
        wanted = map(np.asarray, jax.tree.leaves(compiled(*arguments)))
        for found, right in zip(program(arguments), wanted, strict=True):
            np.testing.assert_allclose(found, right, rtol=1e-12, atol=1e-14, strict=True)


def test_a_long_loop_is_given_up_and_a_result_is_the_callers_own():
    def count(limit):
        return lax.while_loop(lambda n: n < limit, lambda n: n + 1, 0), jnp.ones(2)

    program = ArrayProgram(jaxprs.trace(count, 0)[0])
    with pytest.raises(OutOfBudgetError):
        program([1000], budget=100)
    program([10], budget=100)[1][:] = 5
    assert [result.tolist() for result in program([10], budget=100)] == [10, [1, 1]]
