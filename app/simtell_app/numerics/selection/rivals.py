"""The chance that some point beats the best by more than the tolerance, and the trial that does most about it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from simtell_app.numerics.arrays import Floats, Ints
from simtell_app.numerics.gmrf.posterior import chance_to_beat, differences
from simtell_app.numerics.spectral.posterior import factorise

_DRAWS = 128
# With more rivals expected than this per sampled one, the bound is 1 whatever the draws say.
_HOPELESS = 20.0


def priority_sample(sizes: Floats, uniforms: Floats, count: int) -> tuple[Ints, Floats]:
    """Up to `count` rising indices, favouring large `sizes`, and weights that make sums over them unbiased.

    Duffield, Lund and Thorup (2007). `uniforms` are in (0, 1]; with the same ones, like sizes give like samples.
    """
    priorities = sizes / uniforms
    threshold = np.partition(priorities, -count - 1)[-count - 1] if len(sizes) > count else 0.0
    chosen = np.flatnonzero(priorities > threshold)
    return chosen, np.maximum(threshold / sizes[chosen], 1.0)


@dataclass(frozen=True)
class Rivals:
    """The joint normal law of p points, of which point x stands for `weights`[x] of the space (perhaps for none).

    `uniforms` are fixed draws from (0, 1], one per point, for sampling among them.
    """

    mean: Floats
    covariance: Floats
    weights: Floats
    uniforms: Floats
    best: int

    def differences(self) -> tuple[Floats, Floats]:
        """The mean and standard deviation of each point's lead over the best."""
        return differences(self.mean, self.covariance.diagonal(), self.covariance[self.best], self.best)

    def doubt(self, tolerance: float, rng: np.random.Generator, *, sample: int = 128) -> float:
        """An estimate, biased upward, of the chance that any point leads by more than `tolerance`.

        With p_x the chance that x does, and S the number that do, it is exactly Σ p_x·E[1/S | x does] (Owen,
        Maximov and Chertkov, 2019). So it never exceeds the union bound Σ p_x, and counts points that rise and fall
        together once. S is estimated from `sample` points; by Jensen's inequality that can only add doubt.
        """
        gain, spread = self.differences()
        chances = chance_to_beat(gain, spread, tolerance)
        expected = float(self.weights @ chances)
        if expected < 1e-4 or expected > _HOPELESS * sample:
            return min(expected, 1.0)
        rows, extra = priority_sample(self.weights * chances, self.uniforms, sample)
        weights = self.weights[rows] * extra
        with_best = self.covariance[self.best, rows]
        leads = self.covariance[np.ix_(rows, rows)] - with_best - with_best[:, None]
        leads += self.covariance[self.best, self.best]
        correlation = leads / spread[rows] / spread[rows, None]
        np.fill_diagonal(correlation, 1 + 1e-6)
        draws = rng.standard_normal((_DRAWS, len(rows))) @ factorise(correlation).T

        shares = np.cumsum(weights * chances[rows])
        each = np.arange(_DRAWS)
        anchors = np.searchsorted(shares, (each + 0.5) / _DRAWS * shares[-1])
        tails = (rng.permutation(_DRAWS) + 0.5) / _DRAWS
        beyond = -ndtri(np.maximum(tails * chances[rows[anchors]], 1e-300))
        draws += (beyond - draws[each, anchors])[:, None] * correlation[anchors]
        ahead = draws > (tolerance - gain[rows]) / spread[rows]
        ahead[each, anchors] = False
        estimate = expected * float(np.mean(1 / (1 + ahead @ weights)))
        return min(max(estimate, float(chances[rows].max())), 1.0)

    def established(self, confidence: float) -> float:
        """The smallest tolerance for which the union bound gives `confidence`."""
        gain, spread = self.differences()
        low, high = 0.0, max(float(np.max(gain + 10 * spread)), 0.0)
        for _ in range(30):
            middle = (low + high) / 2
            if self.weights @ chance_to_beat(gain, spread, middle) > 1 - confidence:
                low = middle
            else:
                high = middle
        return high

    def worth(self, stakes: Floats, noise: Floats, *, sample: int = 64) -> Floats:
        """(p,) what one observation at each point, with variance `noise`, would settle.

        It is the share of the variance of each rival's lead that the observation removes, averaged by `stakes`.
        """
        rows, extra = priority_sample(self.weights * stakes, self.uniforms, sample)
        if not len(rows):
            return np.zeros(len(noise))
        shares = self.weights[rows] * stakes[rows] * extra
        links = (self.covariance[rows] - self.covariance[self.best]) / self.differences()[1][rows, None]
        return (shares / shares.sum()) @ np.minimum(links**2 / (self.covariance.diagonal() + noise), 1.0)
