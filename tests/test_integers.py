"""Integer variables: every whole value is solved, and the best is returned."""

import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxinv as ji

# A vendor makes `trips` of the buyer's lots at once. For given trips the cost is an EOQ's.
JOINT = ji.Model(
    variables={
        "lot": ji.Variable(start=lambda p: 300 / p.trips, lower=1.0),
        "trips": ji.Variable(start=2, lower=1, integer=True),
    },
    parameters={"setup": ji.Parameter(400.0, above=0), "most": 100.0},
    minimize=lambda x, p: 1000 * (25 + p.setup / x.trips) / x.lot + (3 + x.trips) * x.lot,
    constraints=lambda x, p: {"most": ji.at_most(x.trips, p.most)},
)
TRIPS = np.arange(1, 17)


def costs(setup):
    return 2 * np.sqrt(1000 * (25 + setup / TRIPS) * (3 + TRIPS))


def test_the_best_whole_value_and_the_cost_at_each():
    best = ji.solve(JOINT)
    assert best.optimal and best.variables["trips"] == TRIPS[costs(400).argmin()] == 7
    assert not best.certificate.at_lower["trips"] and not best.integer_search.at_edge
    assert_array_equal(best.integer_search.values["trips"], TRIPS)
    assert_allclose(best.integer_search.objective, costs(400), rtol=1e-12)


def test_infeasible_values_are_passed_over():
    best = ji.solve(JOINT, {"most": 3.5})
    assert best.optimal and best.variables["trips"] == 3
    assert best.integer_search.status.counts() == {"optimal": 3, "infeasible": 13}
    assert ji.solve(JOINT, {"most": 0.5}).status == "infeasible"


def test_the_edge_of_the_search_is_no_optimum_but_a_natural_bound_is():
    with pytest.warns(UserWarning, match="'trips' lies at the edge"):
        assert ji.solve(JOINT, {"setup": 1e5}).status == "best found"
    fewest = ji.solve(JOINT, {"setup": 1})
    assert fewest.optimal and fewest.certificate.at_lower["trips"]


@pytest.mark.parametrize(
    ("trips", "status"), [(7, "optimal"), (5, "not optimal"), (6.9, "infeasible")]
)
def test_a_policy_is_judged_against_the_other_whole_values(trips, status):
    lot = np.sqrt(1000 * (25 + 400 / trips) / (3 + trips))
    assert ji.evaluate(JOINT, {"lot": lot, "trips": trips}).status == status


def test_a_sweep_and_vmap_search_at_every_point():
    setups = np.append(np.linspace(1, 1500, 1500), -1)
    wanted = [*(costs(setup).min() for setup in setups[:-1]), np.nan]
    swept = ji.sweep(JOINT, {"setup": setups})
    assert swept.status.counts() == {"optimal": 1500, "invalid parameters": 1}
    assert_allclose(swept.objective, wanted, rtol=1e-12)
    mapped = jax.jit(jax.vmap(lambda setup: ji.solve(JOINT, {"setup": setup})))(setups[-3:])
    assert_allclose(mapped.objective, wanted[-3:], rtol=1e-12)


PALLETS = ji.Model(
    variables={"pallets": ji.Variable(start=1, lower=1, upper=9, integer=True)},
    parameters={"ordering": [30.0, 50.0], "room": 9.0},
    minimize=lambda x, p: p.ordering / x.pallets + x.pallets,
    constraints=lambda x, p: {"room": ji.at_most(ji.total(x.pallets), p.room)},
)


def test_items_with_whole_values_under_a_shared_limit():
    plans = [plan for plan in itertools.product(range(1, 10), repeat=2) if sum(plan) <= 9]
    best = ji.solve(PALLETS)
    assert best.optimal
    assert tuple(best.variables["pallets"]) == min(
        plans, key=lambda q: 30 / q[0] + 50 / q[1] + sum(q)
    )
    with pytest.warns(UserWarning, match="edge"):
        assert ji.solve(PALLETS, {"ordering": [30, 500], "room": 99}).optimal


def test_too_many_combinations_are_refused():
    with pytest.raises(ji.InputError, match="for 1000 items have more than 65,536"):
        ji.solve(PALLETS, {"ordering": np.ones(1000)})
