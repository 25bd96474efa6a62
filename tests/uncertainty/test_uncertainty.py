"""Uncertain numbers against their definitions, SciPy and published values."""

import dataclasses
import functools
import operator

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from jaxinv.errors import InputError
from jaxinv.uncertainty import (
    Around,
    Curved,
    Exponential,
    Fuzzy,
    FuzzyRandom,
    FuzzyRough,
    Interval,
    Normal,
    Parabolic,
    Rough,
    Shaped,
    Trapezoid,
    Triangle,
    Uniform,
)


def straight(*corners, height=1.0):
    return lambda x: np.interp(x, corners, [0, height, height, 0])


def powered(low, core_low, core_high, high, left, right):
    return lambda x: (
        1
        - np.clip((core_low - x) / (core_low - low), 0, 1) ** left
        - np.clip((x - core_high) / (high - core_high), 0, 1) ** right
    )


# Each fuzzy number, with its membership function written independently.
MEMBERSHIPS = [
    (Triangle(1, 2, 5, 0.8), straight(1, 2, 2, 5, height=0.8)),
    (Trapezoid(-1, 2, 3, 9, 0.9), straight(-1, 2, 3, 9, height=0.9)),
    (Around(-20), straight(-22, -21, -19, -18)),
    (Parabolic(1, 2, 5), powered(1, 2, 2, 5, 2, 2)),
    (Curved(1, 2, 4, 7, 3, 0.6), powered(1, 2, 4, 7, 3, 0.6)),
    (
        Shaped(1, 2, 4, 7, lambda a: 1 - (1 - a) ** 2, lambda a: (1 - a) ** 3),
        powered(1, 2, 4, 7, 1 / 2, 1 / 3),
    ),
]
ROUGH = Rough(4.5, 4.8, 5.2, 5.5)
LOPSIDED = Rough(1, 2, 3, 9)
DISTRIBUTIONS = [
    (Uniform(2, 5), stats.uniform(2, 3)),
    (Normal(5, 0.25), stats.norm(5, 0.25)),
    (Exponential(3), stats.expon(scale=3)),
]
FUZZY = [Interval(1, 4), *(number for number, _ in MEMBERSHIPS)]
FUZZY_LEVELS = [{"possibility": 0.7}, {"necessity": 0.7}, {"credibility": 0.7}]
KINDS = [
    *((number, FUZZY_LEVELS[2]) for number in FUZZY),
    *((number, {"probability": 0.9}) for number, _ in DISTRIBUTIONS),
    (LOPSIDED, {"trust": 0.6}),
    (FuzzyRandom(Normal(5, 0.25), 0.5, 1), {"necessity": 0.8, "probability": 0.9}),
    (FuzzyRough(LOPSIDED, 0.5, 1), {"possibility": 0.8, "trust": 0.6}),
]
SUMMARIES = ["expectation", "graded_mean", "incentre", "centroid", "signed_distance"]


def named(value):
    return type(value).__name__


def ends(interval):
    return np.array([interval.low, interval.high])


def integral(function, low, high):
    result = integrate.tanhsinh(function, low, high, atol=1e-12)
    assert np.all(result.success)
    return result.integral


def over_pieces(function, number):
    corners = np.sort([*ends(number.support), *ends(number.core)])
    return integral(function, corners[:-1], corners[1:])


@pytest.mark.parametrize(("number", "membership"), MEMBERSHIPS, ids=named)
def test_membership_cuts_and_measures_follow_their_definitions(number, membership):
    low, high = ends(number.support)
    x = np.union1d(np.linspace(low - 1, high + 1, 201), ends(number.core))
    grades = membership(x)
    assert_allclose(number.membership(x), grades, atol=1e-12)

    alphas = np.linspace(0, 0.99 * number.height, 9)
    assert_allclose(membership(ends(number.cut(alphas))), [alphas, alphas], atol=1e-9)
    assert_allclose(ends(number.cut(number.height)), ends(number.core))

    above, below = np.maximum.accumulate(grades[::-1])[::-1], np.maximum.accumulate(grades)
    for event, inside, outside in [(number.at_least, above, below), (number.at_most, below, above)]:
        assert_allclose(event(x, "possibility"), inside, atol=1e-12)
        assert_allclose(event(x, "necessity"), number.height - outside, atol=1e-12)
        mixed = 0.3 * inside + 0.7 * (number.height - outside)
        assert_allclose(event(x, "credibility", possibility_weight=0.3), mixed, atol=1e-12)


@pytest.mark.parametrize(("number", "membership"), MEMBERSHIPS, ids=named)
def test_summaries_match_numerical_integration(number, membership):
    height = number.height
    lower, upper = (lambda a: number.cut(a).low), (lambda a: number.cut(a).high)
    mean_cut = np.array([integral(end, 0, height) for end in (lower, upper)]) / height
    assert_allclose(ends(number.nearest_interval()), mean_cut, rtol=1e-9)
    assert_allclose(number.signed_distance(), mean_cut.mean(), rtol=1e-9)

    graded = integral(lambda a: a * (lower(a) + upper(a)) / 2, 0, height) / (height**2 / 2)
    assert_allclose(number.graded_mean(), graded, rtol=1e-9)

    area, moment = over_pieces(membership, number), over_pieces(lambda x: x * membership(x), number)
    assert_allclose(number.centroid(), moment.sum() / area.sum(), rtol=1e-9)

    # The expectation is the lowest value plus the integral of the measure of ξ ≥ x.
    tail = over_pieces(lambda x: number.at_least(x, "credibility", possibility_weight=0.3), number)
    assert_allclose(number.expectation(0.3), number.support.low + tail.sum() / height, rtol=1e-9)


@pytest.mark.parametrize(("number", "membership"), MEMBERSHIPS, ids=named)
def test_the_incentre_is_equally_far_from_the_lines_that_join_the_centroids(number, membership):
    area = over_pieces(membership, number)
    moments = [
        over_pieces(lambda x: x * membership(x), number),
        over_pieces(lambda x: membership(x) ** 2 / 2, number),
    ]
    left, right = (np.array(moments)[:, piece] / area[piece] for piece in (0, 2))
    vertices = np.array([left, [ends(number.core).mean(), number.height / 2], right])
    edges = np.roll(vertices, -1, axis=0) - vertices
    normals = edges[:, ::-1] * [1, -1] / np.linalg.norm(edges, axis=1, keepdims=True)
    x, y, _ = np.linalg.solve(np.c_[normals, -np.ones(3)], (normals * vertices).sum(1))
    assert_allclose(number.incentre(), x * y, rtol=1e-8)


def test_the_incentre_gives_mandals_published_space():
    """Tables 1 and 2 of "An Imperfect Production Inventory Problem with Inspection Errors"."""
    rows = [[3.5, 3.8, 3.9, 4.4, 0.98], [5.5, 5.8, 5.9, 6.4, 0.95], [6.5, 6.8, 6.9, 7.4, 0.97]]
    space = Trapezoid(*np.transpose(rows)).incentre() @ [197.5945, 256.6690, 175.6714]
    assert space == pytest.approx(1353.484, abs=1e-3)


def test_values_of_the_r_package_fuzzynumbers():
    number = Shaped(-5, 3, 6, 20, stats.beta(0.4, 3).ppf, lambda a: (1 - a) ** 4)
    assert_allclose(ends(number.nearest_interval()), [-4.058824, 8.8], atol=5e-7)
    assert number.expectation() == pytest.approx(2.370588, abs=5e-7)
    one, other = Triangle(2, 3, 5), Triangle(1.5, 4, 4.8)
    assert one.at_least(other, "possibility") == pytest.approx(0.777778, abs=5e-7)
    assert one.at_least(other, "necessity") == pytest.approx(0.428571, abs=5e-7)


@pytest.mark.parametrize(("i", "j"), [(0, 1), (1, 0), (3, 4), (4, 3), (0, 3), (2, 0)])
def test_comparisons_of_two_fuzzy_numbers_follow_their_definitions(i, j):
    (one, grade), (other, other_grade) = MEMBERSHIPS[i], MEMBERSHIPS[j]
    rising = np.arange(-23 * 4096, 10 * 4096) / 4096
    for event, x in [(one.at_least, rising), (one.at_most, rising[::-1])]:
        passed = np.maximum.accumulate(other_grade(x))
        assert_allclose(event(other, "possibility"), np.minimum(grade(x), passed).max(), atol=1e-3)
        assert_allclose(
            event(other, "necessity"), np.maximum(one.height - grade(x), passed).min(), atol=1e-3
        )


@pytest.mark.parametrize(
    ("number", "measure", "others"),
    [
        *((number, name, {}) for number in FUZZY for name in ("possibility", "necessity")),
        *((n, "credibility", {"possibility_weight": w}) for n in FUZZY for w in (0, 0.3, 1)),
        *((number, "trust", {}) for number in (LOPSIDED, Rough(1, 2, 2, 9), Rough(1, 1, 4, 4))),
        (Triangle(2, 2, 2), "necessity", {}),
        (Rough(2, 2, 2, 2), "trust", {}),
        (Normal(2, 0), "probability", {}),
        (FuzzyRandom(Exponential(2), 1, 2), "probability", {"necessity": 0.6}),
        (FuzzyRough(LOPSIDED, 1, 2), "credibility", {"trust": 0.6}),
    ],
    ids=lambda value: value if isinstance(value, str) else named(value),
)
def test_an_inverse_is_the_last_value_that_meets_its_level(number, measure, others):
    levels = np.array([0.05, 0.3, 0.5, 0.77, 0.95]) * getattr(number, "height", 1)
    for inverse, event, step in [
        (number.largest, number.at_least, 1e-7),
        (number.smallest, number.at_most, -1e-7),
    ]:
        x = inverse(**{measure: levels}, **others)
        assert np.all(event(x - step, measure, **others) >= levels - 1e-14)
        # Where a cubic side leaves the core, a step of 1e-7 changes the measure by only 1e-21.
        at_core = isinstance(number, Curved) & (levels == others.get("possibility_weight"))
        assert np.all(event(x + step * np.where(at_core, 1000, 1), measure, **others) < levels)


def test_closed_ends_belong_to_an_event():
    interval = Interval(1, 4)
    assert_allclose(interval.membership([0.9, 1, 4, 4.1]), [0, 1, 1, 0])
    assert_allclose(interval.at_least([1, 1.1], "necessity"), [1, 0])
    assert_allclose(interval.at_most([3.9, 4], "necessity"), [0, 1])
    assert Normal(2, 0).at_least(2, "probability") == Normal(2, 0).at_most(2, "probability") == 1
    assert Normal(2, 0).largest(probability=1) == 2


def test_an_uncertain_horizon_at_its_levels():
    normal, triangle = Normal(5, 0.25), Triangle(4.5, 5, 5.5)
    random, rough = 5 - 0.25 * stats.norm.ppf(0.9), 169 / 35  # (5.2 − x)/0.4 + 5.5 − x = 1.6
    pairs = [
        (triangle.largest(possibility=0.8), 5.1),
        (triangle.largest(necessity=0.8), 4.6),
        (ROUGH.largest(trust=0.8), rough),
        (FuzzyRandom(normal, 0.5, 0.5).largest(possibility=0.8, probability=0.9), random + 0.1),
        (FuzzyRandom(normal, 0.5, 0.5).largest(necessity=0.8, probability=0.9), random - 0.4),
        (FuzzyRough(ROUGH, 0.5, 0.5).largest(possibility=0.8, trust=0.8), rough + 0.1),
    ]
    assert_allclose(*zip(*pairs, strict=True))


def test_a_level_above_the_height_gives_nan():
    number = Triangle(1, 2, 5, 0.8)
    assert np.isnan(ends(number.cut(0.9))).all()
    for measure in ("possibility", "necessity", "credibility"):
        assert np.isnan(number.largest(**{measure: 0.9}))


@pytest.mark.parametrize(("number", "reference"), DISTRIBUTIONS, ids=named)
def test_random_numbers_match_scipy(number, reference):
    levels, x = np.array([0, 1e-6, 0.1, 0.5, 0.97, 1]), np.linspace(-1, 9, 21)

    def measures(number, levels, x):
        inverses = number.largest(probability=levels), number.smallest(probability=levels)
        return *inverses, number.at_least(x, "probability"), number.at_most(x, "probability")

    expected = reference.isf(levels), reference.ppf(levels), reference.sf(x), reference.cdf(x)
    for run in (measures, jax.jit(measures)):
        assert_allclose(np.hstack(run(number, levels, x)), np.hstack(expected), 1e-10, 1e-14)
    support = np.array(reference.support())
    cut = np.where(np.isinf(support), reference.ppf([1e-6, 1 - 1e-6]), support)
    assert_allclose(ends(number.extent()), cut)
    assert number.expectation() == pytest.approx(reference.mean())
    points, weights = number.quadrature(3)
    for degree in range(6):
        assert weights @ points**degree == pytest.approx(reference.moment(degree), rel=1e-9)


def test_quadrature_has_a_column_for_each_item():
    points, weights = Normal([1, 2, 3], 0.5).quadrature(4)
    assert_allclose(weights @ points**2, [1.25, 4.25, 9.25])


def test_rough_and_hybrid_expectations_match_their_definitions():
    tail = integral(lambda x: LOPSIDED.at_least(x, "trust"), [1, 2, 3], [2, 3, 9])
    assert LOPSIDED.expectation() == pytest.approx(1 + tail.sum())
    given = lambda centre: Triangle(centre - 1, centre, centre + 3).expectation(0.3)
    assert FuzzyRandom(Uniform(2, 5), 1, 3).expectation(0.3) == pytest.approx(
        integral(given, 2, 5) / 3
    )
    assert FuzzyRough(LOPSIDED, 1, 3).expectation(0.3) == pytest.approx(
        (integral(given, 2, 3) + integral(given, 1, 9) / 8) / 2
    )


@pytest.mark.parametrize(
    "operation", [operator.add, operator.sub, operator.mul, operator.truediv], ids=str
)
def test_arithmetic_gives_the_range_over_the_cuts(operation):
    rng = np.random.default_rng(0)
    one = np.sort(rng.uniform(-3, 3, (4, 40)), axis=0)
    other = np.sort(rng.uniform(1, 3, (4, 40)) * rng.choice([-1, 1], 40), axis=0)
    linear = operation in (operator.add, operator.sub)
    for first, second, kind, alphas in [
        (Interval(*one[:2]), Interval(*other[:2]), Interval, [0.4]),
        (Triangle(*one[:3]), Triangle(*other[:3]), Triangle, [0, 1] + [0.4] * linear),
        (Trapezoid(*one), Triangle(*other[:3]), Trapezoid, [0, 1] + [0.4] * linear),
        (Curved(*one, 3, 0.5), Parabolic(*other[:3]), Shaped, [0, 0.4, 1]),
        (other[0], Curved(*other, 3, 0.5), Fuzzy, [0, 0.4, 1]),
        (Curved(*one, 3, 0.5) + Interval(0, 1), other[0], Shaped, [0, 0.4, 1]),
    ]:
        result = operation(first, second)
        assert isinstance(result, kind)
        for alpha in alphas:
            x, y = (
                np.linspace(*(ends(n.cut(alpha)) if isinstance(n, Fuzzy) else (n, n)), 5)
                for n in (first, second)
            )
            values = operation(x[:, None], y[None]).reshape(25, -1)
            assert_allclose(ends(result.cut(alpha)), [values.min(0), values.max(0)], atol=1e-12)


def test_a_sum_has_the_lower_height_and_the_sum_of_the_expectations():
    one, other = Parabolic([1, 0], 2, 5), Trapezoid(1, 2, 3, [9, 4], 0.9)
    assert (one + other).height == 0.9
    assert_allclose(
        jax.jit(lambda a, b: (a + b).expectation())(one, other), [8 / 3 + 15 / 4, 7 / 3 + 5 / 2]
    )


@pytest.mark.parametrize(("number", "levels"), KINDS, ids=named)
def test_crisp_arithmetic_moves_the_bounds(number, levels):
    largest = number.largest(**levels)
    assert (np.array([2.0]) * number / 8).largest(**levels) == pytest.approx(largest / 4)
    if not isinstance(number, Exponential):
        assert (3 - 2 * number).smallest(**levels) == pytest.approx(3 - 2 * largest)


@pytest.mark.parametrize(("number", "levels"), KINDS, ids=named)
def test_parts_rebuild_a_number_at_any_spread(number, levels):
    parts = number.parts()
    centre = parts["centre"]
    assert all(part >= 0 for name, part in parts.items() if name != "centre")
    assert ("height" in parts) == (getattr(number, "height", 1) != 1)
    for spread in (0, 1, 2.5):
        rebuilt = number.with_parts(parts, spread)
        assert type(rebuilt) is type(number)
        for read in (lambda n: n.largest(**levels), lambda n: ends(n.extent())):
            assert_allclose(read(rebuilt), centre + spread * (read(number) - centre), atol=1e-12)


def test_around_scales_with_its_centre():
    moved = Around(1).with_parts({"centre": 20.0})
    assert_allclose([ends(moved.support), ends(moved.core)], [[18, 22], [19, 21]])


def test_derivatives_match_differences_and_stay_finite_at_zero_width():
    kinds = [KINDS[index] for index in (1, 2, 5, 9, 12)]
    leaves, tree = jax.tree.flatten([(number.parts(), levels) for number, levels in kinds])
    start = np.array([*leaves, 1.0])  # the last entry is the spread

    def results(point):
        values = []
        given = jax.tree.unflatten(tree, [point[index] for index in range(len(leaves))])
        for (number, _), (parts, levels) in zip(kinds, given, strict=True):
            number = number.with_parts(parts, point[len(leaves)])
            summaries = [getattr(number, name)() for name in SUMMARIES if hasattr(number, name)]
            values += [number.largest(**levels), *summaries]
        return values

    way = np.random.default_rng(1).uniform(0.5, 1, start.size)

    @functools.partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})
    def derivatives(point):
        # Reverse mode, since it is the one that a masked NaN spoils.
        gradient, curvature = jax.jvp(jax.grad(lambda x: sum(results(x))), (point,), (way,))
        return gradient @ way, curvature @ way

    before, here, after = (sum(results(start + step * way)) for step in (-1e-4, 0, 1e-4))
    differences = (after - before) / 2e-4, (after - 2 * here + before) / 1e-8
    assert_allclose(derivatives(start), differences, rtol=1e-5)
    assert np.isfinite(derivatives(np.append(start[:-1], 0.0))).all()


@pytest.mark.parametrize("number", FUZZY[:-1], ids=named)
def test_a_number_of_zero_width_is_summarised_by_its_centre(number):
    crisp = number.with_parts({"centre": 3.0}, spread=0)
    for name in {*SUMMARIES} - {"incentre"}:
        assert getattr(crisp, name)() == pytest.approx(3)
    nearly = number.with_parts({"centre": 3.0}, spread=1e-9)
    assert crisp.incentre() == pytest.approx(nearly.incentre())


def test_the_membership_of_any_sides_can_be_differentiated():
    number = Shaped(0, 2, 3, 4, jnp.sqrt, lambda a: 1 - a)  # (x/2)² on the left
    slopes = jax.jit(jax.vmap(jax.value_and_grad(number.membership)))
    expected = [[0, 0.25, 1, 0.25], [0, 0.5, 0, -1]]
    assert_allclose(slopes(np.array([-1, 1, 2.5, 3.75])), expected, atol=1e-12)


def test_traced_bad_input_gives_nan():
    def results(low, level):
        quotient = 1 / Triangle(low, 1, [2, 3 + low])
        return quotient.centroid()[0], ROUGH.largest(trust=level), Exponential(low).expectation()

    assert np.isnan(jax.jit(results)(-1.0, 1.5)).all()


def test_concrete_numbers_are_frozen_pytrees_of_numpy_values():
    for number, levels in KINDS:
        results = [number, number.parts(), number.largest(**levels), number.expectation()]
        assert not any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(results))
        assert type(jax.tree.map(lambda _: "anything", number)) is type(number)
    with pytest.raises(dataclasses.FrozenInstanceError):
        ROUGH.low = 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Interval(2, 1), "low must not exceed high; got 2 and 1"),
        (lambda: Triangle(1, [2, 4], 3), r"mode must not exceed high; got 4 and 3 \(item 2\)"),
        (lambda: Trapezoid(1, 3, 2, 4), "core_low must not exceed core_high"),
        (lambda: Rough(2, 1, 3, 4), "low must not exceed inner_low"),
        (lambda: Uniform(2, 1), "low must not exceed high"),
        (lambda: Around(1, 0.2), "core must not exceed support"),
        (lambda: Triangle(1, 2, 3, 0), "height must be in"),
        (lambda: Trapezoid(1, 2, 3, 4, 1.1), "height must be in"),
        (lambda: Curved(1, 2, 3, 4, 0, 1), "left_power must be above 0"),
        (lambda: Shaped(1, 2, 3, 4, np.sqrt, np.sqrt), "right_side must .* from 1 to 0"),
        (lambda: Shaped(1, 2, 3, 4, 2, np.sqrt), "left_side must be a function"),
        (lambda: Normal(1, -1), "deviation must not be negative"),
        (lambda: Exponential(-1), "mean must not be negative"),
        (lambda: Normal(np.nan, 1), "mean must be finite"),
        (lambda: Normal("1", 1), "mean must be a number"),
        (lambda: Normal([1, [2]], 1), "mean must be a number"),
        (lambda: Normal([1, 2], [1, 2, 3]), r"mean has shape \(2,\), deviation has shape \(3,\)"),
        (lambda: FuzzyRandom(ROUGH, 1, 1), "centre must be a Random number, not Rough"),
        (lambda: FuzzyRough(ROUGH, -1, 1), "left must not be negative"),
        (lambda: ROUGH.largest(probability=0.5), "'probability' is no measure of Rough"),
        (lambda: ROUGH.at_least(1, "necessity"), "'necessity' is no measure of Rough"),
        (lambda: ROUGH.largest(trust=1.5), r"trust must be in \[0, 1\]; got 1.5"),
        (lambda: ROUGH.largest(), "takes trust; got none"),
        (lambda: ROUGH.largest(trust=1, possibility_weight=1), "goes with credibility"),
        (lambda: FuzzyRough(ROUGH, 1, 1).largest(trust=0.5), "credibility, and trust; got trust"),
        (lambda: Around(1).largest(possibility=1, necessity=1), "got possibility, necessity"),
        (lambda: Around(1).expectation(2), "possibility_weight must be in"),
        (lambda: Around(1).cut(-1), "alpha must be in"),
        (lambda: Around(1).with_parts({"center": 1}), "did you mean 'centre'"),
        (lambda: Around(1).with_parts({}, -1), "spread must not be negative"),
        (lambda: Around(1) / Triangle(-1, 1, 2), "must not hold 0"),
        (lambda: ROUGH / 0, "must not be 0"),
        (lambda: 1 / ROUGH, "cannot divide by Rough"),
        (lambda: Around(1) + ROUGH, "must both be fuzzy"),
        (lambda: Exponential(1) + 1, "cannot be shifted"),
        (lambda: -Exponential(1), "negative factor"),
        (lambda: Normal(0, 1).quadrature(0), "nodes must be a whole number"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_by_name(make, message):
    with pytest.raises(InputError, match=message):
        make()
