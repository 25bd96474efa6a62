"""A large program runs in NumPy until compiling pays, and computes the same either way."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxinv import lanes
from tests.lanes.test_lanes import OTHER, SCALAR, nested_loops

RANDOM = np.random.default_rng(0)
SHARED, MAPPED = RANDOM.uniform(0.5, 2, 3), RANDOM.uniform(0.1, 2.9, (37, 3))


@pytest.fixture(autouse=True)
def every_program_is_large(monkeypatch):
    monkeypatch.setattr(lanes, "_SLOW_TO_COMPILE", 0)


@pytest.mark.parametrize("name", [*SCALAR, "unknown operation"])
def test_uncompiled_code_matches_vmap(name):
    function = {**SCALAR, **OTHER}[name]
    wanted = jax.tree.leaves(jax.jit(jax.vmap(function, (None, 0)))(SHARED, MAPPED))
    if name == "rounding":  # XLA divides by a constant inexactly, so its floor(49 / 49) is 0
        wanted = [np.ceil(MAPPED), np.ones_like(MAPPED)]
    many = jax.tree.leaves(lanes.jit_when_it_pays(function, 1)(SHARED, MAPPED))
    one = jax.tree.leaves(lanes.jit_when_it_pays(function, 2)(SHARED, MAPPED[0]))
    for expected, in_lanes, alone in zip(wanted, many, one, strict=True):
        assert isinstance(in_lanes, jax.Array) == (name in OTHER)
        assert in_lanes.dtype == alone.dtype == expected.dtype
        assert_allclose(in_lanes, expected, rtol=1e-12)
        assert_allclose(alone, expected[0], rtol=1e-12)


def test_arguments_of_another_type_get_a_program_of_their_own():
    run = lanes.jit_when_it_pays(lambda count: jnp.where(count > 1, count, 0), 1)
    results = [run(kind(3)) for kind in (np.int64, np.int32, np.float64)]
    assert [result.dtype.name for result in results] == ["int64", "int32", "float64"]


def test_a_program_that_keeps_running_is_compiled_without_a_second_trace():
    traces = []

    def function(a, x):
        traces.append(x)
        return nested_loops(a, x)[0]

    run = lanes.jit_when_it_pays(function, 1)
    results = [run(SHARED, MAPPED) for _ in range(500)]
    assert isinstance(results[0], np.ndarray) and isinstance(results[-1], jax.Array)
    assert len(traces) == 1
    assert_allclose(results, [results[0]] * 500, rtol=1e-12)
