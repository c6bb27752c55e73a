"""The criteria by plain linear algebra, and random problems to try them on."""

import numpy as np

from simtell_app.numerics.allocation.criteria import AllocationProblem
from simtell_app.numerics.allocation.priors import SitePrior
from simtell_app.numerics.kernels import ProductKernel


def dense_value(covariance, criterion, masses, precisions):
    seen = precisions > 0
    looks = covariance[np.ix_(seen, seen)] + np.diag(1 / precisions[seen])
    posterior = covariance - covariance[:, seen] @ np.linalg.solve(looks, covariance[seen])
    return masses @ posterior @ masses if criterion == "integral" else masses @ posterior.diagonal()


def random_problem(seed, criterion, *, count=14, family="matern32", factored=True, budget=30.0):
    """The problem, its prior covariance, and its value as a function of the shares."""
    rng = np.random.default_rng(seed)
    sites, kernel = rng.random((count, 2)), ProductKernel(family, rng.uniform(1, 6, 2))
    covariance, masses = kernel.matrix(sites, sites), rng.dirichlet(np.ones(count))
    rate, base = budget * rng.lognormal(size=count), rng.exponential(size=count) * (rng.random(count) < 0.3)
    prior = SitePrior.of_kernel(kernel, sites) if factored else SitePrior(covariance, factored=False)
    return (
        AllocationProblem(prior, criterion, masses, rate, base),
        covariance,
        lambda shares: dense_value(covariance, criterion, masses, base + rate * shares),
    )
