"""One parameter as numbers.

A *code* is the level's index on a discrete axis, and the value itself on a continuous one. A value between two
levels has a fractional code, and a value outside the range has a code outside the range of codes.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from simtell_app.numerics.arrays import Floats


@dataclass(frozen=True)
class Axis:
    """`levels` is None on a continuous axis.

    Levels run evenly from `low` to `high`, unless `table` lists their values. With `log`, distance is measured on
    a log scale, and the levels are evenly spaced on that scale too unless they are `whole` numbers.
    An axis of labels has the values 0, 1, ...; `ordered` is false if it is a category.
    """

    low: float
    high: float
    levels: int | None = None
    log: bool = False
    table: tuple[float, ...] | None = None
    ordered: bool = True
    whole: bool = False

    @property
    def continuous(self) -> bool:
        return self.levels is None

    @property
    def geometric(self) -> bool:
        """Whether each level is a constant multiple of the one before."""
        return self.log and not self.whole and (self.levels or 0) > 1

    @property
    def step(self) -> float | None:
        """The value that one unit of code adds, or None if that varies along the axis."""
        if self.levels is None:
            return 1.0
        if self.levels == 1:
            return self._span
        if self.table is not None or self.geometric:
            return None
        return (self.high - self.low) / (self.levels - 1)

    def values(self, codes: ArrayLike) -> Floats:
        """The values, in the user's units, that the codes stand for."""
        codes = np.asarray(codes, dtype=float)
        if self.levels is None:
            return codes
        if (step := self.step) is not None:
            return self.low + codes * step
        if self.table is None:
            return self._from_scale(codes / (self.levels - 1))
        table = np.asarray(self.table)
        nearest = np.clip(np.round(codes), 0, self.levels - 1).astype(np.int64)
        below = np.clip(np.floor(codes), 0, self.levels - 2).astype(np.int64)
        return np.asarray(table[nearest] + (codes - nearest) * np.diff(table)[below])

    def nearest(self, values: ArrayLike) -> Floats:
        """The codes of the levels nearest to `values`; on a continuous axis, the nearest values in the range."""
        values = np.clip(np.asarray(values, dtype=float), self.low, self.high)
        if self.levels is None:
            return values
        if (step := self.step) is not None:
            return np.round((values - self.low) / step)
        if self.table is None:
            return np.round(self._to_scale(values) * (self.levels - 1))
        order = np.argsort(self.table)
        rising = np.asarray(self.table)[order]
        return order[np.searchsorted((rising[1:] + rising[:-1]) / 2, values)].astype(float)

    def to_unit(self, codes: ArrayLike) -> Floats:
        """Codes to the coordinate that models use: 0 at the first level and 1 at the last, on the axis's scale."""
        if self.levels is None or self._log_of_whole:
            return self._to_scale(self.values(codes))
        return np.asarray(codes, dtype=float) / max(self.levels - 1, 1)

    def codes_at(self, unit: ArrayLike) -> Floats:
        """The inverse of `to_unit`, which neither rounds nor clips."""
        unit = np.asarray(unit, dtype=float)
        if self.levels is None:
            return self._from_scale(unit)
        if self._log_of_whole:
            return (self._from_scale(unit) - self.low) * (self.levels - 1) / self._span
        return unit * max(self.levels - 1, 1)

    def from_unit(self, unit: ArrayLike) -> Floats:
        """[0, 1] to codes of levels, giving each its share of the axis's scale. It undoes `to_unit` on levels."""
        unit = np.clip(np.asarray(unit, dtype=float), 0.0, 1.0)
        if self.levels is None:
            return np.clip(self._from_scale(unit), self.low, self.high)
        if self._log_of_whole:
            return np.round(self.codes_at(unit))
        return np.minimum(np.floor(unit * self.levels), self.levels - 1)

    @property
    def _log_of_whole(self) -> bool:
        return self.log and self.whole and self.high > self.low

    @property
    def _span(self) -> float:
        """A fixed parameter has no range by which to measure other values, so its own size serves."""
        return self.high - self.low or abs(self.low) or 1.0

    def _to_scale(self, values: Floats) -> Floats:
        if self.log and self.high > self.low:
            return (np.log(values) - math.log(self.low)) / (math.log(self.high) - math.log(self.low))
        return (values - self.low) / self._span

    def _from_scale(self, unit: Floats) -> Floats:
        if self.high == self.low:
            return self.low + unit * self._span
        if self.log:
            values = np.exp((1 - unit) * math.log(self.low) + unit * math.log(self.high))
            values = np.where(unit == 0, self.low, np.where(unit == 1, self.high, values))
        else:
            values = (1 - unit) * self.low + unit * self.high
        return np.where((unit >= 0) & (unit <= 1), np.clip(values, self.low, self.high), values)
