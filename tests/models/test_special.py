"""The stable helpers and their derivatives, against mpmath."""

import functools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

from jaxinv.models.special import growth, growth_area, growth_time

TIME = 1.25
ORDERS = [(by_rate, by_time) for by_rate in range(4) for by_time in range(4 - by_rate)]
# Tiny to large, with a point on each side of every switch from a series to a closed form.
SIZES = np.concatenate(
    [
        [1e-30, 1e-17, 1e-12, 1e-8, 1e-5, 1e-3, 0.05, 0.2, 0.41, 0.9, 1.6, 4, 9, 30],
        np.outer([0.5, 1.25, 2, 2.75], [0.999, 1.001]).ravel(),
    ]
)
EXPONENTS = np.concatenate([-SIZES, [0], SIZES])
EXACT = {
    growth: lambda r, t: mpmath.expm1(r * t) / r,
    growth_area: lambda r, t: (mpmath.expm1(r * t) - r * t) / r**2,
    growth_time: lambda r, q: mpmath.log1p(r * q) / r,
}


def derivative(function, by_rate, by_time):
    for argument in [0] * by_rate + [1] * by_time:
        function = jax.grad(function, argument)
    return function


@functools.cache
def exact(function, rate, order):
    with mpmath.workdps(250):
        # A rate of 1e-60 stands in for the limit at 0.
        at = (mpmath.mpf(rate or 1e-60), mpmath.mpf(TIME))
        return float(mpmath.diff(EXACT[function], at, order, h=mpmath.mpf(10) ** -25 / 3))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("function", EXACT)
def test_values_and_three_derivatives_are_near_machine_precision(function, dtype):
    exponents = EXPONENTS[EXPONENTS > -1] if function is growth_time else EXPONENTS
    rates = (exponents / TIME).astype(np.float32).astype(dtype)
    everything = lambda r: [derivative(function, *order)(r, dtype(TIME)) for order in ORDERS]
    for order, found in zip(ORDERS, jax.jit(jax.vmap(everything))(rates), strict=True):
        assert found.dtype == dtype
        wanted = [exact(function, float(rate), order) for rate in rates]
        np.testing.assert_allclose(
            found, wanted, rtol=64 * np.finfo(dtype).eps, atol=1e-37, err_msg=str(order)
        )


def test_a_rate_of_zero_gives_the_classic_limits_and_makes_no_nan_on_the_way():
    with jax.debug_nans(), jax.debug_infs():
        assert [growth(0, 3), growth_area(0, 3), growth_time(0, 3)] == [3, 4.5, 3]


def test_growth_time_inverts_growth():
    rng = np.random.default_rng(0)
    rate, time = rng.uniform(-1, 3, 200), rng.uniform(0, 3, 200)
    np.testing.assert_allclose(growth_time(rate, growth(rate, time)), time, rtol=1e-14)


def test_extreme_arguments_give_their_limits():
    assert growth(-1e200, 1.0) == pytest.approx(1e-200, rel=1e-15, abs=0)
    assert growth_area(-1.0, 1e200) == pytest.approx(1e200, rel=1e-15)
    assert growth_area(1e-300, 2.0) == 2.0
    assert growth_area(1.0, 1e4) == np.inf
    assert jnp.isnan(growth_time(-1.0, 2.0))


def test_derivatives_in_time_share_one_exponential_and_one_division():
    slope = jax.grad(growth_area, 1)
    both = lambda r, t: growth_area(r, t) + slope(r, t) + jax.grad(slope, 1)(r, t)
    program = jax.jit(both).lower(0.3, 2.0).compile().as_text()
    assert program.count(" exponential(") == 1
    assert program.count(" divide(") == 1
