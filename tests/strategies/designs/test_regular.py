import math
from functools import cache

import numpy as np
import pytest
from pydantic import ValidationError

from simtell_app.numerics.regular.curves import polynomial_curve
from simtell_app.numerics.regular.design import functional_design
from simtell_app.numerics.regular.model import Model
from simtell_app.schemas.designs.regular import EstimateRequest, RegularRequest
from simtell_app.schemas.errors import Invalid
from simtell_app.strategies.designs.regular import check_regular, estimate_regular, solve_regular
from tests.strategies.designs.dense_process import DenseProcess

INTENSITY, WEIGHT, TREND = [1, 3], [-0.3, 1, 0.5], [1, -2, 0.5, 0, 3, 0, 0, 0, 0, 1]
DRIFT = [[2, -1], [1, 0, 1], [-0.5], [1.5, 1]]
ORDERS = pytest.mark.parametrize("order", [1, 2, 3, 4])
DERIVATIVES = pytest.mark.parametrize("derivatives", [True, False])


def poly(coefficients):
    return {"polynomial": coefficients}


def table(function, rows, low=0, high=1):
    x = np.linspace(low, high, rows)
    return {"x": x.tolist(), "y": function(x).tolist()}


def request(purpose="quadrature", intervals=4, **fields):
    return RegularRequest(kind="regular", purpose=purpose, intervals=intervals, **fields)


def solve(*arguments, **fields):
    return solve_regular(request(*arguments, **fields))


def drifting(order):
    drift = [poly(a) for a in DRIFT[:order]]
    return {"order": order, "intensity": poly(INTENSITY), "drift": drift, "initial_variance": 0.7}


@cache
def dense(order):
    return DenseProcess(order, INTENSITY, DRIFT[:order], WEIGHT, 0.7)


def near(expected, rel):
    return pytest.approx(expected, rel=rel, abs=0)


def estimate(asked, result, observations, at=None):
    return estimate_regular(
        asked, result, EstimateRequest(observations=np.asarray(observations).tolist(), at=at)
    )


@pytest.mark.parametrize("n", [1, 7, 1000])
@pytest.mark.parametrize(("order", "constant"), [(1, 12), (2, 720), (3, 100_800), (4, 25_401_600)])
def test_even_points_have_the_closed_form_error(order, constant, n):
    result = solve(intervals=n, process={"order": order})
    assert result.points == pytest.approx(np.linspace(0, 1, n + 1), abs=1e-12)
    errors = [result.value, result.asymptotic_value, result.uniform_value]
    assert errors == near([1 / (constant * n ** (2 * order))] * 3, 1e-10)


def test_weights_without_drift_are_the_trapezoid_rule_and_its_end_correction():
    h = 0.5
    result = solve(low=3, high=5, process={"order": 2})
    expected = [[h / 2, h * h / 12], [h, 0], [h, 0], [h, 0], [h / 2, -h * h / 12]]
    assert np.array(result.coefficients) == pytest.approx(np.array(expected), abs=1e-13)


def test_a_quadratic_weight_gives_the_published_quantiles_and_limits():
    n = 1000
    result = solve(intervals=n, weight=poly([0, 0, 1]))
    assert result.points == near((np.arange(n + 1) / n) ** (3 / 7), 1e-9)
    assert n**2 * result.asymptotic_value == near(0.0065598, 1e-5)
    assert n**2 * result.value == near(0.0065598, 1e-3)
    assert n**2 * result.uniform_value == near(0.0166667, 1e-5)


@ORDERS
@DERIVATIVES
def test_quadrature_matches_dense_algebra(order, derivatives):
    asked = request(process=drifting(order), weight=poly(WEIGHT), derivatives=derivatives)
    result = solve_regular(asked)
    weights, (error,) = dense(order).best_estimates(result.points, asked.columns, [(1.0, order)])
    assert result.value == near(error, 1e-9)
    assert np.ravel(result.coefficients) == near(weights[0], 1e-7)
    even = np.linspace(0, 1, 5).tolist()
    assert result.uniform_value == near(
        dense(order).best_estimates(even, asked.columns, [(1.0, order)])[1][0], 1e-9
    )


@ORDERS
@DERIVATIVES
@pytest.mark.parametrize("trend", [TREND, None])
def test_regression_matches_generalised_least_squares(order, derivatives, trend):
    stated = {"weight": poly(WEIGHT)} if trend is None else {"trend": poly(trend)}
    asked = request("regression", 3, process=drifting(order), derivatives=derivatives, **stated)
    result = solve_regular(asked)
    weights, variance = dense(order).least_squares(result.points, asked.columns, trend)
    assert result.value == near(variance, 1e-9)
    assert np.ravel(result.coefficients) == near(weights, 1e-6)


@ORDERS
@DERIVATIVES
def test_reconstruction_matches_dense_algebra(order, derivatives):
    asked = request("reconstruction", 2, process=drifting(order), derivatives=derivatives)
    result = solve_regular(asked)
    nodes, shares = np.polynomial.legendre.leggauss(12)
    widths = np.diff(result.points)[:, None]
    at = (np.array(result.points[:-1])[:, None] + widths * (nodes + 1) / 2).ravel().tolist()
    weights, variances = dense(order).best_estimates(result.points, asked.columns, [(t, 0) for t in at])
    assert result.coefficients is None
    assert result.value == near(math.sqrt(variances @ (widths * shares / 2).ravel()), 1e-7)

    observations = np.random.default_rng(order).normal(size=(3, asked.columns))
    *inside, start, middle, end = estimate(asked, result, observations, [*at, *result.points]).predictions
    assert [p.mean for p in inside] == pytest.approx(weights @ observations.ravel(), abs=1e-9)
    assert [p.std for p in inside] == near(np.sqrt(variances), 1e-6)
    assert [start.mean, middle.mean, end.mean] == pytest.approx(observations[:, 0], abs=1e-9)
    assert max(start.std, middle.std, end.std) < 1e-12


@pytest.mark.parametrize("norm", [1, 2, 3.5, 100])
def test_a_brownian_bridge_has_the_closed_form_error_in_any_norm(norm):
    n, half = 10, norm / 2
    moment = 2**half * math.gamma(half + 0.5) / math.sqrt(math.pi)
    expected = (moment * math.gamma(half + 1) ** 2 / math.gamma(norm + 2)) ** (1 / norm) / math.sqrt(n)
    result = solve("reconstruction", n, norm=norm)
    assert [result.value, result.asymptotic_value] == near([expected] * 2, 1e-8)


def test_reconstruction_points_follow_the_intensity():
    power = 1 + 2 * 0.5 / (2 - 0.5 + 1 / 3)
    result = solve("reconstruction", 50, norm=3, process={"order": 2, "intensity": poly([0, 0, 1])})
    assert result.points == near((np.arange(51) / 50) ** (1 / power), 1e-8)


@ORDERS
@DERIVATIVES
@pytest.mark.parametrize("purpose", ["quadrature", "reconstruction"])
def test_the_exact_error_tends_to_the_asymptotic_one(purpose, order, derivatives):
    fields = {"process": drifting(order), "derivatives": derivatives}
    few, many = (
        result.value / result.asymptotic_value
        for result in (solve(purpose, n, **fields) for n in (500, 1000))
    )
    # Without derivatives the ends add an error of relative order 1/n, which this extrapolation removes.
    assert 2 * many - few == near(1, 0.002)


def test_a_fast_drift_has_the_closed_form_error():
    rate, n = 3000, 3
    result = solve(intervals=n, process={"drift": [rate]})
    assert result.value == near((1 - 2 * n / rate * math.tanh(rate / n / 2)) / rate**2, 1e-9)


def test_a_trend_and_its_weight_give_the_same_points():
    # With Lf = f' + 2f, α = 1 and f = t³: ρ = -(Lf)' + 2·Lf = 4t³ - 6t.
    process = {"drift": [2]}
    by_trend = solve("regression", 20, process=process, trend=poly([0, 0, 0, 1]))
    by_weight = solve("quadrature", 20, process=process, weight=poly([0, -6, 0, 4]))
    assert by_trend.points == pytest.approx(by_weight.points, abs=1e-10)
    norm = 9 / 5 + 2 + 4 / 7
    assert by_trend.value == near(1 / (norm - by_weight.value), 1e-10)
    assert by_trend.asymptotic_value == near(1 / (norm - by_weight.asymptotic_value), 1e-10)
    assert solve(intervals=20, process=process, trend=poly([0, 0, 0, 1])).value == near(
        by_weight.value, 1e-10
    )


@ORDERS
def test_the_weight_of_a_trend_allows_for_varying_drift_and_intensity(order):
    """What the points lose of ‖f‖² is computed without ρ, so it meets the asymptotic formula only if ρ is right."""
    intensity, trend, *drift = (
        polynomial_curve(np.array(c, dtype=float)) for c in (INTENSITY, TREND, *DRIFT[:order])
    )
    design, _, _ = functional_design(
        Model(0, 1, order, intensity, drift, trend=trend), 200, order, refined=False
    )
    assert design.value == near(design.asymptotic_value, 0.01)


@pytest.mark.parametrize(("order", "rows"), [(1, 200), (2, 201), (3, 20_000)])
def test_a_table_serves_as_the_function_it_lists(order, rows):
    series = [3**k / math.factorial(k) for k in range(30)]
    listed = solve("regression", 8, process={"order": order}, trend=table(lambda x: np.exp(3 * x), rows))
    stated = solve("regression", 8, process={"order": order}, trend=poly(series))
    assert listed.points == pytest.approx(stated.points, abs=2e-4)
    assert listed.value == near(stated.value, 1e-6)


def test_a_narrow_peak_of_a_weight_is_not_missed():
    result = solve(intervals=6, weight={"x": [0, 0.5, 0.5001, 0.5002, 1], "y": [0, 0, 1, 0, 0]})
    assert all(0.5 < t < 0.5002 for t in result.points[1:-1])
    assert np.sum(result.coefficients) == near(1e-4, 1e-9)


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("trend", [poly([1, 2]), table(lambda x: 1 + 2 * x, 50)])
def test_a_straight_trend_gets_even_points_and_says_so(order, trend):
    result = solve("regression", 5, process={"order": order}, trend=trend)
    assert result.points == pytest.approx(np.linspace(0, 1, 6))
    assert result.value == near(1 / 5, 1e-8)
    assert "two ends" in result.warnings[0]


@pytest.mark.parametrize(("order", "degree"), [(1, 1), (2, 3), (3, 4)])
def test_a_table_of_a_polynomial_leaves_no_rounding_in_its_weight(order, degree):
    result = solve(process={"order": order}, trend=table(lambda x: (0.3 + x) ** degree, 12))
    assert (result.value, result.points) == (0, [0, 0.25, 0.5, 0.75, 1])
    assert "two ends" in result.warnings[0]


@pytest.mark.parametrize("y", [[1, 1, 100, 100], [1, 10, 1, 1]])
def test_a_trend_meets_an_intensity_with_corners(y):
    x = [0, 0.5, 0.52, 1]
    fields = {"process": {"intensity": {"x": x, "y": y}}, "trend": poly([0, 0, 1])}
    # The weights sum to ∫ρ = -[f'/α] between the ends.
    assert np.sum(solve(**fields).coefficients) == near(-2 / y[-1], 1e-3)
    result = solve("regression", 200, **fields)
    assert result.value == near(result.asymptotic_value, 1e-4)
    assert result.value < result.uniform_value


def test_a_process_may_start_from_zero():
    result = solve("regression", 2, process={"initial_variance": 0}, trend=poly([0, 0, 1]))
    assert result.value == near(1 / (4 / 3 - 4 / (12 * 2**2)), 1e-12)
    smooth = {"order": 3, "initial_variance": 0}
    result = solve(process=smooth, derivatives=False)
    reference = DenseProcess(3, [1], [], [1], 0).best_estimates(result.points[1:], 1, [(1.0, 3)])
    assert result.value == near(reference[1][0], 1e-9)


def simulated_paths(process, points, count, rng):
    """States at the points and the integral, by Heun steps of the differential equation itself."""
    m, grid = process["order"], np.union1d(points, np.linspace(0, 1, 300))
    value = np.polynomial.polynomial.polyval

    def slope(t, z):
        pull = sum(value(t, a) * z[j] for j, a in enumerate(DRIFT[:m]))
        return np.vstack([z[1:m], -pull, value(t, WEIGHT) * z[0]])

    z = np.vstack([rng.normal(size=(m, count)) * math.sqrt(0.7), np.zeros(count)])
    states = [z]
    for t, h in zip(grid[:-1], np.diff(grid), strict=True):
        kick = np.outer(np.arange(m + 1) == m - 1, rng.normal(size=count)) * math.sqrt(
            value(t + h / 2, INTENSITY) * h
        )
        first = slope(t, z)
        z = z + kick + h / 2 * (first + slope(t + h, z + h * first + kick))
        states.append(z)
    return np.array(states)[np.searchsorted(grid, points), :m], z[m]


@pytest.mark.parametrize(("order", "derivatives"), [(1, True), (2, True), (2, False), (3, False)])
@pytest.mark.parametrize("purpose", ["quadrature", "regression"])
def test_estimates_on_simulated_paths_are_unbiased_with_the_stated_variance(purpose, order, derivatives):
    stated = {"weight": poly(WEIGHT)} if purpose == "quadrature" else {"trend": poly(TREND)}
    asked = request(purpose, process=drifting(order), derivatives=derivatives, **stated)
    result, count = solve_regular(asked), 2000
    states, truth = simulated_paths(drifting(order), result.points, count, np.random.default_rng(order))
    if purpose == "regression":
        f = np.polynomial.Polynomial(TREND)
        truth = np.full(count, 2.5)
        states = (
            states + 2.5 * np.array([f.deriv(j)(np.array(result.points)) for j in range(order)]).T[:, :, None]
        )
    answers = [estimate(asked, result, states[:, : asked.columns, path]) for path in range(count)]
    scores = (np.array([answer.value for answer in answers]) - truth) / answers[0].std
    assert abs(scores.mean()) < 4 / math.sqrt(count)
    assert abs(scores.std() - 1) < 4 / math.sqrt(2 * count)


@pytest.mark.parametrize("stated", [{"trend": poly(TREND)}, {"weight": poly(WEIGHT)}])
def test_a_regression_predicts_as_kriging_with_a_vague_coefficient(stated):
    asked = request("regression", 3, process=drifting(2), derivatives=False, **stated)
    result, at = solve_regular(asked), [0.1, 0.55]
    joint = dense(2).covariance([*((t, 0) for t in result.points + at), (1.0, 2)]).astype(float)
    f = np.polynomial.Polynomial(TREND)(np.array(result.points + at)) if "trend" in stated else joint[-1, :-1]
    bordered = np.block([[joint[:4, :4], f[:4, None]], [f[:4], 0]])
    right = np.vstack([joint[:4, 4:6], f[4:]])
    weights, observations = np.linalg.solve(bordered, right), np.array([0.3, -1.0, 0.2, 2.0])
    predictions = estimate(asked, result, observations, at).predictions
    assert [p.mean for p in predictions] == near(observations @ weights[:4], 1e-7)
    assert [p.std**2 for p in predictions] == near(
        joint.diagonal()[4:6] - (weights * right).sum(axis=0), 1e-6
    )


@pytest.mark.parametrize(("order", "derivatives"), [(1, True), (3, True), (2, False), (4, False)])
@pytest.mark.parametrize(
    "stated",
    [
        {"purpose": "quadrature", "weight": poly(WEIGHT)},
        {"purpose": "regression", "trend": poly(TREND)},
        {"purpose": "reconstruction", "norm": 3},
    ],
    ids=lambda stated: stated["purpose"],
)
def test_refine_is_never_worse_than_its_start_or_even_spacing(stated, order, derivatives):
    fields = {"intervals": 4, "process": drifting(order), "derivatives": derivatives, **stated}
    plain, refined = solve(**fields), solve(refine=True, **fields)
    assert refined.value <= min(plain.value, plain.uniform_value)
    assert refined.points != plain.points
    assert (refined.points[0], refined.points[-1]) == (0, 1)
    assert (np.diff(refined.points) > 0).all()


@pytest.mark.parametrize(("order", "derivatives"), [(1, True), (2, True), (3, False)])
def test_refine_ends_at_a_minimum_of_the_dense_error(order, derivatives):
    asked = request(
        intervals=3, process=drifting(order), weight=poly(WEIGHT), derivatives=derivatives, refine=True
    )
    result = solve_regular(asked)
    for shift in np.vstack([np.eye(4)[1:3], -np.eye(4)[1:3]]) * 1e-3:
        moved = (result.points + shift).tolist()
        assert dense(order).best_estimates(moved, asked.columns, [(1.0, order)])[1][0] > result.value


def test_a_long_reconstruction_is_left_unrefined_and_says_so():
    result = solve("reconstruction", 5001, process={"order": 2, "intensity": poly(INTENSITY)}, refine=True)
    assert "too long" in result.warnings[0]
    assert result.value == near(result.asymptotic_value, 1e-6)


def test_refine_does_not_merge_points_until_the_weights_are_useless():
    result = solve("regression", 8, process={"order": 4}, trend=poly(TREND), derivatives=False, refine=True)
    f = np.polynomial.Polynomial(TREND)(np.array(result.points))
    assert np.ravel(result.coefficients) @ f.round(10) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"process": {"intensity": -1}}, "/process/intensity"),
        ({"process": {"intensity": 0}}, "/process/intensity"),
        ({"process": {"intensity": poly([0.0999999, -2 * 0.1**0.5, 1])}}, "/process/intensity"),
        ({"process": {"intensity": poly([0, 1])}, "trend": poly([0, 0, 1])}, "/process/intensity"),
        ({"process": {"drift": [1e9]}}, "/process/drift/0"),
        ({"weight": 0}, "/weight"),
        ({"weight": {"x": [0, 1, 2], "y": [0, 0, 1]}}, "/weight"),
        ({"weight": poly([1e140] * 50), "high": 1e10}, "/weight"),
        ({"trend": poly([0, 0])}, "/trend"),
        ({"trend": {"x": [0, 0.5], "y": [0, 1]}}, "/trend/x"),
        ({"low": 1e15, "high": 1e15 + 1}, "/high"),
        (
            {"purpose": "regression", "trend": poly([0, 1]), "process": {"order": 2, "initial_variance": 0}},
            "/process/initial_variance",
        ),
    ],
)
def test_a_request_with_no_meaning_is_refused_before_it_is_queued(fields, pointer):
    with pytest.raises(Invalid) as refusal:
        check_regular(request(**fields))
    assert refusal.value.pointer == pointer


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"high": 0}, "/high"),
        ({"weight": 1, "trend": 1}, "/trend"),
        ({"purpose": "reconstruction", "weight": 2}, "/weight"),
        ({"process": {"order": 2, "drift": [1]}}, "/drift"),
    ],
)
def test_fields_that_contradict_each_other_are_refused(fields, pointer):
    with pytest.raises(ValidationError, match=pointer):
        request(**fields)


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"process": {"drift": [-500]}}, "/process/drift"),
        ({"weight": 1e140, "process": {"intensity": 1e140}}, "/process"),
        ({"purpose": "regression", "intervals": 1, "trend": poly([0, 1, -1])}, "/intervals"),
    ],
)
def test_what_cannot_be_computed_says_why(fields, pointer):
    with pytest.raises(Invalid) as refusal:
        solve(**fields)
    assert refusal.value.pointer == pointer


@pytest.mark.parametrize(
    ("observations", "at", "pointer"),
    [
        ([[0, 0]] * 4, [0.5], "/observations"),
        ([[0]] * 5, [0.5], "/observations/0"),
        ([[0, 0]] * 5, None, "/at"),
        ([[0, 0]] * 5, [0.5, 1.1], "/at/1"),
    ],
)
def test_observations_must_fit_the_design(observations, at, pointer):
    asked = request("reconstruction", process={"order": 2})
    with pytest.raises(Invalid) as refusal:
        estimate(asked, solve_regular(asked), observations, at)
    assert refusal.value.pointer == pointer
