"""A method that is written in one file and registered once works everywhere."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

import jaxinv as ji
from jaxinv.solvers import registry
from jaxinv.solvers.base import Outcome
from jaxinv.solvers.methods.local import LocalSolver
from jaxinv.solvers.result.status import DIVERGENT, Code
from tests.solvers import bisection
from tests.surface import run

model = ji.Model(
    {"lot": ji.Variable(10.0, 1.0, 1000.0)},
    {"setup": ji.Parameter(400.0, above=0)},
    minimize=lambda x, p: p.setup / x.lot + x.lot,
)


@pytest.fixture(autouse=True)
def registered():
    registry.register(bisection.SOLVER)
    yield
    del registry.SOLVERS["bisection"]


def test_it_solves_and_is_held_to_the_certificate():
    best = ji.solve(model, method="bisection")
    assert best.optimal and best.variables["lot"] == pytest.approx(20)
    assert (best.iterations, best.evaluations.gradients, best.evaluations.hessians) == (60, 60, 0)
    assert ji.solve(model, method="bisection", max_iterations=9).status == "out of iterations"


def test_no_reason_that_a_method_gives_makes_a_point_optimal(monkeypatch):
    def claim(problem, data, box, start, max_iterations):
        return Outcome(jnp.where(start == 1, -10, start), max_iterations - 3, 1, 1)

    monkeypatch.setitem(registry.SOLVERS, "claim", LocalSolver("claim", claim, 1, order=0))
    for lot in (10, 1):
        for reason in range(-2, len(Code) + 1):
            found = ji.solve(model, method="claim", start={"lot": lot}, max_iterations=reason + 3)
            assert found.status.code in (Code.STALLED, reason), reason
            assert found.status.code not in (Code.OPTIMAL, Code.INFEASIBLE, *DIVERGENT, -1), reason


def test_a_point_of_the_wrong_shape_is_refused(monkeypatch):
    flat = LocalSolver("flat", lambda *given: Outcome(given[3].ravel(), 7, 1, 1), 1, order=0)
    monkeypatch.setitem(registry.SOLVERS, "flat", flat)
    with pytest.raises(ji.InputError, match=r"shape \(1,\), not \(1, 1\)"):
        ji.solve(model, method="flat")


def test_its_optimum_has_derivatives():
    def lot(setup):
        return ji.solve(model, {"setup": setup}, method="bisection").variables["lot"]

    assert jax.grad(lot)(400.0) == pytest.approx(1 / 40)


def test_it_sweeps_in_python_and_on_the_command_line(tmp_path):
    found = ji.sweep(model, {"setup": [4, 900, -1]}, method="bisection")
    assert list(found.status) == ["optimal", "optimal", "invalid parameters"]
    assert_allclose(found.variables["lot"], [2, 30, np.nan])

    (tmp_path / "my.py").write_text("from tests.solvers.test_registry import model\n")
    target, out = (f"{tmp_path / 'my.py'}:model", "--method", "bisection"), tmp_path / "t.parquet"
    assert json.loads(run("solve", *target, "--json"))["iterations"] == 60
    run("sweep", *target, "--grid", "setup=4,900", "--out", out)
    assert_allclose(pq.read_table(out)["lot"], [2, 30])
    (row,) = json.loads(run("compare", *target, "--runs", 3, "--json"))["table"]
    assert (row["method"], row["certified"], row["gradients"]) == ("bisection", 1, 60)


def test_it_runs_from_many_starts_and_is_compared():
    found = ji.multistart(model, starts=3, method="bisection")
    assert found.counts.tolist() == [3] and found.best.objective == pytest.approx(40)
    compared = ji.compare(model, methods=["bisection"], runs=3, best_known=40)
    gaps = compared.histories["bisection"].gap[0]
    assert compared.table[0]["success"] == 1 and gaps[0] > 1 and gaps[-1] < 1e-12


def test_integer_variables_are_enumerated_for_it():
    trips = ji.Variable(1, 1, 9, integer=True)
    joint = model.replace(
        variables={**model.variables, "trips": trips},
        objective=lambda x, p: (25 + p.setup / x.trips) / x.lot + (1 + x.trips) * x.lot,
    )
    best = ji.solve(joint, method="bisection")
    assert best.optimal and best.variables["trips"] == 4 and best.objective == pytest.approx(50)
