"""The prior's parameters by maximum posterior density, for outputs of unit spread."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_solve
from scipy.linalg.lapack import dpotri
from scipy.optimize import minimize

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.surrogate.posterior import Observations, stable_cholesky
from simtell_app.numerics.surrogate.prior import TERMS, Embedding, Parameters, Prior, squared_distances

_ITERATIONS = 30
_STEP = 1e-4


def _beliefs(dimension: int) -> Floats:
    """Rows: the centre, width, lowest and highest value of each logarithm that is not an axis's."""
    terms = [(0.5, 3.0, 1e-7, 1e7)] * (len(TERMS) - 2) + [(1.0, 2.0, 1e-7, 1e7), (5.0, 2.0, 1.0, 1e7)]
    singles = [
        (0.003, 3.0, 1e-7, 1e3),  # nugget
        (0.05, 2.0, 1e-4, 0.15),  # damping: a poor point must still be known to be poor
        (1.0, 3.0, 1e-5, 1e5),  # its knee
        (1.0, 0.5, 0.05, 2.0),  # power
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
    vector[[*range(len(TERMS)), Parameters.NUGGET, Parameters.DAMPING_KNEE, Parameters.WARP_KNEE]] += np.log(
        factor
    )
    return Parameters(vector)


def _pointwise(parameters: Parameters, seen: Observations, floor: float) -> tuple[Floats, Floats, float]:
    """The warped averages, the variance that each has on its own, and the warp's log Jacobian."""
    warp = parameters.warp(floor)
    warped = seen.warped(warp)
    own = parameters.nugget + parameters.misfit(warped.heights(floor)) + warped.errors
    return warped.means, own, float(warp.log_slope(seen.means).sum())


def negative_log_likelihood(prior: Prior, seen: Observations, floor: float) -> tuple[float, Floats]:
    """The value, up to a constant, and its gradient by the parameters' vector."""
    parameters, embedding, features = prior.parameters, prior.embedding, prior.features(seen.codes)
    variances = parameters.variances
    linear, squares, waves = (part @ part.T for part in (features.linear, features.squares, features.waves))
    distances = np.sqrt(squared_distances(features.scaled, features.scaled))
    decay = np.exp(-distances)
    slope = (1 + distances) * decay
    terms = [linear, linear**2, squares, waves, waves**2, slope + distances**2 * decay / 3]
    matrix = np.full_like(linear, variances[-1])
    for variance, term in zip(variances, terms, strict=False):
        matrix += variance * term
    means, diagonal, log_jacobian = _pointwise(parameters, seen, floor)
    np.fill_diagonal(matrix, matrix.diagonal() + diagonal)
    factor = stable_cholesky(matrix, matrix.diagonal().copy())
    weights = cho_solve((factor, True), means, check_finite=False)
    value = means @ weights / 2 + np.log(factor.diagonal()).sum() - log_jacobian

    # The value changes by half the sum of `pull` times the change of the matrix.
    inverse = dpotri(factor, lower=True)[0]
    pull = inverse + inverse.T - np.outer(weights, weights)
    np.fill_diagonal(pull, inverse.diagonal() - weights**2)
    gradient = np.zeros_like(parameters.vector)
    gradient[: len(TERMS)] = variances * [*(np.vdot(pull, term) for term in terms), pull.sum()]
    for index in range(Parameters.NUGGET, Parameters.CUT_OFF):
        step = _STEP * (np.arange(len(gradient)) == index)
        up, down = (_pointwise(Parameters(parameters.vector + side * step), seen, floor) for side in (1, -1))
        change = weights @ (up[0] - down[0]) + pull.diagonal() @ (up[1] - down[1]) / 2 - (up[2] - down[2])
        gradient[index] = change / (2 * _STEP)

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
    # The warp must not bend within the noise of the best points.
    noise = np.sqrt(np.median(seen.errors[np.argsort(seen.means)[:10]]))
    lowest[Parameters.WARP_KNEE] = np.log(np.clip(10 * noise, 1e-5, 1e4))

    def objective(vector: Floats) -> tuple[float, Floats]:
        value, gradient = negative_log_likelihood(Prior(embedding, Parameters(vector), centre), seen, floor)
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
