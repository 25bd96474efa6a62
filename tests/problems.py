"""Small models that many tests share, so that each is compiled once."""

import jax.numpy as jnp
import numpy as np

import jaxinv as ji

EOQ = ji.Model(
    variables={"lot": ji.Variable(start=100.0, lower=1.0)},
    parameters={
        "setup": ji.Parameter(8.0, above=0),
        "demand": 1300.0,
        "holding": 0.225,
        "shelf": 200.0,
    },
    minimize=lambda x, p: p.setup * p.demand / x.lot + p.holding * x.lot / 2,
    constraints=lambda x, p: {"shelf": ji.at_most(x.lot, p.shelf)},
)


def _polynomial(x, p):
    u, v = x.u, x.v
    return (
        p.u1 * u + p.u2 * u**2 + p.u3 * u**3 + p.u4 * u**4 + p.v1 * v + p.v2 * v**2
        + p.uv * u * v + p.uuv * u**2 * v + p.kink * abs(u) + p.constant
    )  # fmt: skip


# Its coefficients make it a saddle, a valley, a kink and more. At first no limit is near.
POLYNOMIAL = ji.Model(
    variables={
        "u": ji.Variable(lambda p: p.u_start, lambda p: p.u_lower, lambda p: p.u_upper),
        "v": ji.Variable(lambda p: p.v_start),
    },
    parameters={
        **dict.fromkeys(["u1", "u2", "u3", "u4", "v1", "v2", "uv", "uuv", "kink", "constant"], 0.0),
        **{"u_start": 1.0, "v_start": 1.0, "u_lower": -1e30, "u_upper": 1e30},
        **{"disc": 1e60, "floor": -1e30},
    },
    minimize=_polynomial,
    constraints=lambda x, p: {
        "disc": ji.at_most(x.u**2 + x.v**2, p.disc),
        "floor": ji.at_least(x.u + x.v, p.floor),
    },
)


def _in_units(x, p):
    return x.x / p.units


# Hock and Schittkowski's problem 71, with a unit for each variable, the cost and each constraint.
HS71 = ji.Model(
    variables={
        "x": ji.Variable(
            lambda p: p.first * p.units, lambda p: 1.0 * p.units, lambda p: 5.0 * p.units
        )
    },
    parameters={
        "units": ji.Parameter([1.0] * 4, per_item=False),
        "first": ji.Parameter([1.0, 5.0, 5.0, 1.0], per_item=False),
        **{"money": 1.0, "volume": 1.0, "area": 1.0, "product": 25.0, "squares": 40.0},
    },
    minimize=lambda x, p: (
        p.money * ((y := _in_units(x, p))[0] * y[3] * (y[0] + y[1] + y[2]) + y[2])
    ),
    constraints=lambda x, p: {
        "product": ji.at_least(p.volume * jnp.prod(_in_units(x, p)), p.volume * p.product),
        "squares": ji.equal_to(p.area * jnp.sum(_in_units(x, p) ** 2), p.area * p.squares),
    },
)
HS71_OPTIMUM = np.array([1.0, 4.7429996, 3.8211500, 1.3794083]), 17.0140173

# Lots that share a store: with one price on space, each has a closed form.
SHARED_STORE = ji.Model(
    variables={"lot": ji.Variable(start=100.0, lower=lambda p: p.least)},
    parameters={
        "ordering": [1e4, 3e4, 2e3],
        "holding": [0.2, 0.5, 1.0],
        "size": [1.0, 2.0, 0.5],
        "least": ji.Parameter(1e-3, per_item=True),
        "most": ji.Parameter(1e5, per_item=True),
        "space": 500.0,
    },
    minimize=lambda x, p: p.ordering / x.lot + p.holding * x.lot / 2,
    constraints=lambda x, p: {
        "space": ji.at_most(ji.total(p.size * x.lot), p.space),
        "most": ji.at_most(x.lot, p.most),
    },
)


def store_optimum(ordering, holding, size, space, least=1e-3, most=1e5):
    """The lots and the price of space, by bisection."""

    def lots(price):
        return np.clip(np.sqrt(ordering / (holding / 2 + price * size)), least, most)

    low, high = 0.0, 1e9
    for _ in range(200):
        middle = (low + high) / 2
        low, high = (middle, high) if size @ lots(middle) > space else (low, middle)
    return lots(low), low
