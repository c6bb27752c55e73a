"""The process between its observations: the posterior mean and variance, and the expected L_p error."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import gammaln, logsumexp, roots_jacobi, roots_legendre

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.regular.model import Model
from simtell_app.numerics.regular.smoother import Smoother, times
from simtell_app.numerics.regular.steps import regression_weights, split_steps, triangular_root


class Interpolator:
    """X at `at`, given the first `observed[i]` parts of the state at each `points[i]`."""

    def __init__(self, model: Model, points: Floats, observed: Ints, at: Floats) -> None:
        m = model.order
        steps, before, after, self._interval = split_steps(model, points, at)
        self._smoother = Smoother(steps, model.initial_variance, observed)
        # The joint root of the interval's end state and X(at); its corner is the standard deviation of the bridge.
        noise = np.zeros((len(at), 2 * m, m + 1))
        noise[:, :m, :m] = before.state_root @ after.state_transition.mT
        noise[:, m:, :m] = after.state_root
        noise[:, :m, m] = before.state_root[:, :, 0]
        root = triangular_root(noise)
        self._bridge_variance = root[:, m, m] ** 2
        self._right = regression_weights(root)
        self._left = before.state_transition[:, 0] - times(
            steps.state_transition[self._interval].mT, self._right
        )

    def mean(self, observations: Floats) -> Floats:
        """`observations` is (n + 1, m), zero for what is not observed."""
        states = self._smoother.mean(observations)
        return (self._left * states[self._interval] + self._right * states[self._interval + 1]).sum(axis=1)

    def variance(self) -> Floats:
        return self._bridge_variance + self._smoother.variances(self._interval, self._left, self._right)


def nodes_per_interval(model: Model, intervals: int, columns: int) -> int:
    """Few where the intervals are so short that the model is constant on each; more for a fast drift."""
    turns = model.rate * (model.high - model.low) / intervals
    return min(max(4096 // intervals, 2 if columns == model.order else 4), 32) + min(
        math.floor(2 * turns), 400
    )


def log_error_moments(model: Model, points: Floats, columns: int, norm: float) -> Floats:
    """(n,): the logarithm of the expected ∫|error|^p over each interval, with `columns` parts of each state seen."""
    widths = np.diff(points)[:, None]
    nodes, log_weights = _closed_rule(model, len(widths), columns, norm)
    at = points[:-1, None] + widths * nodes
    variance = (
        Interpolator(model, points, np.full(len(points), columns), at.ravel()).variance().reshape(at.shape)
    )
    return logsumexp(_log_absolute_moment(variance, norm) + log_weights + np.log(widths), axis=1)


def error_of_any_points(model: Model, points: Floats, observed: Ints, norm: float) -> float:
    """The L_p error where the intervals may differ widely in length, and the two ends may be unobserved."""
    widths, columns = np.diff(points), int(observed.max())
    # Each interval gets the rule of an even design with intervals at least as long; 0 marks an unobserved end.
    likes = 2 ** np.log2((model.high - model.low) / widths).clip(0, 20).astype(np.int64)
    likes[(observed[:-1] == 0) | (observed[1:] == 0)] = 0
    at, log_weights = [], []
    for intervals in np.unique(likes).tolist():
        nodes, logs = _closed_rule(model, intervals, columns, norm) if intervals else _open_rule()
        rows = likes == intervals
        at.append((points[:-1][rows, None] + widths[rows, None] * nodes).ravel())
        log_weights.append((np.log(widths[rows, None]) + logs).ravel())
    variance = Interpolator(model, points, observed, np.concatenate(at)).variance()
    return math.exp(logsumexp(_log_absolute_moment(variance, norm) + np.concatenate(log_weights)) / norm)


def _log_absolute_moment(variance: Floats, norm: float) -> Floats:
    """log E|error|^p for a normal error."""
    with np.errstate(divide="ignore"):
        return norm / 2 * np.log(2 * variance) + gammaln((norm + 1) / 2) - math.log(math.pi) / 2


def _closed_rule(model: Model, intervals: int, columns: int, norm: float) -> tuple[Floats, Floats]:
    """Nodes and log weights on [0, 1] for an interval that is observed at both ends."""
    # The variance vanishes at the ends like this power of the distance.
    contact = 2 * model.order - 1 if columns == model.order else 2
    return _jacobi_rule(nodes_per_interval(model, intervals, columns), contact * norm / 2)


def _open_rule() -> tuple[Floats, Floats]:
    """Gauss's rule in an angle, whose nodes crowd at both ends and so suit any power of the distance there."""
    nodes, weights = roots_legendre(512)
    angles = math.pi / 4 * (nodes + 1)
    return np.sin(angles) ** 2, np.log(weights * math.pi / 4 * np.sin(2 * angles))


@lru_cache(maxsize=32)
def _jacobi_rule(count: int, power: float) -> tuple[Floats, Floats]:
    """Nodes and log weights on [0, 1] for an integrand (u(1 - u))^power times a smooth function."""
    # Spare nodes integrate the whole part of the power as a polynomial, and so reach nearer the ends.
    power -= min(math.floor(power), max(count - 8, 0))
    nodes, weights = roots_jacobi(count, power, power)
    return (nodes + 1) / 2, np.log(weights / 2) - power * np.log1p(-(nodes**2))
