"""The process, and the linear functional of it that is to be estimated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.regular.curves import Curve

_FEWEST_CELLS = 64
# Where the intensity vanishes the process is deterministic. This share of its peak stands in for zero.
_INTENSITY_FLOOR = 1e-24
_INTENSITY_RATIO_PER_CELL = 1.5


@dataclass(frozen=True)
class Model:
    """LX = X^(m) + Σ a_j·X^(j) = √α·(white noise) on [low, high], from a state of covariance `initial_variance`·I.

    The functional T is ∫ρX for a `weight` ρ. For a `trend` f it is the inner product of f and X in the process's
    Hilbert space, whose estimate is proportional to that of θ in Y = θ·f + X.
    """

    low: float
    high: float
    order: int
    intensity: Curve
    drift: Sequence[Curve] = ()
    initial_variance: float = 1.0
    weight: Curve | None = None
    trend: Curve | None = None

    def even_points(self, intervals: int) -> Floats:
        return np.linspace(self.low, self.high, intervals + 1)

    def alpha(self, t: Floats) -> Floats:
        return np.maximum(self.intensity(t), self._least_intensity)

    @cached_property
    def rate(self) -> float:
        """Half a bound on how fast the drift makes a solution of LX = 0 turn, grow or decay."""
        sizes = [
            float(np.abs(a(self._probes)).max()) ** (1 / (self.order - j)) for j, a in enumerate(self.drift)
        ]
        return max(sizes, default=0.0)

    @cached_property
    def knots(self) -> Floats:
        """Rising points, ends included, between which a polynomial of low degree follows every integrand."""
        knots = np.union1d(self._probes, self.even_points(math.ceil(self.rate * (self.high - self.low))))
        # A trend is divided by the intensity, which needs short cells where that is nearly zero.
        for _ in range(0 if self.trend is None else 40):
            middles = (knots[:-1] + knots[1:]) / 2
            samples = self.alpha(np.stack([knots[:-1], middles, knots[1:]]))
            steep = samples.max(axis=0) > _INTENSITY_RATIO_PER_CELL * samples.min(axis=0)
            if not steep.any() or len(knots) > 300_000:
                break
            knots = np.union1d(knots, middles[steep])
        return knots

    def trend_state(self, t: Floats) -> Floats:
        """(len(t), m): f, f', ..., f^(m-1)."""
        assert self.trend is not None
        return np.stack(self.trend.jet(t, self.order - 1), axis=-1)

    def eta(self, t: Floats, order: int = 0) -> list[Floats]:
        """The derivatives 0, ..., `order` of η = Lf/α."""
        assert self.trend is not None
        f = self.trend.jet(t, self.order + order)
        forcing = f[self.order :]
        for j, a in enumerate(self.drift):
            drift = a.jet(t, order)
            forcing = [term + _leibniz(drift, f[j:], k) for k, term in enumerate(forcing)]
        alpha = [self.alpha(t), *(self.intensity.derivative(t, k) for k in range(1, order + 1))]
        eta: list[Floats] = []
        for k, term in enumerate(forcing):
            eta.append((term - _leibniz(alpha, [*eta, np.zeros_like(term)], k)) / alpha[0])
        return eta

    def rho(self, t: Floats) -> Floats:
        """The weight, or the one that goes with the trend: ρ = L*η = (-1)^m·η^(m) + Σ (-1)^j·(a_j·η)^(j)."""
        if self.weight is not None:
            return self.weight(t)
        eta = self.eta(t, self.order)
        rho = (-1) ** self.order * eta[-1]
        for j, a in enumerate(self.drift):
            rho = rho + (-1) ** j * _leibniz(a.jet(t, j), eta, j)
        return rho

    def with_weight_of_trend(self) -> "Model":
        return replace(self, weight=Curve(lambda t, _: self.rho(t), self.knots), trend=None)

    @cached_property
    def _probes(self) -> Floats:
        curves = [
            curve for curve in (self.intensity, *self.drift, self.weight, self.trend) if curve is not None
        ]
        points = np.concatenate([self.even_points(_FEWEST_CELLS), *(curve.knots for curve in curves)])
        return np.unique(np.clip(points, self.low, self.high))

    @cached_property
    def _least_intensity(self) -> float:
        return _INTENSITY_FLOOR * float(self.intensity(self._probes).max())


def _leibniz(left: Sequence[Floats], right: Sequence[Floats], k: int) -> Floats:
    """The k-th derivative of a product, from the derivatives of its factors."""
    return np.sum([math.comb(k, i) * left[i] * right[k - i] for i in range(k + 1)], axis=0)
