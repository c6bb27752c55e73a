"""Points that miss a bound or a linear constraint only because a file shows few digits."""

from decimal import Decimal

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.space import Space

_SINGLE_PRECISION = 2.0**-23
# Rounding is believed up to this share of a row's numbers: 0.33 may be a third, but 0.3 is 0.3.
_COARSEST = 0.02
_SWEEPS = 30


def half_a_digit(number: float) -> float:
    """Infinite for a whole number, which shows nothing of how the file rounds."""
    return 0.5 * 10.0 ** int(Decimal(repr(number)).as_tuple().exponent) if number % 1 else np.inf


def is_rounded(number: float, exact: float) -> bool:
    """Whether `number` is `exact` with its last digits left off, and at least three kept."""
    error = half_a_digit(number)
    return abs(number - exact) < error <= abs(exact) / 200


def onto_constraints(values: Floats, floats: list[int], space: Space) -> Floats:
    """(m, d) values, with the axes `floats` moved within their rounding until the linear constraints hold.

    Each broken constraint is projected on in turn (Kaczmarz's method), in the metric of the rounding errors.
    The caller checks which rows have arrived.
    """
    written = values[:, floats]
    distinct, places = np.unique(written, return_inverse=True)
    digits = np.array([half_a_digit(number) for number in distinct.tolist()])[places].reshape(written.shape)
    # Programs drop trailing zeros, so a column is as exact as its longest number. Zero is taken at its word.
    digits = np.broadcast_to(digits.min(axis=0), written.shape)
    believed = digits <= _COARSEST * np.abs(written).max(axis=1, keepdims=True)
    slack = np.zeros_like(values)
    slack[:, floats] = np.where(believed & (written != 0), 0.99 * digits, 0) + _SINGLE_PRECISION * np.abs(
        written
    )
    least = np.maximum(values - slack, [axis.low for axis in space.axes])
    most = np.minimum(values + slack, [axis.high for axis in space.axes])
    moved = values.copy()
    for _ in range(_SWEEPS):
        before = moved.copy()
        for weights, lower, upper in zip(space.coefficients, *space.bounds, strict=True):
            sums = moved @ weights
            misses = np.clip(sums, lower, upper) - sums
            has_room = np.where(np.outer(misses, weights) > 0, moved < most, moved > least)
            direction = has_room * slack * np.sign(weights)
            reach = direction @ weights
            step = np.divide(misses, reach, out=np.zeros_like(misses), where=reach > 0)
            moved = np.where(slack > 0, np.clip(moved + step[:, None] * direction, least, most), moved)
        if np.array_equal(moved, before):
            break
    return moved
