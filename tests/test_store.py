"""What is kept on disk spares a later run its tracing, and never outlives a change."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxinv as ji
from jaxinv import store
from jaxinv.model.problem import problem_for
from jaxinv.solvers import checked_values
from jaxinv.solvers.base import Pass
from jaxinv.solvers.execution import executable, naming
from jaxinv.solvers.execution.routine import Routine
from jaxinv.solvers.methods import grg


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "folder", lambda: tmp_path / "kept")
    return tmp_path / "kept"


def eoq(factor=1.0, lower=0.0, setup=4.0, inside=lambda lot: lot, **more):
    """A new model each time, as another process would have. Its lot is √(setup / factor)."""
    cost = lambda x, p: p.setup / x.lot + factor * inside(x.lot)
    return ji.Model({"lot": ji.Variable(1.0, lower=lower)}, {"setup": setup}, minimize=cost, **more)


def name_of(model, own=grg.QUICK):
    return naming.name_of(own, problem_for(model, checked_values(model, None)))


def test_a_later_run_with_other_values_does_not_trace(monkeypatch):
    assert_allclose(ji.solve(eoq()).variables["lot"], 2)
    monkeypatch.setattr(Routine, "_trace", None)
    assert_allclose(ji.solve(eoq(setup=9.0)).variables["lot"], 3)
    assert_allclose(ji.sweep(eoq(), {"setup": [1, 16]}).variables["lot"], [1, 4])


def test_every_change_to_a_model_gives_another_name():
    table = lambda last: lambda lot: lot * jnp.asarray(np.r_[np.zeros(999), last]).sum()
    models = [
        eoq(),
        eoq(factor=1 + 2**-52),
        eoq(lower=0.5),
        eoq(inside=jax.lax.stop_gradient),
        *(eoq(inside=table(last)) for last in (1, 2)),
        *(eoq(setup=[4.0] * items) for items in (1, 2)),
        *(eoq(setup=ji.Parameter(4.0, **limit)) for limit in ({"above": 0}, {"at_least": 0})),
        *(eoq(outputs=lambda x, p, n=name: {n: x.lot}) for name in "ab"),
        *(eoq(breakdown=lambda x, p, f=factor: {"a": f * x.lot}) for factor in (1, 2)),
        *(eoq(requires=lambda p, n=least: {"a": p.setup > n}) for least in (1, 2)),
        *(
            eoq(constraints=lambda x, p, n=name, r=relation: {n: r(x.lot, 3)})
            for name, relation in [("a", ji.at_most), ("b", ji.at_most), ("a", ji.equal_to)]
        ),
    ]
    names = [*map(name_of, models), name_of(eoq(), grg.THOROUGH)]
    assert None not in names and len(set(names)) == len(names)
    assert name_of(eoq(setup=5.0)) == names[0]


def test_code_whose_changes_would_not_show_is_not_kept():
    ruled = jax.custom_jvp(jnp.positive)
    ruled.defjvps(lambda change, *_: change)
    called = lambda lot: jax.pure_callback(np.asarray, jax.typeof(lot), jax.lax.stop_gradient(lot))
    assert name_of(eoq(inside=ruled)) is None
    assert name_of(eoq(inside=called)) is None
    assert name_of(eoq(), Pass(name_of)) is None
    assert name_of(ji.load("two-stage")) is not None  # with rules of jaxinv's own


def test_other_software_or_settings_find_nothing(monkeypatch):
    assert [store.kept("a", lambda n=n: n) for n in (1, 2)] == [1, 1]
    with jax.enable_x64(False):
        assert store.kept("a", lambda: 3) == 3
    monkeypatch.setattr(store, "tracer_digest", lambda: "a later release")
    assert store.kept("a", lambda: 4) == 4


@pytest.mark.parametrize(
    "damage", [lambda b: b[:-9], lambda b: b[:30] + b"x" + b[31:], lambda b: b""]
)
def test_a_damaged_entry_is_built_again(folder, damage):
    store.kept("a", lambda: list(range(1000)))
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [store.kept("a", lambda n=n: n) for n in (2, 3)] == [2, 2]


def test_a_folder_that_cannot_be_written_costs_only_time(folder):
    folder.write_text("a file in its place")
    assert [store.kept("a", lambda n=n: n) for n in (1, 2)] == [1, 2]


def test_the_store_keeps_to_its_size(folder, monkeypatch):
    monkeypatch.setattr(store, "MAX_BYTES", 2500)
    for name in "abcde":
        store.kept(name, lambda: np.random.default_rng(0).bytes(1000))
    assert len(list(folder.iterdir())) == 2


def test_compiled_code_is_kept():
    spec = jax.ShapeDtypeStruct((3,), float)
    executable.compiled("a", lambda: lambda x: [x + 1], spec)
    assert executable.compiled("a", None, spec)(np.arange(3.0))[0].tolist() == [1, 2, 3]
