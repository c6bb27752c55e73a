"""Designs that the user gives, against dense algebra."""

import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError
from scipy.integrate import quad

from simtell_app.numerics.kernels import ProductKernel
from simtell_app.schemas.designs.resource import DesignRequest
from simtell_app.schemas.errors import Invalid
from simtell_app.schemas.validation import invalid_from
from simtell_app.strategies.designs.registry import solve_design
from tests.numerics.allocation.dense_criterion import dense_value
from tests.strategies.designs import test_allocation as allocation
from tests.strategies.designs import test_bayes as bayes
from tests.strategies.designs import test_regular as regular

RUNS = {"points": [[-0.83], [0.1], [0.5], [0.1], [0.7]], "counts": [1, 1, 2, 1, 0]}
SMALL_GRID = {**bayes.LINE, "size": [7]}
UNEVEN = [0.15, 0.2, 0.6, 0.85]


@pytest.mark.parametrize(("criterion", "lowest_weight"), [("imse", 0), ("integral", 0), ("integral", -1)])
def test_an_allocation(criterion, lowest_weight):
    rng = np.random.default_rng(0)
    effort, weights, noise = rng.integers(0, 4, 21), rng.uniform(lowest_weight, 1, 21), rng.uniform(1, 3, 21)
    fields = {"criterion": criterion, "weights": weights.tolist(), "noise": noise.tolist(), "spent": 0.2}
    fields["budget"] = float(effort.sum())
    best, result = allocation.solve(**fields), allocation.solve(**fields, given={"effort": effort.tolist()})
    covariance = ProductKernel("matern52", [4]).matrix(allocation.X[:, None], allocation.X[:, None])
    values = [
        dense_value(covariance, criterion, weights, (np.array(t) + 0.2) / noise)
        for t in (effort, best.effort)
    ]
    assert result.effort == effort.tolist()
    assert [result.value, result.optimal_value] == pytest.approx(values, rel=1e-9)
    assert result.efficiency == pytest.approx(values[1] / values[0], rel=1e-9)
    assert result.gap == pytest.approx(values[0] - values[1], rel=1e-4)
    assert best.efficiency is None


def test_a_contrast_between_far_sites_gets_effort_in_proportion_to_weight_times_noise():
    space = {"points": [[0], [100], [200]]}
    result = allocation.solve(space=space, weights=[2, 0, -1], noise=[1, 1, 9], budget=1e6)
    assert np.array(result.effort) / 1e6 == pytest.approx([0.4, 0, 0.6], abs=1e-4)
    assert result.value == pytest.approx(25e-6, rel=1e-4)


@bayes.CRITERIA
@pytest.mark.parametrize("form", ["exact", "asymptotic", "measure"])
def test_a_bayes_design(criterion, form):
    asked = bayes.request("gaussian", 2, criterion, form, SMALL_GRID, noise=0.3, given=RUNS)
    result, sites = bayes.solve_bayes(asked), np.linspace(-1, 1, 7)[:, None]
    best = bayes.solve_bayes(asked.model_copy(update={"given": None}))
    runs = np.repeat(RUNS["points"], RUNS["counts"], axis=0)
    value = bayes.value_of(asked, runs, sites)
    assert result.points == RUNS["points"][:3]
    assert (result.value, result.optimal_value) == pytest.approx((value, best.value), rel=1e-9)
    if form == "measure":
        assert result.weights == pytest.approx([0.2, 0.4, 0.4])
        assert result.gap == pytest.approx(abs(value - best.value), abs=1e-6)
    else:
        assert (asked.runs, result.counts) == (5, [1, 2, 2])
        assert result.exact_value == pytest.approx(bayes.exact_value(asked, runs, sites))
    if (form, criterion) == ("exact", "D"):
        assert result.efficiency == pytest.approx((np.exp(value) / np.exp(best.value)) ** (1 / 5))
    elif value > 0:
        assert result.efficiency == pytest.approx((best.value / value) ** bayes.sign_of(asked))
    else:
        assert result.efficiency is None


def test_runs_in_a_box():
    asked = bayes.request("exponential", 2, "A", given={"points": [[-0.7]]})
    sites = np.linspace(-1, 1, 400_001)[:, None]
    assert bayes.solve_bayes(asked).value == pytest.approx(
        bayes.exact_value(asked, np.array(asked.given.points), sites), rel=1e-5
    )


def test_a_run_off_the_sites_may_beat_the_search():
    result = bayes.solve("gaussian", 1, "G", space={"points": [[-1], [1]]}, given={"points": [[0]]})
    assert (result.efficiency, result.optimal_value) == (1, result.value)
    assert "beats" in result.warnings[0]


@pytest.mark.parametrize(("order", "derivatives"), [(1, True), (2, True), (3, False)])
@pytest.mark.parametrize("purpose", ["quadrature", "regression"])
@pytest.mark.parametrize("points", [UNEVEN, [0, 0.1, 0.2, 1 - 1e-16]], ids=["inside", "ends"])
def test_a_regular_design_and_its_estimate(order, derivatives, purpose, points):
    fields = {"process": regular.drifting(order), "derivatives": derivatives}
    if purpose == "quadrature":
        asked = regular.request(
            purpose, 3, weight=regular.poly(regular.WEIGHT), given={"points": points}, **fields
        )
        (weights,), (value,) = regular.dense(order).best_estimates(points, asked.columns, [(1.0, order)])
    else:
        asked = regular.request(
            purpose, 3, trend=regular.poly(regular.TREND), given={"points": points}, **fields
        )
        weights, value = regular.dense(order).least_squares(points, asked.columns, regular.TREND)
    result = regular.solve_regular(asked)
    assert (result.points, result.value) == (points, regular.near(value, 1e-8))
    assert np.ravel(result.coefficients) == regular.near(weights, 1e-6)
    observations = np.random.default_rng(0).normal(size=(4, asked.columns))
    estimate = regular.estimate(asked, result, observations, at=points[1:2])
    assert (estimate.value, estimate.std**2) == regular.near((weights @ observations.ravel(), value), 1e-6)
    assert estimate.predictions[0].mean == pytest.approx(observations[1, 0])


def test_the_trapezoid_rule_on_uneven_points_has_its_closed_form_efficiency():
    result = regular.solve(intervals=2, given={"points": [0, 0.2, 1]})
    assert (result.value, result.optimal_value) == pytest.approx(((0.2**3 + 0.8**3) / 12, 0.25 / 12))
    assert result.efficiency == pytest.approx(0.25 / 0.52)


def test_points_that_leave_out_a_known_end_beat_the_search():
    result = regular.solve(intervals=1, process={"initial_variance": 0}, given={"points": [0.4, 0.8]})
    assert (result.value, result.efficiency) == (pytest.approx(2 * 0.4**3 / 12 + 0.2**3 / 3), 1)
    assert "beats" in result.warnings[0]


@pytest.mark.parametrize("norm", [1, 2, 5])
def test_a_reconstruction_of_brownian_motion(norm):
    def variance(t):
        seen = np.minimum(UNEVEN, t) + 1
        return max(t + 1 - seen @ np.linalg.solve(np.minimum.outer(UNEVEN, UNEVEN) + 1, seen), 0)

    normal_moment = quad(lambda z: 2 * z**norm * np.exp(-z * z / 2) / np.sqrt(2 * np.pi), 0, 30)[0]
    integral = quad(lambda t: variance(t) ** (norm / 2), 0, 1, points=UNEVEN)[0]
    result = regular.solve("reconstruction", 3, norm=norm, given={"points": UNEVEN})
    assert result.value == pytest.approx((normal_moment * integral) ** (1 / norm), rel=1e-7)


SITES = {"space": {"low": [0], "high": [1], "size": [2]}, "kernel": {"family": "gaussian", "theta": [1]}}
ALLOCATION, BAYES = {"kind": "allocation", **SITES}, {"kind": "bayes", "criterion": "D", **SITES}
REGULAR = {"kind": "regular", "purpose": "regression"}


@pytest.mark.parametrize(
    ("request_", "pointer"),
    [
        (ALLOCATION, "/budget"),
        ({**ALLOCATION, "given": {"effort": [1]}}, "/given/effort"),
        ({**ALLOCATION, "given": {"effort": [0, 0]}}, "/given/effort"),
        ({**ALLOCATION, "given": {"effort": [1, 2]}, "budget": 4}, "/budget"),
        ({**ALLOCATION, "given": {"effort": [1, 2.5]}, "integer": True}, "/given/effort/1"),
        ({**ALLOCATION, "budget": 1, "criterion": "imse", "weights": [1, -1]}, "/weights/1"),
        ({**ALLOCATION, "budget": 1, "axes": ["a", "b"]}, "/axes"),
        ({**BAYES, "given": {"points": [[0, 0]]}}, "/given/points/0"),
        ({**BAYES, "given": {"points": [[0]], "counts": [1, 2]}}, "/given/counts"),
        ({**BAYES, "given": {"points": [[0]], "weights": [1]}}, "/given/weights"),
        ({**BAYES, "given": {"points": [[0]]}, "runs": 2}, "/runs"),
        ({**BAYES, "given": {"points": [[2]]}, "space": bayes.LINE}, "/given/points/0/0"),
        ({**BAYES, "runs": 2, "space": bayes.SQUARE, "axes": ["a", "a"]}, "/axes/1"),
        (REGULAR, "/intervals"),
        ({**REGULAR, "given": {"points": [0.5, 0.5]}}, "/given/points/1"),
        ({**REGULAR, "given": {"points": [0.5, 0.5 + 1e-14]}}, "/given/points/1"),
        ({**REGULAR, "given": {"points": [0.5, 2]}}, "/given/points/1"),
        ({**REGULAR, "given": {"points": [0, 1]}, "intervals": 2}, "/intervals"),
        ({**REGULAR, "given": {"points": [0, 0.5]}, "trend": regular.poly([0, -1, 2])}, "/given/points"),
    ],
)
def test_refusals_name_the_field(request_, pointer):
    with pytest.raises((Invalid, ValidationError)) as refusal:
        solve_design(TypeAdapter(DesignRequest).validate_python(request_))
    error = refusal.value
    assert (
        error if isinstance(error, Invalid) else invalid_from(error.errors(), request_)
    ).pointer == pointer
