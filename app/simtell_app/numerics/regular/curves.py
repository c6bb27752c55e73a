"""Piecewise smooth functions of one variable, with their derivatives."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial import polynomial
from scipy.interpolate import BSpline, make_interp_spline

from simtell_app.numerics.arrays import Floats

_ROUNDING = 16 * np.finfo(float).eps
# How far a spline may leave the broken line, as a share of the table's range. A step makes it swing by 0.1 or more.
_LARGEST_SWING = 0.05


@dataclass(frozen=True)
class Curve:
    """`derivative(t, k)` is the k-th derivative at an array of any shape. It is smooth between the `knots`."""

    derivative: Callable[[Floats, int], Floats]
    knots: Floats = field(default_factory=lambda: np.empty(0))

    def __call__(self, t: Floats) -> Floats:
        return self.derivative(t, 0)

    def jet(self, t: Floats, order: int) -> list[Floats]:
        """The derivatives 0, ..., `order`."""
        return [self.derivative(t, k) for k in range(order + 1)]


def polynomial_curve(coefficients: Floats) -> Curve:
    return Curve(lambda t, k: np.asarray(polynomial.polyval(t, polynomial.polyder(coefficients, k)), float))


def spline_curve(x: Floats, y: Floats, degree: int) -> Curve:
    """The interpolating spline, of lower degree if the table is too short."""
    spline = _thinnest_spline(x, y, degree)
    return Curve(lambda t, k: spline(t, k), np.unique(spline.t))


def broken_line(x: Floats, y: Floats, spline_degree: int | None = None) -> Curve:
    """Linear between the rows and constant beyond, so that it keeps the table's sign.

    With a `spline_degree`, a table that samples a smooth function has the derivatives of its interpolating spline.
    Around a step or a corner that spline swings wildly, so such a table keeps the slopes of its own lines.
    """
    spline = make_interp_spline(x, y, k=1)
    if spline_degree is not None:
        smooth, middles = _thinnest_spline(x, y, spline_degree), (x[:-1] + x[1:]) / 2
        if np.abs(smooth(middles) - spline(middles)).max() <= _LARGEST_SWING * np.ptp(y):
            spline = smooth

    def derivative(t: Floats, k: int) -> Floats:
        if k == 0:
            return np.interp(t, x, y)
        return np.where((t < x[0]) | (t > x[-1]), 0.0, spline(t, k))

    return Curve(derivative, x)


def _thinnest_spline(x: Floats, y: Floats, degree: int) -> BSpline:
    """The spline through as few rows as reproduce the whole table to rounding.

    A k-th derivative magnifies rounding by spacing^-k, so through every row of a fine table it would be noise.
    A table of a polynomial of low degree gets that degree, so that its higher derivatives are exactly zero.
    """
    degree = min(degree, len(x) - 1)
    count = 2
    while count < len(x):
        rows = np.linspace(0, len(x) - 1, count).round().astype(int)
        spline = make_interp_spline(x[rows], y[rows], k=min(degree, count - 1))
        if np.abs(spline(x) - y).max() <= _ROUNDING * np.abs(y).max():
            return spline
        count += 1 if count <= degree else count // 2
    return make_interp_spline(x, y, k=degree)
