"""What every engine offers, and the comparisons with the best point that follow from it."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.special import ndtr

from simtell_app.numerics.arrays import Floats, Ints


class FieldPosterior(ABC):
    """A Gaussian field on n nodes, given at most one noisy observation of each.

    Attributes
    ----------
    mean, variance : (n,)
        Kept up to date by `observe`, perhaps in place: copy what you keep, and do not write to them.
    """

    mean: Floats
    variance: Floats

    @abstractmethod
    def observe(self, nodes: Ints, values: Floats, precisions: Floats) -> None:
        """Replace the observations of distinct `nodes`. A precision is 1 / noise variance; 0 is none."""

    @abstractmethod
    def column(self, node: int) -> Floats:
        """(n,) posterior covariances with `node`, on the same terms as `mean`."""

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """Roughly what the engine holds in memory."""


def differences(mean: Floats, variance: Floats, column: Floats, best: int) -> tuple[Floats, Floats]:
    """The mean Δ and standard deviation s of Y(best) - Y(x) at every x. `column` is Cov(best, ·).

    Δ = M(best) - M(x) and s² = V(best) + V(x) - 2·Cov(best, x). s is kept above zero, so Δ/s is never NaN.
    """
    spread = variance - 2 * column
    spread += variance[best]
    spread[best] = 0.0
    return mean[best] - mean, np.sqrt(np.maximum(spread, 1e-300, out=spread), out=spread)


def expected_improvement(gain: Floats, spread: Floats) -> Floats:
    """E max(N(Δ, s²), 0) = Δ·Φ(Δ/s) + s·φ(Δ/s). Of `differences`, it is the complete expected improvement."""
    score = np.clip(gain / spread, -40.0, 40.0)
    return np.maximum(
        gain * ndtr(score) + spread * np.exp(-0.5 * score * score) / math.sqrt(2 * math.pi), 0.0
    )


def chance_to_beat(gain: Floats, spread: Floats, tolerance: float) -> Floats:
    """P(N(Δ, s²) > tolerance). Its sum over x is a union bound on the chance that the best point is wrong."""
    return ndtr((gain - tolerance) / spread)
