"""The surrogate's prior, entry by entry from its definition, and random cases to compare on."""

import numpy as np

from simtell_app.numerics.space import Axis, Space
from simtell_app.numerics.space.sampling import random_feasible
from simtell_app.numerics.surrogate.fit import default_parameters
from simtell_app.numerics.surrogate.posterior import Observations
from simtell_app.numerics.surrogate.prior import Embedding, Parameters, Prior

SPACES = {
    "ordered": Space([Axis(0, 1, 21), Axis(0, 1, 40), Axis(1, 100, 7, log=True)]),
    "mixed": Space([Axis(0, 3, 4, ordered=False), Axis(0, 1, 30), Axis(0, 0, 1), Axis(0, 1, 2)]),
    "categories": Space([Axis(0, 4, 5, ordered=False)] * 4),
    "twenty": Space([Axis(0, 9, 10)] * 20),
}


def random_case(space, rng, count=25):
    vector = default_parameters(space.dimension).vector
    codes = random_feasible(space, count, rng)
    prior = Prior(Embedding(space), Parameters(vector + rng.normal(0, 0.4, len(vector))), codes[0])
    counts = rng.integers(1, 30, count).astype(float)
    return prior, Observations(codes, rng.gamma(2, 1.5, count), rng.lognormal(-1, 1, count), counts)


def path_field(levels, prior):
    """A function of the path's Laplacian, by dense eigenvectors: its smoothest modes but the constant."""
    steps = np.diff(np.eye(levels), axis=0)
    vectors = np.linalg.eigh(steps.T @ steps)[1][:, 1 : len(prior.embedding.modes) + 1]
    weights = (1 + (prior.embedding.modes / np.exp(prior.parameters.vector[Parameters.CUT_OFF])) ** 2) ** -4.0
    return levels / 2 * vectors * (weights / weights.sum())[: vectors.shape[1]] @ vectors.T


def dense_prior(space, prior, codes):
    parameters, size = prior.parameters, len(codes)
    linear, squares, waves, distances = np.zeros((4, size, size))
    for index, axis in enumerate(space.axes):
        levels, centre = codes[:, index].astype(int), int(prior.centre[index])
        places = np.linspace(0, 1, axis.levels)[:, None] if axis.ordered else np.eye(axis.levels) / np.sqrt(2)
        offsets, weight = places[levels] - places[centre], parameters.relevance[index] ** 2 / space.dimension
        linear += 9 * weight * offsets @ offsets.T
        squares += 36 * weight * offsets**2 @ offsets.T**2
        distances += parameters.inverse_lengths[index] ** 2 * np.sum(
            (offsets - offsets[:, None]) ** 2, axis=2
        )
        if axis.ordered:
            waves += weight * path_field(axis.levels, prior)[np.ix_(levels, levels)]
    r = np.sqrt(distances)
    matern = (1 + np.sqrt(5) * r + 5 * r**2 / 3) * np.exp(-np.sqrt(5) * r)
    terms = [linear, linear**2, squares, waves, waves**2, matern, 1.0]
    return sum(variance * term for variance, term in zip(parameters.variances, terms, strict=True))


def dense_data(prior, seen, floor):
    """The warped averages, their errors' and offsets' variances, and the warp's slopes."""
    parameters = prior.parameters
    damping, bend, power, knee = np.exp(parameters.vector[Parameters.DAMPING : Parameters.CUT_OFF])
    ratios = 1 + np.maximum(seen.means - floor, 0) / knee
    means = np.minimum(seen.means, floor) + knee * (ratios**power - 1) / power
    slopes = ratios ** (power - 1)
    errors = slopes**2 * seen.noise / seen.counts
    heights = np.maximum(means - 2 * np.sqrt(errors) - floor, 0)
    return means, errors, parameters.nugget + (damping * heights**2 / (heights + bend)) ** 2, slopes
