"""The process between its observations: the posterior mean and variance, and the expected L_p error."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import gammaln, logsumexp, roots_jacobi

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
    # The variance vanishes at an interval's ends like this power of the distance.
    contact = 2 * model.order - 1 if columns == model.order else 2
    nodes, log_weights = _jacobi_rule(nodes_per_interval(model, len(widths), columns), contact * norm / 2)
    at = points[:-1, None] + widths * nodes
    variance = (
        Interpolator(model, points, np.full(len(points), columns), at.ravel()).variance().reshape(at.shape)
    )
    log_normal_moment = norm / 2 * math.log(2) + gammaln((norm + 1) / 2) - math.log(math.pi) / 2
    with np.errstate(divide="ignore"):
        return log_normal_moment + logsumexp(
            norm / 2 * np.log(variance) + log_weights + np.log(widths), axis=1
        )


@lru_cache(maxsize=32)
def _jacobi_rule(count: int, power: float) -> tuple[Floats, Floats]:
    """Nodes and log weights on [0, 1] for an integrand (u(1 - u))^power times a smooth function."""
    # Spare nodes integrate the whole part of the power as a polynomial, and so reach nearer the ends.
    power -= min(math.floor(power), max(count - 8, 0))
    nodes, weights = roots_jacobi(count, power, power)
    return (nodes + 1) / 2, np.log(weights / 2) - power * np.log1p(-(nodes**2))
