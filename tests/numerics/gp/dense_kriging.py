"""Kriging by its textbook equations, and data to try it on."""

import numpy as np

from simtell_app.numerics.metamodel.common_numbers import SharedOutputs
from simtell_app.numerics.metamodel.estimation import PooledOutputs


def dense_kriging(covariance, sites, values, errors, points, mean=None, terms=None):
    """The mean, the covariance and the sampling variance.

    An unknown mean, or the unknown coefficients of `terms(points)`, enter by Lagrange multipliers.
    """
    errors = np.diag(errors) if errors.ndim == 1 else errors
    system, cross = covariance(sites, sites) + errors, covariance(sites, points)
    if mean is None:
        here, there = (terms(x) if terms else np.ones((len(x), 1)) for x in (sites, points))
        system = np.block([[system, here], [here.T, np.zeros((here.shape[1],) * 2)]])
        cross = np.vstack([cross, there.T])
    solved = np.linalg.solve(system, cross)
    weights, level = solved[: len(sites)], mean or 0.0
    return (
        level + (values - level) @ weights,
        covariance(points, points) - cross.T @ solved,
        np.diag(weights.T @ errors @ weights),
    )


def quadratic(points):
    x, y = points[:, :2].T
    return np.column_stack([x**0, x, y, x * x, x * y, y * y])


def pooled(sites, outputs, *, paired=False):
    """A row of outputs per site."""
    counts = np.full(len(sites), float(outputs.shape[1]))
    shared = [SharedOutputs(np.arange(len(sites)), outputs)] if paired else []
    return PooledOutputs(sites, outputs.mean(axis=1), outputs.var(axis=1) * counts, counts, counts, shared)


def hill(points):
    return np.sin(4 * points[:, 0]) + np.cos(3 * points[:, -1] + points[:, 0])


def sampled(count=40, replications=6, *, dimension=2, noise=0.2, truth=hill, seed=0):
    """Random sites in the unit box, and their outputs. `noise` is a standard deviation, or a function for it."""
    rng = np.random.default_rng(seed)
    sites = rng.random((count, dimension))
    stds = noise(sites)[:, None] if callable(noise) else noise
    return sites, truth(sites)[:, None] + stds * rng.standard_normal((count, replications))
