"""The first-order field by dense algebra, straight from its definition."""

from functools import reduce

import numpy as np
from scipy.stats import norm


def dense_precision(shape, neighbourhood, theta, points=None):
    paths = [np.eye(levels, k=1) + np.eye(levels, k=-1) for levels in shape]
    identity = np.eye(int(np.prod(shape)))
    if neighbourhood == "king":
        matrix = 2 * identity - reduce(
            np.kron, [np.eye(len(a)) + t * a for a, t in zip(paths, theta[1:], strict=True)]
        )
    else:
        matrix = identity - sum(
            t * reduce(np.kron, [a if k == axis else np.eye(len(a)) for k, a in enumerate(paths)])
            for axis, t in enumerate(theta[1:])
        )
    return theta[0] * (matrix if points is None else matrix[np.ix_(points, points)])


def dense_posterior(precision, prior_mean, values, precisions):
    """The mean and covariance, given a value and a precision at every node."""
    covariance = np.linalg.inv(precision + np.diag(precisions))
    return prior_mean + covariance @ (precisions * (values - prior_mean)), covariance


def dense_cei(mean, covariance, best):
    others = np.arange(len(mean)) != best
    gain = (mean[best] - mean)[others]
    spread = np.sqrt((covariance[best, best] + np.diag(covariance) - 2 * covariance[best])[others])
    return np.insert(gain * norm.cdf(gain / spread) + spread * norm.pdf(gain / spread), best, 0.0)
