"""The policy of passes, on passes that certify the rows whose `level` they reach."""

from typing import NamedTuple

import jax
import numpy as np
import pytest

from jaxinv import Model, Variable, at_most, equal_to
from jaxinv.model.problem import problem_for
from jaxinv.solvers import Status, checked_values
from jaxinv.solvers.base import Pass
from jaxinv.solvers.execution.passes import chosen, in_passes
from jaxinv.solvers.inputs import Column, Inputs
from jaxinv.solvers.result.status import Code


def on_a_line(relation=None):
    limits = {"constraints": lambda x, p: {"cap": relation(x.x, 1)}} if relation else {}
    return Model(variables={"x": Variable(1.0)}, parameters={}, minimize=lambda x, p: x.x, **limits)


STAGE = (Pass(None, (0,), is_unconstrained=True), Pass(None, (1,)), Pass(None, (2,)))
PLAIN, WITH_LIMIT, WITH_EQUALITY = (
    problem_for(model, checked_values(model, None))
    for model in (on_a_line(), on_a_line(at_most), on_a_line(equal_to))
)


class Found(NamedTuple):
    status: Status
    by: np.ndarray


def run(own, inputs):
    reach, level = sum(own.settings), np.asarray(jax.tree.leaves(inputs.parameters)[0])
    code = np.where(level < 0, Code.INVALID_PARAMETERS, np.where(level <= reach, 0, Code.STALLED))
    return Found(Status(code), np.full(level.shape, reach))


def batch(*levels):
    return Inputs({"level": Column(np.array(levels))})


def test_a_row_goes_no_further_than_the_first_pass_that_settles_it():
    found = in_passes(run, STAGE, batch(2, 0, -1, 1, 3))
    assert found.by.tolist() == [2, 0, 0, 1, 2]
    assert found.status.counts() == {"optimal": 3, "stalled": 1, "invalid parameters": 1}
    assert [in_passes(run, STAGE, Inputs({"level": n})).by for n in range(4)] == [0, 1, 2, 2]


@pytest.mark.parametrize(
    ("problem", "inputs", "trial", "first"),
    [
        (PLAIN, batch(0, 0, 1), run, 0),
        (PLAIN, batch(0, 1, 1), run, 1),
        (PLAIN, batch(-1, -1, 1), run, 1),
        (WITH_EQUALITY, batch(0, 2, 2), run, 1),
        (PLAIN, Inputs({"level": 0}), None, 1),
        (PLAIN, batch(0, 0, 0), None, 2),
    ],
)
def test_only_passes_that_are_likely_to_pay_are_chosen(problem, inputs, trial, first):
    assert chosen(STAGE, problem, inputs, trial) == STAGE[first:]


@pytest.mark.parametrize(
    ("problem", "levels", "settings"),
    [
        (WITH_LIMIT, (0, 0, 0), (0,)),
        (WITH_LIMIT, (0, 0, 2), (0,)),
        (WITH_LIMIT, (0, 0, 1), (0, True)),
        (WITH_EQUALITY, (0, 0, 0), (0, True)),
    ],
)
def test_the_first_pass_lets_constraints_bind_if_it_then_settles_more(problem, levels, settings):
    first, *later = chosen(STAGE, problem, batch(*levels), run)
    assert first.settings == settings and later == list(STAGE[1:])


def test_under_jit_only_the_last_pass_runs():
    assert jax.jit(lambda: len(chosen(STAGE, PLAIN, Inputs({"level": 0}))))() == 1
