import math
from itertools import combinations_with_replacement, product

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.optimize import linprog
from scipy.stats import qmc

from simtell_app.numerics.bayes import run_designs, site_measures
from simtell_app.schemas.designs.bayes import BayesRequest
from simtell_app.schemas.errors import Invalid
from simtell_app.strategies.designs.bayes import check_bayes, solve_bayes

LINE = {"low": [-1], "high": [1]}
GRID = {**LINE, "size": [401]}
SQUARE = {"low": [-1, -1], "high": [1, 1]}
SPACES = pytest.mark.parametrize("space", [GRID, LINE], ids=["grid", "box"])
CRITERIA = pytest.mark.parametrize("criterion", ["D", "A", "G"])
CORRELATIONS = {
    "gaussian": lambda u, theta: np.exp(-theta * u**2),
    "exponential": lambda u, theta: np.exp(-theta * u),
    "cosine": lambda u, theta: np.cos(theta * u),
}


def request(family, theta, criterion, form="exact", space=LINE, **fields):
    kernel = {"family": family, "theta": np.atleast_1d(theta).tolist()}
    return BayesRequest(kind="bayes", space=space, kernel=kernel, criterion=criterion, form=form, **fields)


def solve(*arguments, **fields):
    return solve_bayes(request(*arguments, **fields))


def runs_of(result):
    return np.repeat(result.points, result.counts, axis=0)


def rho(asked, a, b):
    distances = np.abs(np.asarray(a)[:, None] - np.asarray(b))
    return CORRELATIONS[asked.kernel.family](distances, np.array(asked.kernel.theta)).prod(axis=-1)


def summary(asked, profile):
    return np.average(profile, weights=asked.weights) if asked.criterion == "A" else profile.max()


def exact_value(asked, runs, sites):
    """The definition, with a row per run."""
    v = asked.mean_variance
    covariance, k = v + rho(asked, runs, runs) + asked.noise * np.eye(len(runs)), v + rho(asked, runs, sites)
    if asked.criterion == "D":
        return np.linalg.slogdet(covariance)[1]
    return summary(asked, v + 1 - (k * np.linalg.solve(covariance, k)).sum(axis=0))


def asymptotic_value(asked, points, sites, weights=None):
    weights = np.full(len(points), 1 / len(points)) if weights is None else np.array(weights)
    power = 1 if asked.mean_variance else 2
    energy = weights @ rho(asked, points, points) ** power @ weights
    potential = rho(asked, sites, points) ** power @ weights
    if asked.criterion == "D":
        return energy
    if not asked.mean_variance:
        return -summary(asked, -potential)
    omega = 2 * (1 + asked.noise / (asked.runs * asked.mean_variance)) if asked.runs else 2
    return -summary(asked, energy - omega * potential)


def sign_of(asked):
    """1 if the value is minimised."""
    return -1 if (asked.form == "exact") == (asked.criterion == "D") else 1


def value_of(asked, runs, sites):
    return (exact_value if asked.form == "exact" else asymptotic_value)(asked, runs, sites)


def mass(result, low, high):
    x = np.ravel(result.points)
    return np.array(result.weights)[(low <= x) & (x <= high)].sum()


@pytest.fixture
def brief_search(monkeypatch):
    monkeypatch.setattr(run_designs, "_work", lambda problem, sites: 1e5)


@SPACES
def test_published_d_measures_of_the_gaussian_kernel(space):
    wide = solve("gaussian", 0.5, "D", "measure", space)
    assert (wide.points, wide.weights) == ([[-1], [1]], pytest.approx([0.5, 0.5]))
    narrow = solve("gaussian", 1, "D", "measure", space)
    assert np.ravel(narrow.points) == pytest.approx([-1, 0, 1], abs=1e-6)
    assert narrow.weights == pytest.approx([0.4, 0.2, 0.4], abs=0.02)
    assert max(wide.gap, narrow.gap) < 1e-8


@SPACES
@pytest.mark.parametrize("criterion", ["D", "G"])
@pytest.mark.parametrize("theta", [0.5, 1, 4])
def test_published_d_and_g_measure_of_the_exponential_kernel(space, criterion, theta):
    result = solve("exponential", theta, criterion, "measure", space)
    assert [result.weights[0], result.weights[-1]] == pytest.approx([1 / (2 * (1 + theta))] * 2, abs=2e-3)
    assert result.weights[1:-1] == pytest.approx([theta / (1 + theta) / 400] * 399, rel=1e-3)
    assert result.value == pytest.approx(1 / (1 + theta), abs=1e-4)
    assert result.gap < 1e-4


@SPACES
@pytest.mark.parametrize("theta", [1, 2, 5])
def test_published_d_measure_of_the_cosine_kernel(space, theta):
    asked = request("cosine", theta, "D", "measure", space)
    result, end = solve_bayes(asked), min(1, math.pi / (2 * theta))
    assert result.value == pytest.approx(asymptotic_value(asked, [[-end], [end]], [[0]]), abs=1e-9)
    assert len(result.points) <= 3


@SPACES
def test_published_d_measure_of_the_linear_kernel(space):
    result = solve("linear", 1, "D", "measure", space)
    assert np.ravel(result.points) == pytest.approx([-1, 0, 1], abs=1e-9)
    assert result.weights == pytest.approx([1 / 3] * 3)


@SPACES
@pytest.mark.parametrize(("omega", "reach"), [(2, 1), (4, 0.685), (8, 0.4384)])
def test_published_a_measures_of_the_exponential_kernel(space, omega, reach):
    result = solve("exponential", 1, "A", "measure", space, runs=1, noise=omega / 2 - 1)
    assert [result.points[0][0], result.points[-1][0]] == pytest.approx([-reach, reach], abs=0.006)
    assert [mass(result, -1, t * reach) for t in (-0.5, 0, 0.8)] == pytest.approx([0.25, 0.5, 0.9], abs=0.01)


def test_without_runs_the_a_measure_is_the_weights():
    weights = np.random.default_rng(0).random(30)
    result = solve("exponential", 1, "A", "measure", {**LINE, "size": [30]}, weights=weights.tolist())
    assert result.weights == pytest.approx(weights / weights.sum(), abs=1e-8)


@pytest.mark.parametrize(
    ("family", "design", "efficiencies"),
    [("gaussian", [-1, -0.36, 1, 1], [0.44, 0.93]), ("exponential", [-1, -0.49, 0.49, 1], [0.91, 0.98])],
)
def test_published_four_run_designs_and_what_the_shortcut_costs(brief_search, family, design, efficiencies):
    for level, efficiency in zip([0.1, 1], efficiencies, strict=True):
        fields = {"runs": 4, "noise": level, "mean_variance": level}
        shortcut, exact = solve(family, 1, "D", "asymptotic", **fields), solve(family, 1, "D", **fields)
        x = runs_of(shortcut).ravel()
        assert min(np.abs(x - design).max(), np.abs(x[::-1] + design).max()) < 0.006
        assert math.exp(shortcut.exact_value - exact.value) == pytest.approx(efficiency, abs=0.007)


@pytest.mark.parametrize(("family", "stated"), [("gaussian", -2.23403), ("exponential", -0.37481)])
def test_eleven_runs_in_the_square_are_as_good_as_the_best_known(family, stated):
    asked = request(family, 1, "D", space=SQUARE, runs=11, noise=0.1, mean_variance=0.1)
    result = solve_bayes(asked)
    assert result.value >= stated
    assert result.value == pytest.approx(exact_value(asked, runs_of(result), [[0, 0]]), abs=1e-10)
    assert sum(result.counts) == 11
    assert np.abs(result.points).max() <= 1


@CRITERIA
@pytest.mark.parametrize("form", ["exact", "asymptotic"])
@pytest.mark.parametrize("search", ["enumeration", "exchange"])
@pytest.mark.parametrize(
    ("seed", "count", "runs", "noise", "v"), [(0, 9, 4, 0.1, 1), (1, 4, 9, 2, 0.3), (2, 10, 3, 0.01, 0)]
)
def test_small_problems_match_brute_force(
    monkeypatch, brief_search, search, form, criterion, seed, count, runs, noise, v
):
    if search == "exchange":
        monkeypatch.setattr(run_designs, "_ENUMERATED_ENTRIES", 0)
    rng = np.random.default_rng(seed)
    sites = rng.random((count, 2))
    fields = {"runs": runs, "noise": noise, "mean_variance": v, "weights": rng.random(count).tolist()}
    asked = request("gaussian", [3, 1], criterion, form, {"points": sites.tolist()}, **fields)
    result, sign = solve_bayes(asked), sign_of(asked)
    designs = combinations_with_replacement(sites, runs)
    assert sign * result.value == pytest.approx(
        min(sign * value_of(asked, design, sites) for design in designs)
    )
    assert result.value == pytest.approx(value_of(asked, runs_of(result), sites))
    assert result.exact_value == pytest.approx(exact_value(asked, runs_of(result), sites))


@CRITERIA
@pytest.mark.parametrize("form", ["exact", "asymptotic"])
def test_a_box_reports_its_true_value_and_beats_a_grid(brief_search, form, criterion):
    fields = {"runs": 5, "noise": 0.2}
    asked = request("exponential", 1.5, criterion, form, **fields)
    result = solve_bayes(asked)
    fine = np.linspace(-1, 1, 40_001)[:, None]
    fine = fine if criterion == "G" else (fine[1:] + fine[:-1]) / 2
    assert result.value == pytest.approx(value_of(asked, runs_of(result), fine), rel=1e-4)
    coarse = solve("exponential", 1.5, criterion, form, {**LINE, "size": [41]}, **fields)
    assert sign_of(asked) * result.value <= sign_of(asked) * value_of(asked, runs_of(coarse), fine) + 1e-5


@CRITERIA
def test_many_candidates_beat_a_latin_hypercube(brief_search, criterion):
    sites = np.random.default_rng(0).random((2200, 4))
    asked = request("gaussian", 2, criterion, space={"points": sites.tolist()}, runs=20, noise=0.1)
    if criterion == "A":
        asked.weights = (np.arange(2200) < 300).tolist()
    result, sign = solve_bayes(asked), sign_of(asked)
    assert result.value == pytest.approx(exact_value(asked, runs_of(result), sites))
    hypercubes = [qmc.LatinHypercube(4, rng=seed).random(20) for seed in range(5)]
    assert sign * result.value < min(sign * exact_value(asked, runs, sites) for runs in hypercubes)


def test_many_runs_on_few_sites_leave_no_move_that_helps(brief_search):
    sites = np.linspace(-1, 1, 6)[:, None]
    asked = request("gaussian", 2, "A", space={"points": sites.tolist()}, runs=120, noise=5)
    result = solve_bayes(asked)
    runs = runs_of(result)
    assert len(runs) == 120
    for row, site in product(np.cumsum(result.counts) - 1, sites):
        assert (
            exact_value(asked, np.vstack([np.delete(runs, row, axis=0), site]), sites) >= result.value - 1e-12
        )


def test_the_seed_fixes_the_design(brief_search):
    first, second = (
        solve("matern32", 2, "G", space={**SQUARE, "size": [9, 9]}, runs=7, seed=5) for _ in range(2)
    )
    assert first == second


@CRITERIA
@pytest.mark.parametrize("v", [0, 0.5])
@pytest.mark.parametrize("first_order", [False, True])
def test_the_gap_of_a_measure_bounds_every_rival(monkeypatch, first_order, criterion, v):
    rng = np.random.default_rng(1)
    sites = rng.random((60, 2))
    asked = request(
        "exponential", 2, criterion, "measure", {"points": sites.tolist()}, runs=3, mean_variance=v
    )
    best, sign = solve_bayes(asked), sign_of(asked)
    monkeypatch.setattr(site_measures, "_FIRST_SITES", 10)
    if first_order:
        monkeypatch.setitem(site_measures._MOST_SITES, criterion, 12)
        monkeypatch.setattr(site_measures, "_FIRST_ORDER_WORK", 2e5)
    result = solve_bayes(asked)
    assert result.value == pytest.approx(asymptotic_value(asked, result.points, sites, result.weights))
    assert sum(result.weights) == pytest.approx(1)
    assert -best.gap - 1e-12 <= sign * (result.value - best.value) <= result.gap + 1e-12
    assert result.gap < (3e-3 if first_order else 1e-6)
    for rival in rng.dirichlet(np.ones(len(best.weights)), 20):
        nearby = 0.98 * np.array(best.weights) + 0.02 * rival
        assert (
            sign * asymptotic_value(asked, best.points, sites, nearby) >= sign * best.value - best.gap - 1e-12
        )


def test_with_a_known_mean_the_g_measure_solves_the_matrix_game():
    sites = np.random.default_rng(2).random((40, 2))
    asked = request("gaussian", 3, "G", "measure", {"points": sites.tolist()}, mean_variance=0)
    game = linprog(np.ones(40), A_ub=-(rho(asked, sites, sites) ** 2), b_ub=-np.ones(40))
    assert solve_bayes(asked).value == pytest.approx(1 / game.fun, abs=1e-8)


@pytest.mark.parametrize(("criterion", "runs"), [("D", None), ("G", None), ("A", 2), ("G", 2)])
def test_a_grid_and_the_list_of_its_points_agree(criterion, runs):
    points = [list(point) for point in product(np.linspace(-1, 1, 9), np.linspace(-1, 1, 6))]
    grid, listed = (
        solve("matern32", [1, 2], criterion, "measure", space, runs=runs)
        for space in ({**SQUARE, "size": [9, 6]}, {"points": points})
    )
    assert grid.value == pytest.approx(listed.value, abs=1e-7)
    assert (grid.marginals is not None) == (runs is None)


def test_the_d_measure_of_a_box_is_the_product_of_its_axes():
    result = solve("gaussian", [0.5, 1, 3], "D", "measure", {"low": [-1, -1, 2], "high": [1, 1, 2]})
    assert [len(marginal.points) for marginal in result.marginals] == [2, 3, 1]
    assert result.weights == pytest.approx(np.outer(*(m.weights for m in result.marginals[:2])).ravel())
    assert result.value == pytest.approx((1 + math.exp(-2)) / 2 * solve("gaussian", 1, "D", "measure").value)
    assert result.gap < 1e-8


def test_atoms_of_a_box_are_found_between_its_candidates():
    asked = request("gaussian", 3, "D", "measure")
    result = solve_bayes(asked)
    potential = rho(asked, np.linspace(-1, 1, 20_001)[:, None], result.points) @ result.weights
    assert len(result.points) == 4
    assert 2 * (result.value - potential.min()) <= result.gap + 1e-10 < 1e-6


@CRITERIA
def test_a_site_listed_twice_gets_one_weight(criterion):
    twice, once = (
        solve("exponential", 1, criterion, "measure", {"points": points}, weights=weights, runs=4)
        for points, weights in (([[1], [0], [1], [0.4], [0]], [1] * 5), ([[1], [0], [0.4]], [2, 2, 1]))
    )
    assert (twice.points, twice.weights) == (once.points, pytest.approx(once.weights, abs=1e-6))


@pytest.mark.parametrize(("reach", "noise"), [(1e7, 0), (1e17, 0.01)])
def test_a_cosine_over_very_many_periods_has_a_design(brief_search, reach, noise):
    sites = reach * np.random.default_rng(0).random((12, 1))
    result = solve("cosine", 7, "G", space={"points": sites.tolist()}, runs=8, noise=noise)
    # Three coefficients, well measured by eight runs.
    assert 0 < result.value < max(noise, 1e-9)


@pytest.mark.parametrize("noise", [0, 1e140])
@pytest.mark.parametrize("v", [0, 1e140])
@CRITERIA
def test_extreme_variances_give_finite_values(brief_search, criterion, v, noise):
    result = solve(
        "gaussian", 0.01, criterion, space={**LINE, "size": [25]}, runs=8, noise=noise, mean_variance=v
    )
    assert math.isfinite(result.value)
    assert sum(result.counts) == 8


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"runs": 0}, "runs"),
        ({}, "/runs"),
        ({"runs": 3, "noise": -1}, "noise"),
        ({"runs": 3, "weights": [1]}, "/weights"),
        ({"runs": 3, "space": GRID, "weights": [1, 2]}, "/weights"),
        ({"runs": 3, "space": GRID, "weights": [0] * 401}, "/weights"),
    ],
)
def test_a_request_with_no_meaning_names_its_field(fields, named):
    with pytest.raises(ValidationError, match=named):
        request("gaussian", 1, "A", **fields)


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"runs": 1001}, "/runs"),
        ({"runs": 3, "space": {"low": [0, 1e15], "high": [1, 1e15 + 1]}}, "/space/high/1"),
        ({"runs": 301, "space": {**LINE, "size": [100_000]}}, "/runs"),
        ({"runs": 3, "form": "measure", "mean_variance": 1e-300}, "/mean_variance"),
    ],
)
def test_what_would_not_fit_in_a_job_is_refused_up_front(fields, pointer):
    with pytest.raises(Invalid) as refusal:
        check_bayes(request("gaussian", 1, "A", **fields))
    assert refusal.value.pointer == pointer
