"""What the observations at a design's points say."""

import math

import numpy as np

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.regular.interpolation import Interpolator
from simtell_app.numerics.regular.model import Model
from simtell_app.numerics.regular.rules import best_rule, trend_states


def predict_process(
    model: Model, points: Floats, observed: Ints, observations: Floats, at: Floats
) -> tuple[Floats, Floats]:
    """The posterior mean and standard deviation of X at `at`. `observations` is (n + 1, m), zero where unobserved."""
    interpolator = Interpolator(model, points, observed, at)
    return interpolator.mean(observations), np.sqrt(interpolator.variance())


def predict_with_trend(
    model: Model, points: Floats, observed: Ints, observations: Floats, at: Floats
) -> tuple[Floats, Floats]:
    """The same for Y = θ·f + X with θ unknown: universal kriging."""
    rule = best_rule(model, points, observed)
    theta = np.sum(rule.coefficients * observations) / rule.information
    interpolator = Interpolator(model, points, observed, at)
    seen = np.arange(model.order) < observed[:, None]
    missed = trend_states(model, at)[:, 0] - interpolator.mean(trend_states(model, points) * seen)
    std = np.hypot(np.sqrt(interpolator.variance()), missed / math.sqrt(rule.information))
    return interpolator.mean(observations) + theta * missed, std
