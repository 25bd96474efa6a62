"""Results print well, and turn into data frames."""

import jax
import numpy as np
import pytest

import jaxinv as ji

store = ji.Model(
    {"lot": ji.Variable(10.0, lower=0.0)},
    {"setup": [800.0, 200.0], "room": ji.Parameter(30.0, above=0)},
    minimize=lambda x, p: p.setup / x.lot,
    constraints=lambda x, p: {"<room>": ji.at_most(ji.total(x.lot), p.room)},
    outputs=lambda x, p: {"used": ji.total(x.lot), "status": x.lot / 2},
)


def test_one_solution_prints_its_policy_and_has_a_row_an_item():
    best = ji.solve(store)
    assert repr(best).splitlines()[:3] == [
        "optimal: objective 60",
        "  name    kind           value",
        "  lot     variable      20, 10",
    ]
    assert "&lt;room&gt;" in best._repr_html_()
    frame = best.to_frame()
    assert (
        list(frame["lot"]) == pytest.approx([20, 10]) and list(frame["status"]) == ["optimal"] * 2
    )
    assert list(frame["multiplier:<room>"]) == pytest.approx([-2, -2])
    assert list(frame["model:status"]) == pytest.approx([10, 5])


def test_many_solutions_print_their_counts_and_have_a_row_a_point():
    one = ji.solve(store)
    many = jax.tree.map(lambda leaf: np.stack([leaf] * 12), one)
    many.status.code[1] = 4
    lines = repr(many).splitlines()
    assert lines[0] == "12 solutions: 11 optimal, 1 infeasible" and "2 more" in lines[-1]
    frame = many.to_frame()
    assert frame["lot[2]"][0] == pytest.approx(10) and frame["optimal"].sum() == 11


def test_stand_ins_print_without_failing():
    assert "objective=()" in repr(jax.tree.map(np.shape, ji.solve(store)))
