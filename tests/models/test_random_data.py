"""The built-in models solve from their own starts on data far from their papers'.

Every valid set has an optimum, so none is excused. In each model the objective is continuous on
the feasible set, and gets worse without limit towards whichever of its edges are open: set-ups as
the cycle shrinks, stock or backlog as it grows, and the unit cost as demand goes to 0.
"""

import functools
from types import SimpleNamespace

import numpy as np
import pytest

import jaxinv as ji
from jaxinv.files.targets import load
from tests.reference.formulas import FORMULAS, random_data
from tests.reference.optimality import faults

SETS = 1000
# The horizon models are not here: some valid data leave them no feasible policy.
NAMES = ("inspection-errors", "preparation-time", "two-stage", "unreliable-process")
CASES = {name: (name, {}) for name in NAMES} | {"tight-budget": ("two-stage", {"budget": 700})}


@functools.cache
def solved(case):
    name, changes = CASES[case]
    parameters = load(name).parameters
    data = random_data(name, {key: p.value for key, p in parameters.items()} | changes, SETS)
    columns = {key: v if parameters[key].per_item else v[:, 0] for key, v in data.items()}
    return data, ji.sweep(load(name), columns)


def check(case, data, variables, objective):
    name, _ = CASES[case]
    return faults(FORMULAS[name], load(name).maximizes, data, variables, objective)


def rows(columns, chosen):
    return {key: values[chosen] for key, values in columns.items()}


@pytest.mark.parametrize("case", CASES)
def test_nearly_every_set_is_certified(case):
    _, best = solved(case)
    failed = {int(row): np.asarray(best.status)[row] for row in np.flatnonzero(~best.optimal)}
    assert len(failed) <= SETS // 1000, failed


@pytest.mark.parametrize("case", CASES)
def test_no_certified_set_is_rejected_by_an_independent_check(case):
    data, best = solved(case)
    certified = np.flatnonzero(best.optimal)
    found = check(
        case, rows(data, certified), rows(best.variables, certified), best.objective[certified]
    )
    assert certified.size
    assert {int(row): fault for row, fault in zip(certified, found, strict=True) if fault} == {}


@pytest.mark.parametrize("case", CASES)
def test_the_independent_check_rejects_a_policy_a_thousandth_off(case):
    data, best = solved(case)
    some = np.flatnonzero(best.optimal)[:50]
    data, near = rows(data, some), {key: 0.999 * v[some] for key, v in best.variables.items()}
    x = SimpleNamespace(**{key: values.reshape(50, -1) for key, values in near.items()})
    objective = FORMULAS[CASES[case][0]](x, SimpleNamespace(**data))[0][:, 0]
    assert set(check(case, data, near, objective)) <= {"not stationary", "wrong curvature"}


def test_the_tight_budget_binds_in_most_sets():
    _, best = solved("tight-budget")
    assert np.mean(best.multipliers["budget"] > 0) > 0.8
