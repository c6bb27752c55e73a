"""The maximum likelihood fit of a first-order field to noisy observations (Salemi, Song, Nelson and Staum).

The observations y have the covariance K/θ0 + diag(noise), with K = (Q/θ0)⁻¹ at the visited nodes. β0 and θ0
are profiled out, and θ1..θd are searched with exact gradients, within Σθj ≤ ½, or Π(1 + 2θj) ≤ 2 for `king`.
Between that bound and the edge of positive definiteness, fits are overconfident.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, eigh
from scipy.optimize import minimize, minimize_scalar

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.gmrf.costs import factor_entries
from simtell_app.numerics.gmrf.graph import LatticeGraph, Neighbourhood
from simtell_app.numerics.gmrf.sparse_posterior import FirstOrderField

# The search is over each axis's log odds against independence. At the upper end Σθj is within 1e-7 of ½.
_LOG_ODDS = (-10.0, 16.0)
_STARTS = (-1.0, 3.0, 8.0)
# The fit holds a column of n numbers for each observation, so it takes an even sample of a large data set.
_OBSERVATIONS = (30, 500)
_COLUMN_ENTRIES = 30_000_000
# In about floating-point operations: below this an evaluation is cheap, and the search is thorough.
_CHEAP = 2e7


@dataclass(frozen=True)
class Sample:
    """Observations of distinct `nodes`. Samples are independent fields with the same parameters."""

    graph: LatticeGraph
    nodes: Ints
    values: Floats
    noise: Floats


class _Covariance:
    """K of one sample, as E'·X with X = (Q/θ0)⁻¹·E. A box is taken in the basis that makes Q diagonal."""

    def __init__(self, graph: LatticeGraph, nodes: Ints) -> None:
        self._graph, self._nodes = graph, nodes
        if graph.is_box:
            self._visited = graph.eigenvectors(nodes)
            self.cost = float(graph.size * len(nodes) ** 2)
        else:
            self._visited = np.zeros((graph.size, len(nodes)), order="F")
            self._visited[nodes, np.arange(len(nodes))] = 1.0
            self.cost = 20 * len(nodes) * factor_entries(graph.shape, graph.neighbourhood, graph.size)

    def at(self, weights: Floats) -> Floats:
        graph = self._graph
        if graph.is_box:
            self._columns = self._visited / graph.eigenvalues(weights)[:, None]
            return self._visited.T @ self._columns
        self._columns = graph.analysis.factor(graph.precision(weights)).solve(self._visited)
        return self._columns[self._nodes]

    def gradient(self, weights: Floats, slope: Floats) -> Floats:
        """Of sum(slope∘K) in the weights last given to `at`. Q is linear in each: differences are exact."""
        graph, columns = self._graph, self._columns
        weighted = columns @ slope
        moved = weights + np.eye(len(weights))
        if graph.is_box:
            mass, here = np.einsum("ij,ij->i", weighted, columns), graph.eigenvalues(weights)
            return np.array([(here - graph.eigenvalues(there)) @ mass for there in moved])
        matrix = graph.precision(weights)
        return np.array([np.vdot(weighted, (matrix - graph.precision(there)) @ columns) for there in moved])


class _Likelihood:
    """Of the values, shifted and scaled to about unit size."""

    def __init__(self, samples: Sequence[Sample]) -> None:
        samples = _thinned(samples)
        self.parts = [_Covariance(sample.graph, sample.nodes) for sample in samples]
        self._cuts = np.cumsum([0, *(len(sample.nodes) for sample in samples)])
        values = np.concatenate([sample.values for sample in samples])
        noise = np.concatenate([sample.noise for sample in samples])
        self._centre = float(np.median(values))
        self._unit = float(max(np.abs(values - self._centre).max(), np.sqrt(noise.max())))
        self._values = (values - self._centre) / self._unit
        self._noise = noise / self._unit**2
        # The data cannot tell a field weaker than the error of its own average from none, and with none the
        # posterior would claim to know every point exactly.
        self._weakest = max(1 / np.sum(1 / np.maximum(self._noise, 1e-200)), 1e-12)

    def profile(self, weights: Floats, scale: float | None = None) -> tuple[float, FirstOrderField, Floats]:
        """Minus twice the log likelihood at the best β0 and θ0, the field, and the derivative in K."""
        covariance = block_diag(*(part.at(weights) for part in self.parts))
        # In this basis K is the identity and the noise is diagonal.
        noise, basis = eigh(np.diag(self._noise), covariance)
        noise, values, ones = np.maximum(noise, 0), self._values @ basis, basis.sum(axis=0)

        def deviance(log_variance: float) -> tuple[float, float]:
            total = np.exp(log_variance) + noise
            shares = ones * (total.min() / total)
            mean = (shares @ values) / (shares @ ones)
            return np.log(total).sum() + ((values - mean * ones) ** 2 / total).sum(), mean

        if scale is None:
            grid = np.linspace(np.log(self._weakest), 4.0, 24)
            nearest = int(np.argmin([deviance(point)[0] for point in grid]))
            bracket = grid[max(nearest - 1, 0)], grid[min(nearest + 1, len(grid) - 1)]
            log_variance = minimize_scalar(lambda point: deviance(point)[0], bounds=bracket).x
            scale = float(np.exp(np.clip(-log_variance - 2 * np.log(self._unit), -660, 640)))
        else:
            log_variance = np.clip(-np.log(scale) - 2 * np.log(self._unit), -200, 200)
        value, mean = deviance(log_variance)
        variance = np.exp(log_variance)
        whitened = basis / (variance + noise)
        residual = whitened @ (values - mean * ones)
        slope = variance * (whitened @ basis.T - np.outer(residual, residual))
        field = FirstOrderField(scale, tuple(weights.tolist()), float(self._centre + self._unit * mean))
        return float(value + np.linalg.slogdet(covariance)[1]), field, slope

    def with_gradient(self, weights: Floats) -> tuple[float, Floats]:
        value, _, slope = self.profile(weights)
        blocks = zip(self.parts, self._cuts[:-1], self._cuts[1:], strict=True)
        return value, np.sum([part.gradient(weights, slope[a:b, a:b]) for part, a, b in blocks], axis=0)


def _thinned(samples: Sequence[Sample]) -> list[Sample]:
    """The samples, or an even selection from the fullest of them if they are too many to fit quickly."""
    largest = max(sample.graph.size for sample in samples)
    room = int(np.clip(_COLUMN_ENTRIES // largest, *_OBSERVATIONS))
    kept = []
    for sample in sorted(samples, key=lambda sample: -len(sample.nodes)):
        count = min(len(sample.nodes), room)
        if count:
            rows = np.linspace(0, len(sample.nodes) - 1, count).round().astype(np.int64)
            kept.append(Sample(sample.graph, sample.nodes[rows], sample.values[rows], sample.noise[rows]))
        room -= count
    return kept


def _weights(log_odds: Floats, neighbourhood: Neighbourhood) -> tuple[Floats, Floats]:
    """Weights within the bound, and their Jacobian."""
    shares = np.exp(log_odds) / (1 + np.exp(log_odds).sum())
    jacobian = np.diag(shares) - np.outer(shares, shares)
    if neighbourhood == "axis":
        return shares / 2, jacobian / 2
    return (2**shares - 1) / 2, (np.log(2) / 2 * 2**shares)[:, None] * jacobian


def fit_field(samples: Sequence[Sample]) -> FirstOrderField:
    """The most likely field. An axis with a single level gets the weight 0."""
    likelihood = _Likelihood(samples)
    neighbourhood = samples[0].graph.neighbourhood
    varied = np.max([sample.graph.shape for sample in samples], axis=0) > 1
    embed = np.eye(len(varied))[:, varied]

    def weights_at(log_odds: Floats) -> Floats:
        return embed @ _weights(log_odds, neighbourhood)[0]

    def objective(log_odds: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood.with_gradient(weights_at(log_odds))
        return value, gradient[varied] @ _weights(log_odds, neighbourhood)[1]

    starts = [np.full(varied.sum(), start) for start in _STARTS]
    if not varied.any():
        return likelihood.profile(weights_at(starts[0]))[1]
    cost = sum(part.cost for part in likelihood.parts)
    if cost > _CHEAP:
        starts = [min(starts, key=lambda start: likelihood.profile(weights_at(start))[0])]
    options = {"maxfun": int(np.clip(5000 * _CHEAP / cost, 10, 60)), "ftol": 1e-8, "maxls": 8}
    searches = [
        minimize(
            objective, start, jac=True, method="L-BFGS-B", bounds=[_LOG_ODDS] * len(start), options=options
        )
        for start in starts
    ]
    return likelihood.profile(weights_at(min(searches, key=lambda search: search.fun).x))[1]


def fit_mean(samples: Sequence[Sample], scale: float, weights: Sequence[float]) -> FirstOrderField:
    """The field with the given θ, and β0 at its generalised least-squares value."""
    return _Likelihood(samples).profile(np.array(weights), scale)[1]
