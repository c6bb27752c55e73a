"""A process's covariances by power series in 60 digits, and estimates from them by dense algebra."""

import numpy as np
from mpmath import mp

_TERMS = 70


def _exact(numbers):
    return np.vectorize(mp.mpf, otypes=[object])(np.asarray(numbers, dtype=float))


def _inverse(matrix):
    return np.array((mp.matrix(matrix.tolist()) ** -1).tolist(), dtype=object)


def _series_at(series, t):
    total = series[-1]
    for term in series[-2::-1]:
        total = total * mp.mpf(t) + term
    return total


class DenseProcess:
    """z = (X, ..., X^(m-1), ∫ρX) on [0, 1] solves z' = Az + noise, so Φ' = AΦ and P' = AP + PA' + α·ee'.

    `intensity`, `weight` and each of `drift` are polynomial coefficients, at most three.
    """

    @mp.workdps(60)
    def __init__(self, order, intensity, drift, weight, initial_variance):
        self.order = m = order
        a, noise = np.zeros((3, m + 1, m + 1)), np.zeros((_TERMS, m + 1, m + 1))
        a[0, range(m - 1), range(1, m)] = 1
        for j, coefficients in enumerate(drift):
            a[: len(coefficients), m - 1, j] -= coefficients
        a[: len(weight), m, 0] = weight
        noise[: len(intensity), m - 1, m - 1] = intensity
        a, noise = _exact(a), _exact(noise)
        self._flow = [_exact(np.eye(m + 1))]
        self._spread = [_exact(np.diag([initial_variance] * m + [0]))]
        for k in range(_TERMS - 1):
            terms = range(min(k + 1, 3))
            self._flow.append(sum(a[i] @ self._flow[k - i] for i in terms) / (k + 1))
            half = sum(a[i] @ self._spread[k - i] for i in terms)
            self._spread.append((half + half.T + noise[k]) / (k + 1))

    @mp.workdps(60)
    def covariance(self, variables):
        """Between the variables, each a time and an index into z."""
        times = {t for t, _ in variables}
        flow = {t: _series_at(self._flow, t) for t in times}
        pulled_back = {t: _inverse(flow[t]) @ _series_at(self._spread, t) for t in times}

        def entry(first, second):
            (s, j), (t, i) = sorted([first, second])
            return flow[t][i] @ pulled_back[s][:, j]

        return np.array([[entry(first, second) for second in variables] for first in variables])

    @mp.workdps(60)
    def best_estimates(self, points, columns, targets):
        """The weights, a row per target, and the mean squared errors."""
        seen = [(t, j) for t in points for j in range(columns)]
        joint, n = self.covariance([*seen, *targets]), len(seen)
        weights = joint[n:, :n] @ _inverse(joint[:n, :n])
        return weights.astype(float), (joint[n:, n:] - weights @ joint[:n, n:]).diagonal().astype(float)

    @mp.workdps(60)
    def least_squares(self, points, columns, trend=None):
        """The weights and the variance of θ's estimate. Without `trend` coefficients, f is Cov(X, ∫ρX)."""
        seen = [(t, j) for t in points for j in range(columns)]
        joint = self.covariance([*seen, (1.0, self.order)])
        f = joint[-1, :-1]
        if trend is not None:
            f = np.array([_series_at(_exact(np.polynomial.polynomial.polyder(trend, j)), t) for t, j in seen])
        weights = _inverse(joint[:-1, :-1]) @ f
        return (weights / (weights @ f)).astype(float), float(1 / (weights @ f))
