import numpy as np
import pytest
from pydantic import ValidationError

from benchmarks.allocation import EXAMPLES
from simtell_app.numerics.kernels import ProductKernel
from simtell_app.schemas.designs.allocation import AllocationRequest
from simtell_app.schemas.errors import Invalid
from simtell_app.schemas.validation import invalid_from
from simtell_app.strategies.designs import allocation
from simtell_app.strategies.designs.allocation import check_allocation, solve_allocation
from tests.numerics.allocation.dense_criterion import dense_value

CRITERIA = pytest.mark.parametrize("criterion", ["integral", "imse"])
X = np.linspace(0, 1, 21)
DEFAULTS = {
    "kind": "allocation",
    "space": {"low": [0], "high": [1], "size": [21]},
    "kernel": {"family": "matern52", "theta": [4]},
    "budget": 50,
}
# The optimum and the even split's value, for each of the examples in turn.
KNOWN = [
    (0.1482579, 0.1504193),
    (0.2942161, 0.3093917),
    (0.009705207, 0.009752906),
    (0.009697838, 0.009819784),
    (0.5475813, 0.6054946),
    (0.6, 0.7136059),
    (0.1641245, 0.1698261),
]


def solve(**fields):
    request = AllocationRequest.model_validate(DEFAULTS | fields)
    check_allocation(request)
    result = solve_allocation(request)
    assert min(result.effort) >= 0
    assert sum(result.effort) == pytest.approx(request.budget, rel=1e-12)
    assert 0 <= result.gap <= result.value
    return result


@pytest.mark.parametrize(("name", "known"), list(zip(EXAMPLES, KNOWN, strict=True)))
def test_known_optima(name, known):
    result = solve_allocation(EXAMPLES[name])
    assert (result.value, result.uniform_value) == pytest.approx(known, rel=4e-7)
    assert result.gap < 1e-6 * result.value
    assert not result.warnings


@pytest.mark.parametrize(("theta", "site"), [(0.1, 0), (1, 10)])
def test_one_place_is_best_learnt_at_a_quieter_one_only_if_they_are_alike(theta, site):
    kernel = {"family": "exponential", "theta": [theta]}
    result = solve(kernel=kernel, budget=1, noise=(1 + X).tolist(), weights=np.eye(21)[10].tolist())
    assert result.effort == pytest.approx(np.eye(21)[site], abs=1e-9)


@CRITERIA
@pytest.mark.parametrize("family", ["gaussian", "exponential", "matern32", "matern52", "linear", "cosine"])
@pytest.mark.parametrize("integer", [False, True])
def test_values_are_in_the_units_of_the_request(criterion, family, integer):
    rng = np.random.default_rng(0)
    points, (noise, weights, spent) = rng.random((25, 2)), 3 * rng.random((3, 25))
    result = solve(
        space={"points": points.tolist()},
        kernel={"family": family, "theta": [2, 3], "variance": 7},
        criterion=criterion,
        noise=noise.tolist(),
        weights=weights.tolist(),
        spent=spent.tolist(),
        integer=integer,
    )
    covariance = ProductKernel(family, [2, 3], 7).matrix(points, points)
    for value, effort in [(result.value, result.effort), (result.uniform_value, 2)]:
        assert value == pytest.approx(
            dense_value(covariance, criterion, weights, (spent + effort) / noise), 1e-8
        )
    assert result.gap < (0.02 if integer else 1e-6) * result.value
    assert all(isinstance(effort, int) == integer for effort in result.effort)


@CRITERIA
def test_spending_part_of_the_optimum_first_leaves_the_rest_to_spend(criterion):
    whole = solve(criterion=criterion)
    rest = solve(criterion=criterion, budget=20, spent=[0.6 * effort for effort in whole.effort])
    assert rest.value == pytest.approx(whole.value, rel=1e-6)


@CRITERIA
@pytest.mark.parametrize("budget", [1, 4, 1_000])
def test_the_gap_of_whole_replications_reaches_down_to_the_fractional_optimum(criterion, budget):
    whole, fractional = (solve(criterion=criterion, budget=budget, integer=flag) for flag in (True, False))
    assert sum(whole.effort) == budget
    assert whole.value - whole.gap == pytest.approx(fractional.value, rel=1e-6)


@CRITERIA
@pytest.mark.parametrize("shift", [0, 1e-13, 1e-9])
def test_repeated_and_nearly_coincident_sites_change_nothing(criterion, shift):
    doubled = solve(criterion=criterion, space={"points": [[x] for x in [*X, *(X + shift)]]})
    assert doubled.value == pytest.approx(solve(criterion=criterion).value, rel=1e-6)
    assert doubled.gap < 1e-6 * doubled.value


@CRITERIA
def test_axes_a_million_times_apart_in_scale(criterion):
    values = [
        solve(
            criterion=criterion,
            space={"low": [0, 0], "high": [1 / scale, scale], "size": [6, 7]},
            kernel={"family": "gaussian", "theta": [3 * scale**2, 5 / scale**2]},
        ).value
        for scale in (1, 1e3)
    ]
    assert values[0] == pytest.approx(values[1], rel=1e-6)


@CRITERIA
@pytest.mark.parametrize("integer", [False, True])
def test_without_noise_every_site_is_looked_at_and_nothing_is_left_unknown(criterion, integer):
    result = solve(criterion=criterion, noise=0, integer=integer)
    assert min(result.effort) > 0
    assert result.value < 1e-12


@CRITERIA
@pytest.mark.parametrize(("integer", "share"), [(False, 1e-6), (True, 1)])
def test_a_site_without_noise_gets_the_least_effort_that_shows_it(criterion, integer, share):
    noise = [0] + [1] * 20
    result = solve(criterion=criterion, noise=noise, integer=integer)
    assert 0 < result.effort[0] <= share
    precisions = np.array([1e12, *result.effort[1:]])
    covariance = ProductKernel("matern52", [4]).matrix(X[:, None], X[:, None])
    assert result.value == pytest.approx(dense_value(covariance, criterion, np.full(21, 1 / 21), precisions))


@CRITERIA
@pytest.mark.parametrize(
    "fields",
    [
        {"budget": 1e-200},
        {"budget": 1e15},
        {"budget": 1e15, "integer": True},
        {"budget": 3, "integer": True, "noise": 0},
        {"noise": 1e140},
        {"noise": 1e-300},
        {"noise": (10.0 ** np.linspace(-12, 12, 21)).tolist()},
        {"spent": 1e140},
        {"weights": [1e-100] * 21},
        {"kernel": {"family": "gaussian", "theta": [1e-30]}},
        {"kernel": {"family": "exponential", "theta": [1e100], "variance": 1e100}},
        {"space": {"points": [[0.0]]}},
        {"space": {"low": [1], "high": [1], "size": [5]}},
    ],
    ids=lambda fields: str(fields)[:40],
)
def test_extreme_requests_are_no_worse_than_an_even_split(criterion, fields):
    result = solve(criterion=criterion, **fields)
    assert fields.get("integer") or result.value <= result.uniform_value


def test_running_out_of_time_is_a_warning(monkeypatch):
    monkeypatch.setattr(allocation, "_SECONDS", -1)
    assert "time ran out" in solve().warnings[0]


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"noise": -1}, "/noise"),
        ({"noise": [1] * 20 + [-1]}, "/noise/20"),
        ({"noise": [1, 1]}, "/noise"),
        ({"weights": [1, 1]}, "/weights"),
        ({"weights": [0] * 21}, "/weights"),
        ({"weights": [1e-200] * 21}, "/weights"),
        ({"spent": [1, 1]}, "/spent"),
        ({"spent": -1}, "/spent"),
        ({"budget": 0}, "/budget"),
        ({"budget": 2.5, "integer": True}, "/budget"),
        ({"kernel": {"family": "gaussian", "theta": [1, 1]}}, "/kernel/theta"),
        ({"space": {"low": [0], "high": [1]}}, "/space/size"),
        ({"space": {"low": [0], "high": [1], "size": [10_001]}}, "/space/size"),
    ],
)
def test_refusals_name_the_field(fields, pointer):
    with pytest.raises((ValidationError, Invalid)) as caught:
        check_allocation(AllocationRequest.model_validate(DEFAULTS | fields))
    error = caught.value
    assert (error if isinstance(error, Invalid) else invalid_from(error.errors(), fields)).pointer == pointer
