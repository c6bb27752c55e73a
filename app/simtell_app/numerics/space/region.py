"""A box of axes cut by linear constraints.

A point is a row of *codes*: the level's index on a discrete axis, the value itself on a continuous one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from simtell_app.numerics.arrays import Bools, Floats

# Rounding in a sum such as 0.1 + 0.2 must not push a point over a bound that it lies on.
_RELATIVE_SLACK = 1e-13


@dataclass(frozen=True)
class Axis:
    """One parameter. `levels` is None on a continuous axis.

    Levels run evenly from `low` to `high`, on a log scale if `log`, unless `table` lists their values.
    An axis of labels has the values 0, 1, ...; `ordered` is false if it is a category.
    """

    low: float
    high: float
    levels: int | None = None
    log: bool = False
    table: tuple[float, ...] | None = None
    ordered: bool = True

    def values(self, codes: ArrayLike) -> Floats:
        """The values, in the user's units, that the codes stand for."""
        codes = np.asarray(codes, dtype=float)
        if self.levels is None:
            return codes
        if self.table is not None:
            return np.asarray(self.table)[codes.astype(np.int64)]
        steps = max(self.levels - 1, 1)
        if self.log:
            return self._from_scale(codes / steps)
        return self.low + codes * ((self.high - self.low) / steps)

    def to_unit(self, codes: ArrayLike) -> Floats:
        """Codes to [0, 1]: levels evenly by index, continuous values on the axis's own scale."""
        codes = np.asarray(codes, dtype=float)
        if self.levels is not None:
            return codes / max(self.levels - 1, 1)
        if self.high == self.low:
            return np.zeros_like(codes)
        if self.log:
            return (np.log(codes) - math.log(self.low)) / (math.log(self.high) - math.log(self.low))
        return (codes - self.low) / (self.high - self.low)

    def from_unit(self, unit: ArrayLike) -> Floats:
        """[0, 1] to codes, giving every level an equal share. It undoes `to_unit`."""
        unit = np.clip(np.asarray(unit, dtype=float), 0.0, 1.0)
        if self.levels is None:
            return self._from_scale(unit)
        return np.minimum(np.floor(unit * self.levels), self.levels - 1)

    def _from_scale(self, unit: Floats) -> Floats:
        if self.log:
            values = np.exp((1 - unit) * math.log(self.low) + unit * math.log(self.high))
        else:
            values = (1 - unit) * self.low + unit * self.high
        return np.clip(values, self.low, self.high)


class Space:
    """The points x of the axes' box with `lower <= coefficients @ values(x) <= upper`."""

    def __init__(
        self,
        axes: Sequence[Axis],
        coefficients: ArrayLike = (),
        lower: ArrayLike = (),
        upper: ArrayLike = (),
    ) -> None:
        self.axes = tuple(axes)
        self.coefficients = np.asarray(coefficients, dtype=float).reshape(-1, len(self.axes))
        largest_sums = np.abs(self.coefficients) @ [max(abs(axis.low), abs(axis.high)) for axis in self.axes]
        self.lower = np.asarray(lower, dtype=float) - _RELATIVE_SLACK * largest_sums
        self.upper = np.asarray(upper, dtype=float) + _RELATIVE_SLACK * largest_sums

    @property
    def dimension(self) -> int:
        return len(self.axes)

    @property
    def constrained(self) -> bool:
        return len(self.coefficients) > 0

    @property
    def discrete(self) -> bool:
        return all(axis.levels is not None for axis in self.axes)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """Levels per axis, of a discrete space."""
        if not self.discrete:
            raise ValueError("A space with a continuous axis has no shape.")
        return tuple(axis.levels or 0 for axis in self.axes)

    @property
    def box_size(self) -> int:
        """Points in the box of a discrete space, feasible or not. It can exceed 2**64."""
        return math.prod(self.shape)

    def values(self, codes: ArrayLike) -> Floats:
        """(m, d) codes to (m, d) values in the user's units."""
        return np.column_stack([axis.values(column) for axis, column in self._columns(codes)])

    def to_unit(self, codes: ArrayLike) -> Floats:
        return np.column_stack([axis.to_unit(column) for axis, column in self._columns(codes)])

    def from_unit(self, unit: ArrayLike) -> Floats:
        return np.column_stack([axis.from_unit(column) for axis, column in self._columns(unit)])

    def violations(self, codes: ArrayLike) -> Bools:
        """(m, constraints): which constraints each point of the box breaks."""
        values = self.values(codes)
        # Summed axis by axis, as in `mask`, so that both round alike.
        sums = np.zeros((len(values), len(self.coefficients)))
        for column, weights in zip(values.T, self.coefficients.T, strict=True):
            sums += np.outer(column, weights)
        return (sums < self.lower) | (sums > self.upper)

    def feasible(self, codes: ArrayLike) -> Bools:
        """(m,): which points of the box meet every constraint."""
        return ~np.any(self.violations(codes), axis=1)

    def mask(self) -> Bools:
        """`feasible` for the whole box, flat, last axis fastest. Check `box_size` first."""
        feasible = np.ones(self.box_size, dtype=bool)
        for weights, lower, upper in zip(self.coefficients, self.lower, self.upper, strict=True):
            sums = np.zeros(1)
            for axis, levels, weight in zip(self.axes, self.shape, weights, strict=True):
                sums = np.add.outer(sums, weight * axis.values(np.arange(levels))).ravel()
            feasible &= (sums >= lower) & (sums <= upper)
        return feasible

    def _columns(self, rows: ArrayLike) -> list[tuple[Axis, Floats]]:
        return list(zip(self.axes, np.asarray(rows, dtype=float).reshape(-1, self.dimension).T, strict=True))
