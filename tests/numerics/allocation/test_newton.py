from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from simtell_app.numerics.allocation import newton
from simtell_app.numerics.allocation.criteria import AllocationProblem, Evaluation
from simtell_app.numerics.allocation.newton import allocate
from simtell_app.numerics.allocation.priors import SitePrior
from simtell_app.numerics.allocation.simplex_qp import minimise_on_simplex
from simtell_app.numerics.kernels import ProductKernel
from tests.numerics.allocation.dense_criterion import dense_value, random_problem

CRITERIA = pytest.mark.parametrize("criterion", ["integral", "imse"])
FORMS = pytest.mark.parametrize("factored", [True, False], ids=["factored", "dense"])


@CRITERIA
@FORMS
def test_value_gradient_and_hessian_match_dense_algebra(criterion, factored):
    problem, _, value = random_problem(0, criterion, factored=factored)
    shares = np.random.default_rng(1).dirichlet(np.ones(14)) * (np.arange(14) % 3 > 0)
    at = Evaluation(problem, shares)
    assert at.value == pytest.approx(value(shares), rel=1e-10)
    hessian = at.hessian(np.arange(14))
    for site, step in enumerate(1e-8 * np.eye(14)):  # One-sided, as some shares are zero.
        assert -at.gains[site] == pytest.approx((value(shares + step) - value(shares)) / 1e-8, 1e-4, 1e-7)
        change = (at.gains - Evaluation(problem, shares + step).gains) / 1e-8
        np.testing.assert_allclose(hessian[site], change, rtol=1e-4, atol=1e-6)


@CRITERIA
@FORMS
@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_is_that_of_a_general_solver(criterion, factored, seed):
    problem, _, value = random_problem(seed, criterion, factored=factored, budget=10.0**seed)
    found = allocate(problem)
    general = optimize.minimize(
        lambda shares: value(shares) / found.value,
        np.full(14, 1 / 14),
        method="SLSQP",
        bounds=optimize.Bounds(0, 1),
        constraints=optimize.LinearConstraint(np.ones(14), 1, 1),
        tol=1e-13,
    )
    assert (found.reason, found.shares.sum(), found.shares.min() >= 0) == (
        "converged",
        pytest.approx(1),
        True,
    )
    assert found.value == pytest.approx(value(found.shares), rel=1e-9)
    assert general.fun == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("family", ["exponential", "gaussian"])
@pytest.mark.parametrize("seed", range(3))
def test_the_integral_optimum_is_that_of_its_penalised_form(family, seed):
    """The least of (c - λ)'R(c - λ) + (Σ|λ_i|/√rate_i)², with shares in proportion to |λ|/√rate."""
    problem, covariance, _ = random_problem(seed, "integral", family=family)
    problem = replace(problem, base=np.zeros(14))
    costs = np.tile(problem.rate**-0.5, 2)
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(np.maximum(values, 0))).T
    parts, norm = optimize.nnls(
        np.vstack([np.hstack([root, -root]), costs]), np.append(root @ problem.masses, 0)
    )
    shares = (parts * costs).reshape(2, 14).sum(axis=0)
    found = allocate(problem)
    assert found.value == pytest.approx(norm**2, rel=1e-7)
    np.testing.assert_allclose(found.shares, shares / shares.sum(), atol=1e-4)


@CRITERIA
def test_a_search_that_is_cut_short_says_so_and_its_gap_still_holds(criterion):
    problem, *_ = random_problem(4, criterion, count=40, family="gaussian")
    optimum = allocate(problem).value
    for reason, limit in [("iterations", {"max_iterations": 2}), ("time", {"seconds": -1})]:
        early = allocate(problem, **limit)
        assert early.reason == reason
        assert early.value - early.gap <= optimum < early.value


@CRITERIA
def test_independent_sites_get_their_closed_form(criterion):
    rng = np.random.default_rng(0)
    masses, rate = rng.uniform(1, 2, 30), rng.uniform(1e3, 1e4, 30)
    roots = np.sqrt(masses ** (2 if criterion == "integral" else 1) / rate)
    expected = roots / roots.sum() * (1 + (1 / rate).sum()) - 1 / rate
    problem = AllocationProblem(SitePrior(np.eye(30), factored=False), criterion, masses, rate, np.zeros(30))
    np.testing.assert_allclose(allocate(problem).shares, expected, rtol=1e-6)


@CRITERIA
def test_many_sites_under_a_smooth_kernel_are_compressed_without_loss(criterion):
    sites, kernel = np.random.default_rng(0).random((900, 2)), ProductKernel("gaussian", [2.0])
    prior, masses = SitePrior.of_kernel(kernel, sites), np.full(900, 1 / 900)
    found = allocate(AllocationProblem(prior, criterion, masses, np.full(900, 100.0), np.zeros(900)))
    assert prior.matrix.shape[1] < 300
    assert found.gap < 1e-6 * found.value
    exact = dense_value(kernel.matrix(sites, sites), criterion, masses, 100 * found.shares)
    assert found.value == pytest.approx(exact, rel=1e-9)


def test_with_too_many_sites_for_newton_rescaling_still_closes_the_gap(monkeypatch):
    problem, *_ = random_problem(0, "imse", count=260, family="exponential", factored=False, budget=1e5)
    optimum = allocate(problem).value
    monkeypatch.setattr(newton, "NEWTON_SITES", 100)
    assert allocate(problem, max_iterations=30).value == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize("rank", [2, 10, 60])
@pytest.mark.parametrize("seed", range(4))
def test_the_quadratic_subproblem_meets_its_optimality_condition(rank, seed):
    rng = np.random.default_rng(seed)
    root, gradient, start = rng.normal(size=(40, rank)), rng.normal(size=40), rng.dirichlet(np.ones(40))
    x = minimise_on_simplex(root @ root.T, gradient, start, tolerance=1e-12)
    slope = gradient + root @ root.T @ (x - start)
    assert x.min() >= 0
    assert x.sum() == pytest.approx(1)
    assert x @ slope - slope.min() < 1e-7
