"""A search box follows what is found, so a start of the wrong size hides nothing."""

import jax.numpy as jnp
import pytest

import jaxinv as ji


def discounted(x, p):
    price = jnp.where(x.lot >= 500, 450.0, jnp.where(x.lot >= 200, 475.0, 500.0))
    return 200_000 / x.lot + 1000 * price + 0.1 * price * x.lot


# With stockpyl's all-units data. The first band's EOQ is a local optimum, and 500 is best.
DISCOUNT = ji.Model({"lot": ji.Variable(1.0, lower=1.0)}, minimize=discounted)
FIRST_BAND, LEAST = 500_000 + 2 * 1e7**0.5, 472_900


def test_many_starts_move_on_and_keep_what_they_found():
    found = ji.multistart(DISCOUNT, starts=32)
    assert found.best.objective == pytest.approx(LEAST)
    assert found.optima.objective == pytest.approx([FIRST_BAND]) and len(found.runs.status) == 32


def test_evolution_is_drawn_again_unless_it_was_given_a_box():
    assert ji.solve(DISCOUNT, method="de").objective == pytest.approx(LEAST)
    boxed = ji.DifferentialEvolution(box={"lot": (1, 5)})
    assert ji.solve(DISCOUNT, method=boxed).objective == pytest.approx(FIRST_BAND)


def test_check_fails_a_claim_that_is_best_only_near_the_start():
    claim = ji.check(DISCOUNT, at={"lot": 4000**0.5}, samples=10).findings["claim"]
    assert claim.verdict == "failed" and claim.figures["best_objective"] == pytest.approx(LEAST)
