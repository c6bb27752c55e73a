"""The maximum likelihood fit of a first-order field to noisy observations (Salemi, Song, Nelson and Staum).

The observations y have the covariance K/θ0 + diag(noise), with K = (Q/θ0)⁻¹ at the visited nodes. β0 and θ0
are profiled out, and θ1..θd are searched with exact gradients, within Σθj ≤ ½, or Π(1 + 2θj) ≤ 2 for `king`.
Between that bound and the edge of positive definiteness, fits are overconfident.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, eigh
from scipy.optimize import brentq, minimize, minimize_scalar

from simtell_app.numerics.arrays import Bools, Floats, Ints
from simtell_app.numerics.gmrf.costs import factor_entries
from simtell_app.numerics.gmrf.graph import LatticeGraph, Neighbourhood
from simtell_app.numerics.gmrf.sparse_posterior import FirstOrderField

# The search is over each axis's log odds against independence. At the upper end Σθj is within 1e-7 of ½.
_LOG_ODDS = (-10.0, 16.0)
_STARTS = (-1.0, 3.0, 8.0)
# The fit holds a column of n numbers for each observation, so it takes an even sample of a large data set.
_FEWEST_OBSERVATIONS, _MOST_OBSERVATIONS = 30, 500
_COLUMN_ENTRIES = 30_000_000
# In about floating-point operations: below this an evaluation is cheap, and the search is thorough.
_CHEAP = 2e7
# `plausible_fields` tries these log odds, from independence to the bound, on at most this many observations.
_LADDER = (-10.0, -1.0, 1.0, 3.0, 6.0, 12.0)
_LADDER_OBSERVATIONS = 200
# The rise in deviance at which a likelihood-ratio test rejects at 5%.
_REJECTED = 3.84
# Of the values scaled to unit size.
_LARGEST_LOG_VARIANCE = 4.0


@dataclass(frozen=True)
class NodeSample:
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


class _FieldLikelihood:
    """Of the values, shifted and scaled to about unit size."""

    def __init__(self, samples: Sequence[NodeSample], most: int = _MOST_OBSERVATIONS) -> None:
        samples = _thinned(samples, most)
        self.parts = [_Covariance(sample.graph, sample.nodes) for sample in samples]
        self._cuts = np.cumsum([0, *(len(sample.nodes) for sample in samples)])
        values = np.concatenate([sample.values for sample in samples])
        noise = np.concatenate([sample.noise for sample in samples])
        self.centre = float(np.median(values))
        self.unit = float(max(np.abs(values - self.centre).max(), np.sqrt(noise.max())))
        self.values = (values - self.centre) / self.unit
        self.noise = noise / self.unit**2
        # The data cannot tell a field weaker than the error of its own average from none, and with none the
        # posterior would claim to know every point exactly.
        self.weakest = max(1 / np.sum(1 / np.maximum(self.noise, 1e-200)), 1e-12)

    def with_gradient(self, weights: Floats) -> tuple[float, Floats]:
        """The least deviance at these weights, and its gradient in them."""
        profile = _Profile(self, weights)
        slope = profile.slope(profile.likeliest)
        blocks = zip(self.parts, self._cuts[:-1], self._cuts[1:], strict=True)
        gradients = [part.gradient(weights, slope[a:b, a:b]) for part, a, b in blocks]
        return profile.least_deviance, np.sum(gradients, axis=0)


class _Profile:
    """The deviance, minus twice the log likelihood, as a function of log(1/θ0) at fixed θ1..θd and the best β0."""

    def __init__(self, likelihood: _FieldLikelihood, weights: Floats) -> None:
        self._likelihood, self._weights = likelihood, weights
        covariance = block_diag(*(part.at(weights) for part in likelihood.parts))
        self._log_determinant = np.linalg.slogdet(covariance)[1]
        # In this basis K is the identity and the noise is diagonal.
        noise, self._basis = eigh(np.diag(likelihood.noise), covariance)
        self._noise = np.maximum(noise, 0)
        self._values, self._ones = likelihood.values @ self._basis, self._basis.sum(axis=0)

    def _residuals(self, log_variance: float) -> tuple[float, Floats, Floats]:
        """β0, the values less β0, and their variances."""
        total = np.exp(log_variance) + self._noise
        shares = self._ones * (total.min() / total)
        mean = (shares @ self._values) / (shares @ self._ones)
        return mean, self._values - mean * self._ones, total

    def deviance(self, log_variance: float) -> float:
        _, residuals, total = self._residuals(log_variance)
        return float(np.log(total).sum() + (residuals**2 / total).sum() + self._log_determinant)

    @cached_property
    def likeliest(self) -> float:
        grid = np.linspace(np.log(self._likelihood.weakest), _LARGEST_LOG_VARIANCE, 24)
        nearest = int(np.argmin([self.deviance(point) for point in grid]))
        bracket = grid[max(nearest - 1, 0)], grid[min(nearest + 1, len(grid) - 1)]
        return float(minimize_scalar(self.deviance, bounds=bracket).x)

    @property
    def least_deviance(self) -> float:
        return self.deviance(self.likeliest)

    def largest_within(self, deviance: float) -> float:
        """The largest log variance that stays within `deviance`, which must exceed the least."""
        if self.deviance(_LARGEST_LOG_VARIANCE) <= deviance:
            return _LARGEST_LOG_VARIANCE
        return float(brentq(lambda x: self.deviance(x) - deviance, self.likeliest, _LARGEST_LOG_VARIANCE))

    def slope(self, log_variance: float) -> Floats:
        """The deviance's derivative in K."""
        _, residuals, total = self._residuals(log_variance)
        whitened = self._basis / total
        solved = whitened @ residuals
        return np.exp(log_variance) * (whitened @ self._basis.T - np.outer(solved, solved))

    def field(self, log_variance: float) -> FirstOrderField:
        centre, unit = self._likelihood.centre, self._likelihood.unit
        scale = float(np.exp(np.clip(-log_variance - 2 * np.log(unit), -660, 640)))
        mean = float(centre + unit * self._residuals(log_variance)[0])
        return FirstOrderField(scale, tuple(self._weights.tolist()), mean)


def _thinned(samples: Sequence[NodeSample], most: int) -> list[NodeSample]:
    """The samples, or an even selection from the fullest of them if they are too many to fit quickly."""
    largest = max(sample.graph.size for sample in samples)
    room = int(np.clip(_COLUMN_ENTRIES // largest, _FEWEST_OBSERVATIONS, most))
    kept = []
    for sample in sorted(samples, key=lambda sample: -len(sample.nodes)):
        count = min(len(sample.nodes), room)
        if count:
            rows = np.linspace(0, len(sample.nodes) - 1, count).round().astype(np.int64)
            kept.append(NodeSample(sample.graph, sample.nodes[rows], sample.values[rows], sample.noise[rows]))
        room -= count
    return kept


def _weights(log_odds: Floats, neighbourhood: Neighbourhood) -> tuple[Floats, Floats]:
    """Weights within the bound, and their Jacobian."""
    shares = np.exp(log_odds) / (1 + np.exp(log_odds).sum())
    jacobian = np.diag(shares) - np.outer(shares, shares)
    if neighbourhood == "axis":
        return shares / 2, jacobian / 2
    return (2**shares - 1) / 2, (np.log(2) / 2 * 2**shares)[:, None] * jacobian


def _varied_axes(samples: Sequence[NodeSample]) -> Bools:
    return np.max([sample.graph.shape for sample in samples], axis=0) > 1


def _all_weights(log_odds: Floats, samples: Sequence[NodeSample]) -> Floats:
    """From the log odds of the varied axes. An axis with a single level gets the weight 0."""
    varied = _varied_axes(samples)
    return np.eye(len(varied))[:, varied] @ _weights(log_odds, samples[0].graph.neighbourhood)[0]


def fit_field(samples: Sequence[NodeSample]) -> FirstOrderField:
    """The most likely field."""
    likelihood, varied = _FieldLikelihood(samples), _varied_axes(samples)

    def profile_at(log_odds: Floats) -> _Profile:
        return _Profile(likelihood, _all_weights(log_odds, samples))

    def objective(log_odds: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood.with_gradient(_all_weights(log_odds, samples))
        return value, gradient[varied] @ _weights(log_odds, samples[0].graph.neighbourhood)[1]

    starts = [np.full(varied.sum(), start) for start in _STARTS]
    best = starts[0]
    if varied.any():
        cost = sum(part.cost for part in likelihood.parts)
        if cost > _CHEAP:
            starts = [min(starts, key=lambda start: profile_at(start).least_deviance)]
        options = {"maxfun": int(np.clip(5000 * _CHEAP / cost, 10, 60)), "ftol": 1e-8, "maxls": 8}
        bounds = [_LOG_ODDS] * len(best)
        searches = [
            minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
            for start in starts
        ]
        best = min(searches, key=lambda search: search.fun).x
    profile = profile_at(best)
    return profile.field(profile.likeliest)


def fit_mean(samples: Sequence[NodeSample], scale: float, weights: Sequence[float]) -> FirstOrderField:
    """The field with the given θ, and β0 at its generalised least-squares value."""
    likelihood = _FieldLikelihood(samples)
    log_variance = np.clip(-np.log(scale) - 2 * np.log(likelihood.unit), -200, 200)
    return replace(_Profile(likelihood, np.array(weights)).field(log_variance), scale=scale)


def plausible_fields(samples: Sequence[NodeSample], fitted: FirstOrderField) -> list[FirstOrderField]:
    """Fields that the samples do not reject by a likelihood-ratio test, the most likely first.

    The weights tried are those of `fitted` and a ladder from independence to the bound. Each has the largest
    variance that passes the test.
    """
    likelihood, axes = _FieldLikelihood(samples, _LADDER_OBSERVATIONS), _varied_axes(samples).sum()
    ladder = [tuple(_all_weights(np.full(axes, log_odds), samples)) for log_odds in _LADDER]
    profiles = [
        _Profile(likelihood, np.array(weights)) for weights in dict.fromkeys([fitted.weights, *ladder])
    ]
    profiles.sort(key=lambda profile: profile.least_deviance)
    limit = profiles[0].least_deviance + _REJECTED
    return [
        profile.field(profile.largest_within(limit)) for profile in profiles if profile.least_deviance < limit
    ]
