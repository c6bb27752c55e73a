"""Functions of one variable, from their statement in a request."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import polynomial

from simtell_app.numerics.arrays import Floats
from simtell_app.schemas.functions import FunctionSpec, Polynomial, Table


def as_function(spec: FunctionSpec) -> Callable[[Floats], Floats]:
    """A callable on arrays of any shape. A table is linear between its rows and constant beyond them."""
    if isinstance(spec, Table):
        x, y = np.array(spec.x), np.array(spec.y)
        return lambda t: np.interp(t, x, y)
    coefficients = coefficients_of(spec)
    return lambda t: np.asarray(polynomial.polyval(t, coefficients), dtype=float)


def coefficients_of(spec: float | Polynomial) -> Floats:
    """c0, c1, ..., without trailing zeros."""
    return polynomial.polytrim(
        np.array(spec.polynomial if isinstance(spec, Polynomial) else [spec], dtype=float)
    )


def extremes(spec: FunctionSpec, low: float, high: float) -> tuple[float, float]:
    """The least and the greatest value on [low, high]. They are not finite if a polynomial overflows there."""
    with np.errstate(all="ignore"):
        turns = np.array(spec.x) if isinstance(spec, Table) else _turning_points(spec, low, high)
        values = as_function(spec)(np.clip(np.append(turns, [low, high]), low, high))
    return float(values.min()), float(values.max())


def _turning_points(spec: float | Polynomial, low: float, high: float) -> Floats:
    """Points that include the roots of the derivative in [low, high]."""
    degree = len(coefficients_of(spec)) - 1
    grid = np.linspace(low, high, 257)
    if degree < 2 or high <= low or not np.isfinite(as_function(spec)(grid)).all():
        return grid
    # In the interval's own Chebyshev basis the roots are well conditioned, however the coefficients are scaled.
    series = np.polynomial.Chebyshev.interpolate(as_function(spec), degree, domain=[low, high])
    if not np.isfinite(series.coef).all() or not series.coef.any():
        return grid
    return np.append(grid, (series / np.abs(series.coef).max()).trim(1e-14).deriv().roots().real)
