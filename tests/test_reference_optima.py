"""The examples against reference/optima.json, whose optima were computed with IPOPT."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxinv as ji
from jaxinv.files.targets import example_names, load

REFERENCE = json.loads((Path(__file__).parent / "reference" / "optima.json").read_text())
CASES = [case for case in REFERENCE if case["example"] in example_names()]


def label(case):
    return " ".join([case["example"], *(f"{name}={value}" for name, value in case["set"].items())])


def test_every_example_has_a_reference_optimum():
    assert {case["example"] for case in CASES} == set(example_names()) != set()


@pytest.mark.parametrize("case", CASES, ids=label)
def test_the_reference_optimum_is_matched_and_certified(case):
    best = ji.solve(load(case["example"]), case["set"])
    assert best.optimal and best.status == "optimal"
    np.testing.assert_allclose(best.objective, case["objective"], rtol=1e-8)
    np.testing.assert_allclose(sum(best.breakdown.values()), case["objective"], rtol=1e-8)
    for field in ("variables", "outputs", "multipliers"):
        for name, wanted in case.get(field, {}).items():
            np.testing.assert_allclose(getattr(best, field)[name], wanted, rtol=1e-6, err_msg=name)
