"""The best linear estimate of the model's functional T from given points, and its exact error, in O(n)."""

import math
from dataclasses import dataclass

import numpy as np

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.regular.model import Model
from simtell_app.numerics.regular.smoother import Smoother, recur, recur_backward, times
from simtell_app.numerics.regular.steps import Steps, interval_steps, regression_weights

TOLERABLE_MAGNIFICATION = 1e6


@dataclass(frozen=True)
class Rule:
    """E[T | observations] = Σ coefficients·observations, with mean squared `error`.

    `coefficients` is (n + 1, m), zero for what is not observed. `information` is the estimate's own variance, so
    information + error = ‖f‖², and θ's best estimate is this one over `information`, with variance 1/`information`.
    `slopes` is the gradient of `error` in the n - 1 inner points, if all of them are observed alike.
    """

    coefficients: Floats
    error: float
    information: float
    slopes: Floats


def best_rule(model: Model, points: Floats, observed: Ints) -> Rule:
    """`observed[i]` counts the leading parts of the state that are seen at `points[i]`.

    Given the whole states, the intervals are independent, and each has its own Hermite weights and error.
    Hidden parts of the states are then replaced by their posterior means, which adds their variance.
    """
    m = model.order
    steps = interval_steps(model, points)
    smoother = Smoother(steps, model.initial_variance, observed)
    left, right = _local_weights(steps)
    loadings = _loadings(model, steps, left, right)
    if model.trend is None:
        # For a weight the states' coefficients are local, where the loadings sum over all later intervals.
        coefficients = _on_states(left, right)
        hidden = smoother.hidden_part_of_coefficients(coefficients)
    else:
        coefficients = smoother.coefficients(loadings)
        hidden = smoother.hidden_part_of_loadings(loadings)
    unexplained = smoother.loadings_of(hidden)
    coefficients = (coefficients - smoother.coefficients(unexplained)) * (np.arange(m) < observed[:, None])

    inner = points[1:-1]
    if observed.min() < m:
        slopes = -2 * (coefficients[:, 0] * smoother.covariance_with(hidden)[:, min(1, m - 1)])[1:-1]
    else:
        # Moving a point hands a sliver from one interval to the other: the jump of the squared Peano kernel.
        eta = 0.0 if model.trend is None else model.eta(inner)[0]
        slopes = model.alpha(inner) * ((eta - right[:-1, -1]) ** 2 - (eta + left[1:, -1]) ** 2)
    error = np.sum(steps.root[:, m, m] ** 2) + np.sum(hidden**2)
    return Rule(coefficients, float(error), float(np.sum((loadings - unexplained) ** 2)), slopes)


def magnification(model: Model, points: Floats, rule: Rule) -> float:
    """By how much the rule's weights on the values of X can magnify their relative rounding errors."""
    if model.trend is None:
        size, natural_size = 1.0, np.abs(model.rho(model.knots)).max() * (model.high - model.low)
    else:
        size, natural_size = np.abs(model.trend(points)).max(), rule.information
    return float(np.abs(rule.coefficients[:, 0]).sum() * size / max(natural_size, np.finfo(float).tiny))


def trend_states(model: Model, t: Floats) -> Floats:
    """(len(t), m): f and its derivatives. A weight ρ stands for the trend f(t) = Cov(X(t), ∫ρX)."""
    if model.trend is not None:
        return model.trend_state(t)
    points = np.union1d(t, model.knots)
    steps = interval_steps(model, points)
    loadings = _loadings(model, steps, *_local_weights(steps))
    gains = np.vstack(
        [math.sqrt(model.initial_variance) * loadings[:1], times(steps.state_root.mT, loadings[1:])]
    )
    return recur(steps.state_transition, gains)[np.searchsorted(points, t)]


def _local_weights(steps: Steps) -> tuple[Floats, Floats]:
    """The weights on an interval's left and right states in the mean of what T gains there."""
    right = regression_weights(steps.root)
    return steps.transition[:, -1, :-1] - times(steps.state_transition.mT, right), right


def _on_states(left: Floats, right: Floats) -> Floats:
    return np.pad(left, ((0, 1), (0, 0))) + np.pad(right, ((1, 0), (0, 0)))


def _loadings(model: Model, steps: Steps, left: Floats, right: Floats) -> Floats:
    """The covariances of T with the whitened innovations."""
    spread = math.sqrt(model.initial_variance)
    if model.trend is not None:
        start = model.trend_state(np.array([model.low]))
        return np.vstack([start / spread if spread else 0 * start, steps.root[:, :-1, -1]])
    adjoint = recur_backward(steps.state_transition.mT, _on_states(left, right))
    return np.vstack([spread * adjoint[:1], times(steps.state_root, adjoint[1:])])
