"""What the plots draw, read back from their artists and checked against formulas."""

import dataclasses
import io
import subprocess
import sys

import jax
import matplotlib
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import jaxinv as ji
import jaxinv.cli
from jaxinv import plots
from jaxinv.analysis.compare import Comparison, History
from jaxinv.analysis.sensitivity import Sensitivity
from jaxinv.cycle import StockPath
from jaxinv.plots import sweep_rows
from jaxinv.plots.section import Section
from jaxinv.plots.sweep_cells import gathered
from jaxinv.solvers.result.status import Code, Status
from jaxinv.table import Table
from jaxinv.uncertainty import Interval, Normal, Triangle

MONEY = r"_from $5 to $\9"
EOQ = ji.Model(
    {"lot": ji.Variable(100.0, lower=1.0)},
    {"setup": ji.Parameter(8.0, above=0), "holding": 0.2, "shelf": 300.0},
    minimize=lambda x, p: p.setup * 1000 / x.lot + p.holding * x.lot / 2,
    constraints=lambda x, p: {"shelf": ji.at_most(x.lot, p.shelf)},
    breakdown=lambda x, p: {"holding": p.holding * x.lot / 2, MONEY: p.setup * 1000 / x.lot},
)
GRID = ji.grid(setup=np.linspace(0, 20, 11), holding=np.geomspace(0.05, 1, 7))


@pytest.fixture(scope="module")
def best():
    return ji.solve(EOQ, {"shelf": 200})


@pytest.fixture(scope="module")
def swept():
    return ji.sweep(EOQ, GRID)


@pytest.fixture(autouse=True)
def empty_folder_and_no_cache(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(jaxinv.cli, "keep_compiled_programs", lambda: None)


def marked(figure, start):
    """The points of the line whose entry in the legend begins so."""
    ax = figure.axes[0]
    pairs = zip(ax.get_legend().legend_handles, labels(figure), strict=True)
    (marker,) = [handle.get_marker() for handle, label in pairs if label.startswith(start)]
    return [line for line in ax.lines if line.get_marker() == marker][-1].get_xydata()


def labels(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().texts]


def as_svg(figure):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(text := io.StringIO(), format="svg")
    return text.getvalue()


def test_a_breakdown_has_the_parts_and_text_stays_text(best):
    before = dict(dict.items(matplotlib.rcParams))
    figure = plots.breakdown(best)
    assert [bar.get_width() for bar in figure.axes[0].patches] == pytest.approx([40, 20, 60])
    assert f">{MONEY}<" in as_svg(figure)
    assert dict(dict.items(matplotlib.rcParams)) == before and figure.canvas.manager is None


def test_a_plot_draws_on_the_axes_it_is_given(best):
    figure = Figure()
    left, right = figure.subfigures(1, 2)[0].subplots(1, 2)
    assert plots.breakdown(best, ax=right) is figure
    assert right.patches and not left.patches


def test_the_curve_of_one_variable_is_the_objective(best):
    figure = plots.contours(EOQ, best, {"shelf": 200}, ranges={"lot": (50, 400)})
    lot, cost = figure.axes[0].lines[0].get_data()
    np.testing.assert_allclose(cost, 8000 / lot + 0.1 * lot)
    np.testing.assert_allclose(marked(figure, "local optimum"), [[200, 60]])
    edge = figure.axes[0].collections[-1].get_paths()[0].vertices
    np.testing.assert_allclose(edge[:, 0], 200)


def test_a_section_holds_the_other_items_and_moves_whole_values(best):
    model = ji.Model(
        {"n": ji.Variable(2, 1, 9, integer=True), "q": ji.Variable(1.0, lower=lambda p: p.n / 10)},
        {"a": [1.0, 2.0, 3.0]},
        maximize=lambda x, p: p.a * x.q - x.n * x.q**2,
        constraints=lambda x, p: {
            "shared": ji.at_most(ji.total(p.a * x.q), 20.0),
            "own": ji.at_least(x.q * x.n, p.a),
        },
    )
    variables = {"n": np.r_[2.0, 3, 4], "q": np.r_[1.0, 2, 3]}
    policy = dataclasses.replace(best, variables=variables, objective=-36.0)
    section = Section(model, policy, None)
    n, q = np.meshgrid([1.0, 2, 5], [0.3, 4])
    heights = section.heights(section.directions(["n", "q[3]"], 1), [n, q])
    np.testing.assert_allclose(heights.objective, -1 + (4 - 4 * n) + (3 * q - 4 * q**2))
    np.testing.assert_allclose(heights.constraints["shared"][..., 0], 5 + 3 * q - 20)
    np.testing.assert_allclose(heights.constraints["own"], np.dstack([2 - 2 * n, 3 - 4 * q]))
    np.testing.assert_array_equal(heights.bounds.max(-1) > 0, q < 0.4)

    doubtful = dataclasses.replace(policy, status=Status(Code.STALLED.array))
    figure = plots.contours(model, doubtful, item=2)
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("q[3]", "n[3]")
    assert labels(figure)[0].startswith("stalled, not certified")


def test_a_tornado_orders_its_bars_and_shows_a_lost_optimum(best):
    slopes = Table({"parameter": n, "objective": e} for n, e in (("a", 0.1), ("b", -0.7)))
    found = Sensitivity(best, slopes, Table(), Table(), {}, [])
    assert [bar.get_width() for bar in plots.tornado(found).axes[0].patches] == [-0.7, 0.1]
    changes = Table(
        {"parameter": name, "change %": change, "objective": cost, "status": "infeasible"}
        for name, change, cost in (("a", -5, 59), ("a", 5, 62), ("b", -5, np.nan), ("b", 5, 50))
    )
    figure = plots.tornado(dataclasses.replace(found, one_at_a_time=changes))
    assert [bar.get_width() for bar in figure.axes[0].patches] == pytest.approx([0, -1, -10, 2])
    assert labels(figure)[-1] == "no certified optimum: 1 of 4"


@pytest.mark.parametrize("source", ["memory", "grid.parquet", "grid.csv"])
def test_a_heat_map_is_the_closed_form_from_every_source(source, swept):
    if source == "memory":
        figure = plots.sweep(swept, GRID, value="lot")
    else:
        ji.sweep_to_file(EOQ, GRID, source)
        figure = plots.sweep(source, value="lot")
    ax = figure.axes[0]
    setup, holding = np.meshgrid(*GRID.axes.values())
    lots = np.where(setup > 0, np.minimum(np.sqrt(2000 * setup / holding), 300), np.nan)
    np.testing.assert_allclose(ax.collections[0].get_array().filled(np.nan), lots, rtol=1e-6)
    assert (ax.get_xlabel(), ax.get_xscale(), ax.get_yscale()) == ("setup", "linear", "log")
    assert labels(figure) == ["shelf binds", "no certified optimum: 7 of 77"]


def test_a_line_over_one_of_two_parameters_says_that_it_is_a_mean(swept):
    ax = plots.sweep(swept, GRID, x="holding").axes[0]
    assert ax.get_ylabel() == "objective, mean over setup"
    np.testing.assert_allclose(ax.lines[0].get_ydata(), swept.objective.reshape(11, 7)[1:].mean(0))


@pytest.mark.parametrize("seed", range(3))
def test_one_failure_and_one_binding_point_show_among_many(seed, monkeypatch):
    monkeypatch.setattr(sweep_rows, "_ROWS_A_BLOCK", 70_001)
    random = np.random.default_rng(seed)
    a, b = random.random((2, 300_000))
    failed, binding = (np.arange(len(a)) == row for row in random.choice(len(a), 2, replace=False))
    columns = {"a": a, "b": b, "objective": np.where(failed, 1e9, a + b), "optimal": ~failed}
    pq.write_table(pa.table({**columns, "binds:cap": binding | failed}), "rare.parquet")
    for axes in ({"x": "a"}, {"x": "a", "y": "b"}):
        figure = plots.sweep("rare.parquet", **axes)
        for start, row in (("no certified", failed), ("cap binds at some", binding)):
            (place,) = marked(figure, start)
            np.testing.assert_allclose(
                place[: len(axes)], np.r_[a[row], b[row]][: len(axes)], atol=0.003
            )
    cells = gathered(sweep_rows.rows_of("rare.parquet", None), ["a"], "objective")
    assert cells.most.max() == (a + b)[~failed].max() and cells.failed.sum() == 1


@pytest.mark.parametrize(
    "rows", ["1,2,3,true", "1,2,3,false\n2,2,,false", "1,2,3,true\nnan,2,4,true\n1,3,inf,true"]
)
def test_a_sweep_with_next_to_nothing_in_it_is_drawn(rows, tmp_path):
    (tmp_path / "few.csv").write_text(f"a,b,objective,optimal\n{rows}\n")
    for y in (None, "b"):
        text = as_svg(plots.sweep("few.csv", x="a", y=y))
        assert ("no certified optimum: 2 of 2" in text) == ("false" in rows)
        assert ("at no finite place: 1" in text) == ("nan" in rows)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "cannot read"),
        (b"PAR1 and no more", "cannot read"),
        (b"a;objective;optimal\n1;2;true\n", "commas"),
        (b"a,objective,optimal\n", "no finite value of 'a'"),
        (b"a,objective,optimal\n1,cheap,true\n", "cheap"),
        (b"a,objective,optimal\n1,2,\n", "empty cell"),
        (b"aa,objective,optimal\n1,2,true\n", "did you mean 'aa'"),
    ],
)
def test_a_bad_sweep_file_is_refused(content, message, tmp_path):
    (tmp_path / "bad.csv").write_bytes(content)
    with pytest.raises(ji.InputError, match=message):
        plots.sweep("bad.csv", x="a")


def test_memberships_keep_corners_and_follow_the_parameters():
    figure = plots.memberships(
        {MONEY: Triangle([0, 1], [1, 2], [2, 4]), "b": Interval(2, 3)}, item=1
    )
    triangle, interval = (line.get_xydata().tolist() for line in figure.axes[0].lines)
    assert triangle == [[1, 0], [2, 1], [2, 1], [4, 0]]
    assert interval == [[2, 0], [2, 1], [3, 1], [3, 0]]
    assert f">{MONEY}<" in as_svg(figure)
    fuzzy = plots.memberships(ji.load("preparation-time/fuzzy"), {"preparation_time_spread": 2})
    np.testing.assert_allclose(fuzzy.axes[0].lines[0].get_xdata(), [0.2, 0.6, 0.6, 1.4])


def test_stock_names_its_phases_and_a_path_that_is_cut_short():
    phases = {"make": (0, 1), "none": (1, 1), "sell": (1, 3)}
    figure = plots.stock(StockPath(np.r_[0, 1, 3], {"stock": np.r_[0, 5, -1]}, phases, "no end"))
    assert figure.axes[0].lines[0].get_xydata().tolist() == [[0, 0], [1, 5], [3, -1]]
    assert [text.get_text() for text in figure.axes[0].texts] == ["make", "sell"]
    assert labels(figure) == ["cut short: no end"]


def test_convergence_is_the_median_and_leaves_out_the_infeasible():
    gap = np.array([[np.inf, 0.1, 0], [np.inf, 0.3, 0], [1, 0.2, 0]])
    history = History(np.r_[1, 2, 3], np.tile([2, 4, 8], (3, 1)), gap)
    figure = plots.convergence(Comparison(1.0, Table(), {}, {"grg": history}))
    np.testing.assert_allclose(marked(figure, "grg"), [[2, np.nan], [4, 0.2], [8, 1e-12]])
    never = {"de": history._replace(gap=gap + np.inf)}
    assert "mostly infeasible" in as_svg(plots.convergence(Comparison(np.nan, Table(), {}, never)))


def test_a_pareto_front_leaves_out_what_is_not_certified(swept):
    front = jax.tree.map(lambda array: array[6:9], swept)
    outputs = {"original_objective": np.r_[9.0, 1, 2], "risk": np.r_[9.0, 4, 3]}
    aims = {"objective": "minimize", "risk": "minimize"}
    figure = plots.pareto(dataclasses.replace(front, outputs=outputs), aims)
    np.testing.assert_array_equal(marked(figure, "Pareto"), [[np.nan, np.nan], [1, 4], [2, 3]])
    assert "1 of 3" in labels(figure)[-1]


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda one, many: plots.breakdown(many), "one Solution"),
        (lambda one, many: plots.breakdown(one, ax=[]), "Axes"),
        (lambda one, many: plots.contours(EOQ, one, x="lots"), "did you mean 'lot'"),
        (lambda one, many: plots.contours(EOQ, one, x="lot", y="lot"), "both"),
        (lambda one, many: plots.contours(EOQ, one, item=1), "from 0 to 0"),
        (lambda one, many: plots.contours(EOQ, one, ranges={"lot": (2, 1)}), "low < high"),
        (lambda one, many: plots.contours(ji.load("eoq"), one), "another model"),
        (lambda one, many: plots.sweep(many), "points"),
        (lambda one, many: plots.sweep(many, {"setup": [1]}), "77 rows"),
        (lambda one, many: plots.sweep("absent.parquet"), "No such file"),
        (lambda one, many: plots.memberships(EOQ), "no fuzzy"),
        (lambda one, many: plots.memberships({"a": Normal(0, 1)}), "fuzzy numbers"),
        (lambda one, many: plots.tornado(one), "sensitivity"),
        (lambda one, many: plots.stock(one), "stock_path"),
    ],
)
def test_bad_input_is_named(draw, message, best, swept):
    with pytest.raises(ji.InputError, match=message):
        draw(best, swept)


def run(*arguments):
    return CliRunner().invoke(jaxinv.cli.main, ["plot", *arguments], catch_exceptions=False)


@pytest.mark.parametrize(
    ("form", "mark"), [("png", b"\x89PNG"), ("svg", b"<svg"), ("pdf", b"%PDF")]
)
def test_the_command_writes_each_format_the_same_every_time(form, mark, tmp_path):
    for name in "ab":
        assert (
            run("memberships", "preparation-time/fuzzy", "--out", f"{name}.{form}").exit_code == 0
        )
    content = (tmp_path / f"a.{form}").read_bytes()
    assert mark in content[:300] and b"/Type3" not in content
    assert content == (tmp_path / f"b.{form}").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("stock eoq --out a.gif", ".png, .svg or .pdf"),
        ("stock two-stage --item 3 --out a.png", "1 to 2"),
        ("sweep eoq --out a.png", "--grid"),
        ("sweep a.csv --set demand=1 --out a.png", "no effect"),
        ("pareto eoq --out a.png", "two objectives"),
    ],
)
def test_the_command_refuses_bad_input_and_writes_nothing(arguments, message, tmp_path):
    result = run(*arguments.split())
    assert result.exit_code == 2 and message in result.output
    assert not list(tmp_path.iterdir())


def test_the_command_line_starts_without_matplotlib(request):
    code = "import sys, jaxinv.cli; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=request.config.rootpath).returncode == 0
