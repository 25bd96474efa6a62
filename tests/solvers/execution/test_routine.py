"""A routine is traced once, compiled only when that pays, and gives the same in every way."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose, assert_array_equal

from jaxinv.solvers.execution import blocks
from jaxinv.solvers.execution.routine import Job, Routine
from jaxinv.solvers.execution.ways import Form, Load

NUMBERS = np.geomspace(0.01, 1e4, 300)


def root(row):
    """Heron's square root, which takes more turns in some rows than in others."""
    is_off = lambda y: abs(y * y - row["of"]) > 1e-14 * row["of"]
    return lax.while_loop(is_off, lambda y: (y + row["of"] / y) / 2, row["from"])


def sorted_root(row):
    """The same, with an operation that scalar code lacks."""
    return jnp.sort(jnp.stack([root(row), -1.0]))[1]


def routine_of(function):
    return Routine(function, {"of": 2.0, "from": 1.0}, Form(lanes=1024))


def compiled(routine):
    return ["row" if key == "one row" else "blocks" for key in routine._compiled]


@pytest.mark.parametrize(
    ("function", "rows", "ways"),
    [
        (root, 300, []),
        (root, 1e9, ["blocks"]),
        (sorted_root, 1, []),
        (sorted_root, 1e9, ["blocks"]),
    ],
)
def test_the_size_of_the_job_picks_the_way(function, rows, ways):
    routine = routine_of(function)
    found = routine({"of": NUMBERS, "from": 1.0}, Job(Load(rows, rows)))
    assert compiled(routine) == ways
    assert_allclose(found, np.sqrt(NUMBERS), rtol=1e-14)


def test_small_calls_that_go_on_are_compiled_without_a_second_trace():
    traces = []
    routine = routine_of(lambda row: traces.append(row) or root(row))
    assert_allclose(routine({"of": 9.0, "from": 1.0}), 3)
    assert_allclose(routine({"of": 9.0, "from": NUMBERS}), 3)
    assert not compiled(routine)
    # So many rows at once make each call slow enough in NumPy to be worth saving.
    many = {"of": np.resize(NUMBERS, 200_000), "from": 1.0}
    for _ in range(30):
        routine(many)
    assert compiled(routine) == ["blocks"] and len(traces) == 1


def test_a_repeatable_job_takes_no_notice_of_what_is_compiled(monkeypatch):
    routine, row, job = routine_of(root), {"of": NUMBERS, "from": 1.0}, Job(is_repeatable=True)
    before = routine(row, job)
    routine(row, Job(Load(1e9, 1e9)))
    monkeypatch.setattr(
        routine, "_compiled", dict.fromkeys(routine._compiled)
    )  # none can be called
    assert_array_equal(routine(row, job), before)


def test_a_row_that_is_too_long_for_numpy_is_compiled():
    routine = routine_of(lambda row: lax.while_loop(lambda y: y < row["of"], lambda y: y + 1, 0.0))
    assert routine({"of": np.array([3.0, 1e6, 5.0]), "from": 1.0}).tolist() == [3, 1e6, 5]
    assert routine({"of": 2e6, "from": 1.0}) == 2e6
    assert compiled(routine) == ["row"]


def test_blocks_shrink_with_the_work_and_the_memory_of_a_row():
    assert blocks.on_a_cpu(1e4, 100, lanes=1024, items=0)[:2] == (1024 + 8, 128)  # with spare lanes
    assert blocks.on_a_cpu(1e8, 100, lanes=1024, items=0)[:2] == (16, 1)
    assert blocks.on_a_cpu(1e11, 100, lanes=1024, items=0)[:2] == (1, 1)
    assert blocks.on_a_gpu(1e4, 8 * 2**20, rows=10**6).block == 128
