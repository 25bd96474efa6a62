"""Uncertain values and treatments in study files. test_models.py covers crisp studies."""

import contextlib
import tomllib

import pytest

import jaxinv as ji
from jaxinv import uncertainty as u
from jaxinv.files.examples import example_study
from jaxinv.files.uncertain_values import read_uncertain
from jaxinv.model import Values

SUMMARIZE = 'kind = "summarize"'
HOLD = 'kind = "hold"\nconstraint = "budget"\n'
GOALS = 'kind = "fuzzy-goals"\n'
FUZZY = "budget = { triangle = [900, 1000, 1300] }"


def read(text):
    return read_uncertain(tomllib.loads(f"number = {{ {text} }}")["number"])


@pytest.fixture
def study(tmp_path):
    """Loads an example with some parameters' lines replaced, and with these treatments."""

    def load(values, *treatments, example="two-stage"):
        replaced = tuple(f"{name} =" for name in tomllib.loads(values))
        kept = [row for row in example_study(example).splitlines() if not row.startswith(replaced)]
        path = tmp_path / "plant.toml"
        path.write_text("\n".join([*kept, values, *(f"[[treatment]]\n{t}" for t in treatments)]))
        return ji.load(path)

    return load


def defaults(model):
    return Values("parameter", {name: p.value for name, p in model.parameters.items()})


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("interval = [1, 2]", u.Interval(1, 2)),
        ("triangle = [1, 2, 4.5], height = 0.9", u.Triangle(1, 2, 4.5, 0.9)),
        (
            "trapezoid = [[1, 2, 3, 4], [5, 6, 7, 8]], height = [0.5, 1]",
            u.Trapezoid([1, 5], [2, 6], [3, 7], [4, 8], [0.5, 1]),
        ),
        # As many items as corners: a row is still an item.
        ("interval = [[1, 2], [3, 4]]", u.Interval([1, 3], [2, 4])),
        ("around = 0.5", u.Around(0.5)),
        ("around = [1, 2], support = 0.3, core = 0.2", u.Around([1, 2], 0.2, 0.3)),
        ("parabolic = [1, 2, 4]", u.Parabolic(1, 2, 4)),
        ("curved = [1, 2, 3, 4], right_power = 3, left_power = 2", u.Curved(1, 2, 3, 4, 2, 3)),
        ("uniform = [1, 2]", u.Uniform(1, 2)),
        ("normal = [5, 0.25]", u.Normal(5, 0.25)),
        ("exponential = [5, 6]", u.Exponential([5, 6])),
        ("rough = [1, 2, 3, 4]", u.Rough(1, 2, 3, 4)),
        ("fuzzy_spreads = [0, 2], normal = [5, 1]", u.FuzzyRandom(u.Normal(5, 1), 0, 2)),
        (
            "rough = [1, 2, 3, 4], fuzzy_spreads = [[1, 2], [3, 4]]",
            u.FuzzyRough(u.Rough(1, 2, 3, 4), [1, 3], [2, 4]),
        ),
    ],
)
def test_every_kind_of_number_is_read(text, number):
    assert repr(read(text)) == repr(number)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the kind of number is missing"),
        ("height = 1", "the kind of number is missing"),
        ("height = 1, triangel = [1, 2, 3]", "'triangel'; did you mean 'triangle'"),
        ("triangle = [1, 2, 3], normal = [1, 2]", "has 'triangle' and 'normal'"),
        ("triangle = [1, 2, 3], hieght = 1", "did you mean 'height'"),
        ("triangle = [1, 2, 3], fuzzy_spreads = [1, 1]", "unknown key 'fuzzy_spreads'"),
        ("triangle = [1, 2]", r"'triangle' must be \[low, mode, high\]"),
        ("triangle = 2", r"'triangle' must be \[low, mode, high\]"),
        ("triangle = [[1, 2, 3], [1, 2]]", "item 2 of 'triangle' must be"),
        ("triangle = [1, [1, 2, 3], 3]", "item 1 of 'triangle' must be"),
        ("triangle = [[1, 2, [3]]]", r"holds \[3\], which is not a number"),
        ("triangle = [0, true, 3]", "holds True"),
        ('triangle = [1, "2", 3]', "holds '2'"),
        ("triangle = [1, 2, inf]", "high must be finite"),
        pytest.param(f"around = {10**400}", "too large", id="huge"),
        ("triangle = [1, 3, 2]", "mode must not exceed high"),
        ("triangle = [[1, 2, 3], [2, 1, 3]]", "low must not exceed mode.*item 2"),
        ("triangle = [1, 2, 3], height = 1.5", "height"),
        ("interval = [[1, 2], [1, 2]], height = 1", "unknown key 'height'"),
        ("triangle = [[1, 2, 3], [1, 2, 3]], height = [1, 1, 1]", "numbers of items differ"),
        ("around = []", "must be a number or a list"),
        ("curved = [1, 2, 3, 4], left_power = 2", "'right_power' is missing"),
        ("normal = [5, -1]", "deviation must not be negative"),
        ("normal = [5, 1], fuzzy_spreads = 1", r"'fuzzy_spreads' must be \[left, right\]"),
    ],
)
def test_a_bad_number_is_refused_by_name(text, message):
    with pytest.raises(ji.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("more", "treatment", "limit"),
    [
        ("", SUMMARIZE, (900 + 2 * 1000 + 1300) / 4),
        ("", SUMMARIZE + '\nby = "graded_mean"', (900 + 4 * 1000 + 1300) / 6),
        ("", SUMMARIZE + "\npossibility_weight = 1", 1150),
        ("possibility_weight = 0", SUMMARIZE + "\npossibility_weight = 1", 950),
        ("budget_spread = 2", SUMMARIZE, (800 + 2 * 1000 + 1600) / 4),
        ("", HOLD + "necessity = 0.75", 925),
        ("budget_necessity = 0.5", HOLD + "necessity = 0.75", 950),
    ],
)
def test_options_and_added_parameters_reach_the_treatment(study, more, treatment, limit):
    model = study(f"{FUZZY}\n{more}", treatment)
    policy = Values("variable", {"start_time": 0.3, "stop_time": 0.4})
    first_item = {name: p.value.flat[0] for name, p in model.parameters.items()}
    constraints = model.constraints(policy, Values("parameter", {**first_item, "_items": 1}))
    assert float(constraints["budget"].limit) == pytest.approx(limit, rel=1e-12)


def test_a_treatment_takes_the_parameters_it_names_and_the_next_takes_the_rest(study):
    values = "shift_rate = { uniform = [0.1, 0.9] }\nsetup_cost = { triangle = [300, 600, 600] }"
    model = study(
        values,
        'kind = "expect"\nparameters = ["shift_rate"]\nnodes = 2',
        SUMMARIZE,
        example="unreliable-process",
    )
    crisp, policy = ji.load("unreliable-process"), Values("variable", {"run_time": 3.0})
    gauss_points = [0.5 - 0.4 / 3**0.5, 0.5 + 0.4 / 3**0.5]
    costs = [
        crisp.objective(policy, defaults(crisp.with_values({"shift_rate": at, "setup_cost": 525})))
        for at in gauss_points
    ]
    found = float(model.objective(policy, defaults(model)))
    assert found == pytest.approx(float(sum(costs)) / 2, rel=1e-12)


def test_one_number_is_treated_in_the_objective_and_in_a_constraint(study):
    model = study(
        "utilisation = { uniform = [0.4, 0.6] }",
        'kind = "expect"\nnodes = 2',
        'kind = "hold"\nparameters = ["utilisation"]\nconstraint = "stock"\nprobability = 0.9',
        example="unreliable-process",
    )
    crisp, policy = ji.load("unreliable-process"), Values("variable", {"run_time": 3.0})

    def at(utilisation):
        return policy, defaults(crisp.with_values({"utilisation": utilisation}))

    costs = [float(crisp.objective(*at(0.5 + side * 0.1 / 3**0.5))) for side in (-1, 1)]
    found = float(model.objective(policy, defaults(model)))
    assert found == pytest.approx(sum(costs) / 2, rel=1e-12)
    limit = float(model.constraints(policy, defaults(model))["stock"].limit)
    assert limit == pytest.approx(float(crisp.constraints(*at(0.58))["stock"].limit), rel=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('format = "1"', "'format' must be a number without quotes"),
        ("format = 1\r\nmodel =\u00a0'two-stage'", "line 2.*retype the no-break space"),
        ("format = 1\nmodel = “two-stage”", "retype the left double quotation mark"),
        ("format =\nmodel = 1", r"column 9\)$"),
    ],
)
def test_a_slip_of_typing_or_pasting_is_named(tmp_path, text, message):
    path = tmp_path / "plant.toml"
    path.write_bytes(text.encode())
    with pytest.raises(ji.InputError, match=message):
        ji.load(path)


@pytest.mark.parametrize(
    ("values", "treatments", "message"),
    [
        (FUZZY, [], "'budget' is uncertain, but no treatment takes it"),
        (
            FUZZY + "\nmarkup = { around = 2 }",
            [SUMMARIZE + '\nparameters = ["budget"]'],
            "'markup' is uncertain, but no treatment",
        ),
        ("budget = { triangle = [3, 2, 1] }", [SUMMARIZE], "parameter 'budget': .*low must not"),
        ("bugdet = { around = 1 }", [SUMMARIZE], "did you mean 'budget'"),
        ("budget = { around = [1, 2] }", [SUMMARIZE], "'budget' takes one number"),
        ("markup = { around = [2, 2, 2] }", [SUMMARIZE], "'markup' has 3 entries"),
        ("markup = { around = 0.5 }", [SUMMARIZE], "'markup' must be above 1"),
        (FUZZY + "\nbudget_sprad = 1", [SUMMARIZE], "did you mean 'budget_spread'"),
        (FUZZY + "\nbudget_spread = -1", [SUMMARIZE], "'budget_spread' must be at least 0"),
        (FUZZY + "\nbudget_spread = [1, 2]", [SUMMARIZE], "'budget_spread' takes one number"),
        (FUZZY + "\n[treatment]\n" + SUMMARIZE, [], "in double brackets"),
        (FUZZY, [""], "treatment 1: the key 'kind' is missing"),
        (FUZZY, ["kind = [1]"], "'kind' must be text"),
        (FUZZY, ['kind = "summarise"'], "did you mean 'summarize'"),
        (FUZZY, [SUMMARIZE + "\nnodes = 3"], r"treatment 1 \(summarize\): unknown key 'nodes'"),
        (FUZZY, [SUMMARIZE + '\nby = "centriod"'], "did you mean 'centroid'"),
        (FUZZY, [SUMMARIZE + "\nby = 1"], "'by' must be text"),
        (FUZZY, [SUMMARIZE + '\nparameters = "budget"'], "'parameters' must be a list"),
        (FUZZY, [SUMMARIZE + '\nparameters = ["budgt"]'], "did you mean 'budget'"),
        (FUZZY, [SUMMARIZE + '\nparameters = ["markup"]'], "'markup' has no uncertain value"),
        (FUZZY, [SUMMARIZE] * 2, "treatment 2 .*no uncertain parameter"),
        (FUZZY, [SUMMARIZE + '\nparameters = ["budget"]'] * 2, "'budget' is already treated"),
        (FUZZY, [SUMMARIZE] * 33, "at most 32 treatments"),
        (FUZZY, ['kind = "expect"\nnodes = 2.5'], "'nodes' must be a whole number"),
        (FUZZY, ['kind = "hold"\npossibility = 1'], "'constraint' is missing"),
        (FUZZY, [HOLD + "possibility = 80"], r"'possibility' must be in \[0, 1\], not 80"),
        (FUZZY, [HOLD + "possibility = nan"], r"'possibility' must be in \[0, 1\]"),
        (FUZZY, [HOLD + "possibility = true"], "'possibility' holds True"),
        (FUZZY, [HOLD + "probability = 0.9"], "'probability' is no measure of Triangle"),
        ("", ['kind = "global-criterion"\nobjectives = ["spend"]'], "'objectives' must be a table"),
        ("", ['kind = "global-criterion"\nobjectives.spend = 1'], "'spend' must be text"),
        ("", [GOALS + "goals = {}"], "'goals' must be a table with at least one key"),
        ("", [GOALS + "goals.spend = 3"], "'spend' must be a table"),
        ("", [GOALS + "goals.spend = { at_most = 3 }"], "'spend': the key 'tolerance' is missing"),
        ("", [GOALS + "goals.spend = { atmost = 3, tolerance = 1 }"], "did you mean 'at_most'"),
        ("", [GOALS + "goals.spend = { tolerance = 1 }"], "at_least.*at_most"),
    ],
)
def test_a_bad_study_is_refused_with_its_place_and_cause(study, values, treatments, message):
    with pytest.raises(ji.InputError, match=rf"plant\.toml: .*{message}"):
        study(values, *treatments)


def test_a_pareto_front_is_a_treatment(study):
    model = study(
        "preparation_time = { triangle = [0.4, 0.6, 1.0] }\nfront_position = 0.25",
        'kind = "interval-objective"',
        'kind = "pareto-front"\nobjectives = { centre = "minimize", worst = "minimize" }',
        example="preparation-time",
    )
    assert "front_level" in model.variables
    assert model.parameters["front_position"].value == 0.25


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_study_is_read_however_it_was_saved(tmp_path, encoding, ending):
    text = 'format = 1\nmodel = "eoq"\ndescription = "Köln"\n[parameters]\ndemand = 2.5\n'
    path = tmp_path / "plant.toml"
    path.write_bytes(text.replace("\n", ending).encode(encoding))
    guess = pytest.warns(UserWarning, match="Windows-1252.*line 3")
    with guess if encoding == "cp1252" else contextlib.nullcontext():
        model = ji.load(path)
    assert (model.description, model.parameters["demand"].value) == ("Köln", 2.5)
