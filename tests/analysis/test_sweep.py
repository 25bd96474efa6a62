"""A sweep gives what `solve` gives at each point, whatever happens at the others."""

import itertools
import subprocess
import sys

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxinv as ji
from jaxinv.analysis.sweep import plan_sweep
from jaxinv.model.problem import problem_for
from jaxinv.solvers.arguments import checked_values
from jaxinv.solvers.execution.single import routine_of
from jaxinv.solvers.execution.ways import Load
from jaxinv.solvers.inputs import Inputs, Options
from jaxinv.solvers.methods.grg import GRG
from tests.problems import EOQ, SHARED_STORE, store_optimum


def test_a_grid_of_many_chunks_matches_the_closed_form():
    setup, holding = np.linspace(1, 20, 301), np.geomspace(0.05, 5, 203)
    best = ji.sweep(EOQ, ji.grid(setup=setup, holding=holding))
    free = np.sqrt(2 * 1300 * setup[:, None] / holding).ravel()
    assert best.optimal.all()
    assert_allclose(best.variables["lot"], np.minimum(free, 200), rtol=1e-7)
    assert_array_equal(best.multipliers["shelf"] < 0, free > 200)


def test_bad_points_are_rows_and_leave_the_others_exactly_as_they_were():
    """One failed solve ends a whole batch in optimistix."""
    setup, holding = np.full(6, 2.0), np.full(6, 0.225)
    clean = ji.sweep(EOQ, {"setup": setup, "holding": holding}, {"shelf": 1e300})
    setup[1], setup[2], holding[4] = -1, np.nan, -1
    mixed = ji.sweep(EOQ, {"setup": setup, "holding": holding}, {"shelf": 1e300})
    assert mixed.status.counts() == {"optimal": 3, "unbounded": 1, "invalid parameters": 2}
    assert np.isnan(mixed.objective[1:3]).all()
    for one, other in zip(*map(jax.tree.leaves, (clean, mixed)), strict=True):
        assert_array_equal(one[[0, 3, 5]], other[[0, 3, 5]])


@pytest.mark.parametrize("name", ["typo", "_typo", "__typo", "__max_iterations", "__start_of_lot"])
def test_a_column_that_is_no_parameter_is_refused(name, tmp_path):
    for points in ({name: [1]}, ji.grid(setup=[1], **{name: [1]}), ji.samples(2, **{name: (1, 2)})):
        with pytest.raises(ji.InputError, match=f"unknown parameter '{name}'"):
            ji.sweep(EOQ, points)
        with pytest.raises(ji.InputError, match=f"unknown parameter '{name}'"):
            ji.sweep_to_file(EOQ, points, tmp_path / "t.csv")


def test_new_values_and_lengths_compile_nothing():
    ji.sweep(EOQ, ji.grid(holding=[1, 4], setup=range(2, 9000, 4)))  # long enough for every pass
    with jax.no_tracing():
        best = ji.sweep(EOQ, ji.grid(holding=[1, 2, 3], setup=range(1, 9000)), {"demand": 10})
    assert best.optimal.shape == (26997,) and best.optimal.all()


@pytest.mark.parametrize("items", [3, 6])
def test_a_point_can_hold_a_value_for_each_item(items):
    random = np.random.default_rng(0)
    fixed = {"holding": np.full(items, 0.4), "size": np.arange(1.0, items + 1)}
    points = {"ordering": random.uniform(1e3, 1e4, (5, items)), "space": np.geomspace(50, 1e4, 5)}
    best = ji.sweep(SHARED_STORE, points, fixed)
    wanted = [
        store_optimum(row, **fixed, space=space)[0]
        for row, space in zip(*points.values(), strict=True)
    ]
    assert_allclose(best.variables["lot"], wanted, rtol=1e-7)


@pytest.mark.parametrize("one_pass", GRG().stage[:2], ids=["newton", "quick"])
def test_the_sweep_lowers_for_cuda(one_pass, monkeypatch):
    values = checked_values(model := ji.load("epq"), {})
    routine = routine_of(one_pass, problem_for(model, values), Inputs(values, options=Options(100)))
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    varies = (True, *[False] * len(values))
    *_, many = routine.ways(varies, None, Load(1e7, 1e7))
    *_, few = routine.ways(varies, None, Load(200, 2))
    assert (many.size, few.size) == (2**17, 64)
    lowered = jax.jit(few.function()).trace(*few.specs()).lower(lowering_platforms=("cuda",))
    assert "stablehlo.while" in lowered.as_text() and "reduce_window" not in lowered.as_text()


@pytest.mark.parametrize("is_long", [False, True])
def test_no_row_depends_on_where_the_chunks_are_cut(is_long, request):
    if is_long:
        request.getfixturevalue("as_if_long")
    cost = lambda x, p: p.setup / x.lot + x.lot**p.power
    model = ji.Model({"lot": ji.Variable(1.0, lower=0.0)}, {"setup": 1, "power": 1}, minimize=cost)
    points = ji.grid(setup=np.geomspace(1, 1e3, 50), power=[0.5, 1, 1.3, 2])
    plan = plan_sweep(model, points, None, "grg", None, is_repeatable=True)
    whole, (setup, power) = plan.solve(0, 200)[1], points.columns(0, 200).values()
    assert_allclose(whole.variables["lot"], (setup / power) ** (1 / (1 + power)), rtol=1e-7)
    parts = [plan.solve(*ends)[1] for ends in itertools.pairwise([0, 1, 2, 5, 38, 200])]
    joined = jax.tree.map(lambda *own: np.concatenate(own), *parts)
    jax.tree.map(np.testing.assert_array_equal, joined, whole)


def test_a_sweep_keeps_the_callers_precision():
    with jax.enable_x64(False):
        found = ji.sweep(ji.load("eoq"), {"demand": [100, 400]})
    assert found.optimal.all() and found.objective.dtype == np.float32


def test_importing_starts_no_backend_and_loads_nothing_heavy():
    code = (
        "import sys, jax, jaxinv; from jax._src.xla_bridge import backends_are_initialized as up;"
        "heavy = {'evosax', 'optax', 'pyarrow', 'pandas', 'matplotlib', 'scipy', 'click'};"
        "print(up(), heavy & set(sys.modules), jax.config.jax_enable_x64)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False set() True\n"


def test_one_items_parameter_varies_alone():
    model = ji.Model(
        {"lot": ji.Variable(1.0, lower=0.0)},
        {"setup": [2.0, 8.0], "holding": ji.Parameter(1.0, per_item=True)},
        minimize=lambda x, p: p.setup / x.lot + p.holding * x.lot / 2,
    )
    best = ji.sweep(model, {"setup[2]": [18, 32], "holding[1]": [1, 4]})
    assert_allclose(best.variables["lot"], [[2, 6], [1, 8]], rtol=1e-7)
    with pytest.raises(ji.InputError, match="numbered 1 to 2"):
        ji.sweep(model, {"setup[3]": [1]})


ON_THREE_DEVICES = """
import jax, numpy as np, jaxinv as ji
from jaxinv.solvers.execution import ways

jax.config.update("jax_num_cpu_devices", 3)
used, run = set(), ways.InBlocks.run

def watched(self, call, leaves):
    def counted(columns, blocks):
        results = call(columns, blocks)
        used.update(s.device for s, n in zip(results[0].addressable_shards, blocks) if n)
        return results

    return run(self, counted, leaves)

ways.InBlocks.run, ways._IN_NUMPY = watched, 1.0
cost = lambda x, p: p.setup / x.lot + x.lot
model = ji.Model({"lot": ji.Variable(1.0, lower=0.0)}, {"setup": 1.0}, minimize=cost)
setups = np.linspace(1, 9, 400_001)
found = ji.sweep(model, {"setup": setups})
print(len(used), found.optimal.all(), np.allclose(found.variables["lot"] ** 2, setups, 1e-7))
"""


def test_a_sweep_uses_every_device():
    printed = subprocess.check_output([sys.executable, "-c", ON_THREE_DEVICES], text=True)
    assert printed == "3 True True\n"
