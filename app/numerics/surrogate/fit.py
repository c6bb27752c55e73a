"""The prior's parameters by maximum posterior density, for outputs of unit spread."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_solve
from scipy.linalg.lapack import dpotri
from scipy.optimize import minimize

from app.numerics.arrays import Floats
from app.numerics.surrogate.posterior import Observations, stable_cholesky
from app.numerics.surrogate.prior import MEAN_VARIANCE, TERMS, Embedding, Parameters, Prior, squared_distances

_ITERATIONS = 30


def _beliefs(dimension: int) -> Floats:
    """Rows: the centre, width, lowest and highest value of each logarithm that is not an axis's."""
    terms = [(0.3, 3.0, 1e-7, 1e6)] * (len(TERMS) - 1) + [(0.5, 2.0, 1e-7, 1e6)]
    singles = [
        (0.003, 3.0, 1e-7, 1e3),  # nugget
        (0.05, 2.0, 1e-4, 0.35),  # damping: a poor point must still be known to be poor
        (1.0, 3.0, 1e-5, 1e5),  # its knee
        (3.0, 1.0, 0.5, 30.0),  # cut-off
        (5 / np.sqrt(dimension), 1.0, 0.05, 1e4),  # roughness
    ]
    beliefs = np.array([*terms, *singles]).T
    beliefs[[0, 2, 3]] = np.log(beliefs[[0, 2, 3]])
    return beliefs


def default_parameters(dimension: int, roughness: float = 1.0) -> Parameters:
    vector = np.concatenate([_beliefs(dimension)[0], np.zeros(2 * dimension)])
    vector[Parameters.ROUGHNESS] += np.log(roughness)
    return Parameters(vector)


def rescaled(parameters: Parameters, factor: float) -> Parameters:
    """The same model for outputs that are `factor` times as large."""
    vector = parameters.vector.copy()
    vector[[*range(len(TERMS)), Parameters.NUGGET, Parameters.DAMPING_HEIGHT]] += np.log(factor)
    return Parameters(vector)


def negative_log_likelihood(prior: Prior, seen: Observations, heights: Floats) -> tuple[float, Floats]:
    """The value, up to a constant, and its gradient by the parameters' vector."""
    parameters, embedding, features = prior.parameters, prior.embedding, prior.features(seen.codes)
    variances = parameters.variances
    linear, squares, waves = (part @ part.T for part in (features.linear, features.squares, features.waves))
    distances = np.sqrt(squared_distances(features.scaled, features.scaled))
    decay = np.exp(-distances)
    slope = (1 + distances) * decay
    terms = [linear, linear**2, squares, waves, waves**2, slope + distances**2 * decay / 3]
    matrix = np.full_like(linear, MEAN_VARIANCE)
    for variance, term in zip(variances, terms, strict=True):
        matrix += variance * term
    misfit = parameters.misfit(heights)
    np.fill_diagonal(matrix, matrix.diagonal() + parameters.nugget + misfit + seen.errors)
    factor = stable_cholesky(matrix, matrix.diagonal().copy())
    weights = cho_solve((factor, True), seen.means, check_finite=False)
    value = seen.means @ weights / 2 + np.log(factor.diagonal()).sum()

    # The value changes by half the sum of `pull` times the change of the matrix.
    inverse = dpotri(factor, lower=True)[0]
    pull = inverse + inverse.T - np.outer(weights, weights)
    np.fill_diagonal(pull, inverse.diagonal() - weights**2)
    gradient = np.zeros_like(parameters.vector)
    gradient[: len(TERMS)] = variances * [np.vdot(pull, term) for term in terms]
    gradient[Parameters.NUGGET] = parameters.nugget * np.trace(pull)
    knee = np.exp(parameters.vector[Parameters.DAMPING_HEIGHT])
    gradient[Parameters.DAMPING] = pull.diagonal() @ misfit
    gradient[Parameters.DAMPING_HEIGHT] = -pull.diagonal() @ (misfit * knee / (heights + knee))

    def by_column(weighted: Floats, part: Floats) -> Floats:
        return np.einsum("ij,ij->j", part, weighted @ part)

    def by_axis(columns: Floats) -> Floats:
        return np.bincount(embedding.axis_of_column, columns, embedding.dimension).astype(float)

    polynomial = by_column(pull * (variances[0] + 2 * variances[1] * linear), features.linear)
    relevance = by_axis(polynomial + variances[2] * by_column(pull, features.squares))
    modes = by_column(pull * (variances[3] + 2 * variances[4] * waves), features.waves)
    modes = modes.reshape(embedding.has_mode.shape)
    relevance[embedding.ordered] += modes.sum(axis=1)
    gradient[Parameters.CUT_OFF] = modes.sum(axis=0) @ prior.spectrum[1]
    slope *= pull
    lengths = (
        by_axis(by_column(slope, features.scaled) - slope.sum(axis=1) @ features.scaled**2) * variances[5] / 3
    )
    gradient[Parameters.ROUGHNESS] = lengths.sum()
    gradient[Parameters.AXES :: 2], gradient[Parameters.AXES + 1 :: 2] = relevance, lengths
    return float(value), gradient


def fit(
    embedding: Embedding, centre: Floats, seen: Observations, floor: float, starts: Sequence[Parameters]
) -> Parameters:
    """The best of a descent from each start. Axes are presumed alike, with heavy tails so that some can drop out."""
    middle, width, lowest, highest = _beliefs(embedding.dimension)
    lowest = np.concatenate([lowest, np.full(2 * embedding.dimension, -6.0)])
    highest = np.concatenate([highest, np.full(2 * embedding.dimension, 4.0)])
    heights = seen.heights(floor)

    def objective(vector: Floats) -> tuple[float, Floats]:
        value, gradient = negative_log_likelihood(Prior(embedding, Parameters(vector), centre), seen, heights)
        shared, own = (vector[: Parameters.AXES] - middle) / width, vector[Parameters.AXES :]
        value += shared @ shared / 2 + 2 * np.log1p(own**2 / 0.5).sum()
        return value, gradient + np.concatenate([shared / width, 4 * own / (0.5 + own**2)])

    results = [
        minimize(
            objective,
            np.clip(start.vector, lowest, highest),
            jac=True,
            method="L-BFGS-B",
            bounds=np.column_stack([lowest, highest]),
            options={"maxiter": _ITERATIONS, "maxfun": _ITERATIONS + 10, "ftol": 1e-5},
        )
        for start in starts
    ]
    return Parameters(min(results, key=lambda result: result.fun).x)
