"""Programs written against the first release still work, and the files that it stored still open.

That release, commit 0dd83f8, wrote or read all that is in reference/first_release. Never write
those files anew: users have such files too. These tests use public names alone.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import jaxinv as ji
from jaxinv import plots
from tests.surface import PARTS, breaks, run, shop, signature, target

RELEASE = Path(__file__).parent / "reference" / "first_release"
SURFACE = json.loads((RELEASE / "surface.json").read_bytes())
STUDIES = json.loads((RELEASE / "studies.json").read_bytes())
both_formats = pytest.mark.parametrize("suffix", ["csv", "parquet"])


@pytest.fixture(autouse=True)
def a_copy_of_the_files(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASE, tmp_path / "files"))


def read(name):
    return pq.read_table(name) if name.endswith("parquet") else pyarrow.csv.read_csv(name)


def assert_holds(model, parameters):
    for name, value in parameters.items():
        np.testing.assert_allclose(model.parameters[name].value, value, rtol=1e-12, err_msg=name)


@pytest.mark.parametrize("part", SURFACE)
def test_the_released_surface_is_still_there(part):
    assert list(breaks(SURFACE[part], PARTS[part]())) == []


@pytest.mark.parametrize(
    ("later", "is_break"),
    [
        (lambda a, b=1, *, c=2: 0, False),
        (lambda a=0, b=1, c=2, d=3, *, e=4: 0, False),
        (lambda a, b=1: 0, True),
        (lambda z, b=1, *, c=2: 0, True),
        (lambda a, z=0, b=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, /, b=1, *, c=2: 0, True),
        (lambda a, b=5, *, c=2: 0, True),
        (lambda a, b, *, c=2: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
    ],
)
def test_a_break_is_told_from_an_addition(later, is_break):
    assert any(breaks(signature(lambda a, b=1, *, c=2: 0), signature(later))) == is_break


def test_columns_may_be_added_but_not_moved_or_dropped():
    found = [any(breaks(["a", "b"], list(later))) for later in ("ab", "axby", "ba", "a")]
    assert found == [False, False, True, True]


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_file_opens_whole(name):
    model, then = ji.load(name), STUDIES[name]
    assert_holds(model, then["parameters"])
    if "policy" in then:  # which shows that the treatments still mean the same
        found = ji.evaluate(model, then["policy"])
        assert found.objective == pytest.approx(then["objective"], rel=1e-9)
        assert dict(found.slack) == pytest.approx(then["slack"], rel=1e-9)


@pytest.mark.parametrize("name", ["items.csv", "items.xlsx"])
def test_an_item_table_opens_whole(name):
    # Other data in the study, so that a column which is not read shows.
    study = Path("kinds.toml").read_text(encoding="utf-8")
    Path("other.toml").write_text(study.translate(str.maketrans("256", "145")), encoding="utf-8")
    items = ji.read_items("other.toml", name)
    assert items.names == ["Item 1", "Item 2"] and list(items.carried) == ["item"]
    assert_holds(items.model, STUDIES["kinds.toml"]["parameters"])


@both_formats
def test_a_finished_sweep_is_known_and_can_be_drawn(suffix):
    before = {path: path.read_bytes() for path in Path().glob("finished.*")}
    options = [
        "--scenarios",
        "cases.csv",
        "--grid",
        "demand=50:800:3:log",
        "--outputs",
        "--multipliers",
    ]
    told = run("sweep", target("."), *options, "--out", f"finished.{suffix}")
    assert "Already done" in told and "invalid parameters" in told
    assert {path: path.read_bytes() for path in Path().glob("finished.*")} == before
    (ax, *_) = plots.sweep(f"finished.{suffix}").axes
    assert {ax.get_xlabel(), ax.get_ylabel()} == {"setup", "demand"}


@both_formats
def test_an_unfinished_sweep_over_samples_resumes(suffix):
    name, stored = f"samples.{suffix}", Path(f"samples.{suffix}.partial").read_bytes()
    points = ji.samples(8, seed=3, setup=(1, 40), demand=(100, 4000, "log"))
    assert ji.sweep_to_file(shop, points, name, outputs=True, multipliers=True) == {"optimal": 8}
    assert Path(name).read_bytes().startswith(stored)
    table = read(name)
    setup, demand = table["setup"].to_numpy(), table["demand"].to_numpy()
    assert sorted((setup - 1) // (39 / 8)) == list(range(8))
    np.testing.assert_allclose(table["lot"], np.sqrt(2 * setup * demand).clip(max=200), rtol=1e-6)


def test_an_unfinished_sweep_of_a_built_in_model_resumes():
    stored = Path("eoq.csv.partial").read_bytes()
    assert "5 of them from an earlier run" in run(
        "sweep", "eoq", "--grid", "demand=100:800:8", "--out", "eoq.csv"
    )
    assert Path("eoq.csv").read_bytes().startswith(stored)
    lots = np.sqrt(2 * 8 * np.linspace(100, 800, 8) / 0.225)
    np.testing.assert_allclose(read("eoq.csv")["lot_size[1]"], lots, rtol=1e-6)
