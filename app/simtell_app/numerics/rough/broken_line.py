"""The broken line through a function's values, with errors from the roughness that the values show."""

import math

import numpy as np

from simtell_app.numerics.arrays import Floats

LEAST_POINTS = 3
# Nearer points count as one, so that no quotient by a gap overflows.
_LEAST_GAP = 1e-100
# Neighbouring gaps share values, so each carries only part of a degree of freedom.
_FREEDOM_PER_GAP = 0.6


def distinct_nodes(t: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The points sorted, without those that cannot be told from their left neighbour."""
    order = np.argsort(t, kind="stable")
    kept = order[np.diff(t[order], prepend=-np.inf) > _LEAST_GAP]
    return t[kept], values[kept]


def _student_factor(weight_sum: Floats, square_sum: Floats) -> Floats:
    """The variance ν/(ν - 2) of Student's t, for a variance estimated as a weighted sum over gaps."""
    freedom = np.maximum(_FREEDOM_PER_GAP * weight_sum**2 / np.maximum(square_sum, 1e-300), 3.0)
    return freedom / (freedom - 2)


class BrokenLine:
    """Linear interpolation on [0, 1] through at least three `distinct_nodes`, constant beyond them.

    In a gap the error is a Brownian bridge's, scaled by the roughness there.
    """

    def __init__(self, t: Floats, values: Floats) -> None:
        self._t, self._gaps = t, np.diff(t)
        # A power of two scales exactly, and keeps squares from overflowing or vanishing.
        self._unit = math.ldexp(0.5, math.frexp(np.abs(values).max() or 1.0)[1])
        self._y = values / self._unit
        squared_roughness, self._curvature = self._bends()
        reach = max(3, round(len(t) ** (1 / 3)))

        def around(per_gap: Floats) -> Floats:
            return np.convolve(per_gap, np.ones(2 * reach + 1))[reach:-reach]

        length = around(self._gaps)
        self._squared_roughness = around(squared_roughness * self._gaps) / length
        self._intensity = self._squared_roughness * _student_factor(length, around(self._gaps**2))

    def predict(self, t: Floats) -> tuple[Floats, Floats]:
        """The line at (m,) points of [0, 1], and the standard deviation of its error."""
        inside = np.clip(t, self._t[0], self._t[-1])
        gap = np.minimum(np.searchsorted(self._t, inside, side="right"), len(self._gaps)) - 1
        share = (inside - self._t[gap]) / self._gaps[gap]
        left, right = self._y[gap], self._y[gap + 1]
        mean = np.where(share < 1, left + share * (right - left), right)
        bridge = self._intensity[gap] * self._gaps[gap] * share * (1 - share)
        return self._unit * mean, self._unit * np.sqrt(bridge + self._variance_beyond(t))

    def integral(self) -> tuple[float, float]:
        """The trapezoid sum over [0, 1], and the root of its mean squared error.

        A gap h adds α²h³/12 to the variance. The errors f''h³/12 of a smooth curve do not cancel as those of
        a rough one do, so their sum is added as a bias.
        """
        t, y = self._t, self._y
        value = np.trapezoid(y, t) + y[0] * t[0] + y[-1] * (1 - t[-1])
        parts = self._squared_roughness * self._gaps**3 / 12
        weights = parts / (parts.max() or 1.0)
        variance = parts.sum() * _student_factor(weights.sum(), np.sum(weights**2))
        variance += (self._curvature @ self._gaps**3 / 12) ** 2
        variance += self._variance_beyond(np.array([0.0, 1.0])) @ np.array([t[0], 1 - t[-1]]) ** 2 / 3
        return self._unit * float(value), self._unit * math.sqrt(variance)

    def rms_error(self) -> float:
        """The root of the error's variance averaged over [0, 1]: the L2 error to expect."""
        ends = self._variance_beyond(np.array([0.0, 1.0])) @ np.array([self._t[0], 1 - self._t[-1]]) / 2
        return self._unit * math.sqrt(self._intensity @ self._gaps**2 / 6 + ends)

    def profile(self, cells: int) -> tuple[Floats, Floats]:
        """The midpoints of equal cells between the outermost nodes, and the rms roughness in each."""
        edges = np.linspace(self._t[0], self._t[-1], cells + 1)
        variation = np.concatenate([[0.0], np.cumsum(self._squared_roughness * self._gaps)])
        per_cell = np.maximum(np.diff(np.interp(edges, self._t, variation)), 0)
        return (edges[:-1] + edges[1:]) / 2, self._unit * np.sqrt(per_cell * cells / (edges[-1] - edges[0]))

    def _bends(self) -> tuple[Floats, Floats]:
        """α² and f'' in each gap, from the change of slope at its ends.

        Over steps a and b the slope changes with variance α²(1/a + 1/b), whatever the linear trend. The outer
        step is at least half the gap where there is room, so that each gap is judged at its own scale.
        """
        t, y, gaps = self._t, self._y, self._gaps
        start = np.arange(len(gaps))
        before = np.minimum(np.searchsorted(t, t[:-1] - gaps / 2, side="right"), start) - 1
        after = np.maximum(np.searchsorted(t, t[1:] + gaps / 2), start + 2)
        end, outer = np.stack([start, start + 1]), np.clip([before, after], 0, len(gaps))
        has_neighbour = end != outer
        step = np.where(has_neighbour, t[outer] - t[end], 1.0)
        change = np.where(has_neighbour, (y[outer] - y[end]) / step - np.diff(y) / gaps, 0.0)
        sides = has_neighbour.sum(axis=0)
        squared_roughness = np.sum(change**2 / (1 / gaps + 1 / np.abs(step)), axis=0) / sides
        return squared_roughness, np.sum(2 * np.sign(step) * change / (gaps + np.abs(step)), axis=0) / sides

    def _variance_beyond(self, t: Floats) -> Floats:
        """Past an outermost node: Brownian motion, and as much drift as the data show over that distance."""
        nearest = np.clip(t, self._t[0], self._t[-1])
        drift = np.interp(2 * nearest - t, self._t, self._y) - np.interp(nearest, self._t, self._y)
        distance = np.abs(t - nearest)
        drift *= np.maximum(distance / (self._t[-1] - self._t[0]), 1)
        return np.where(t < nearest, self._intensity[0], self._intensity[-1]) * distance + drift**2
