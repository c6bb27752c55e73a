"""A box of axes, cut by linear constraints and by other conditions. A point is a row of codes (see `Axis`)."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from simtell_app.numerics.arrays import Bools, Floats, Ints
from simtell_app.numerics.space.axis import Axis

# Rounding in a sum such as 0.1 + 0.2 must not push a point over a bound that it lies on.
RELATIVE_SLACK = 1e-13
_ROWS_AT_ONCE = 2**16


class Condition(Protocol):
    """A constraint that is not linear, on the `axes` that it names. It is `exact` if it may hold on a surface only."""

    axes: tuple[int, ...]
    exact: bool

    def excess(self, values: Floats) -> Floats:
        """(m, d) values to (m,): at most 0 where the condition holds, and NaN where it is undefined."""

    def gradient(self, values: Floats) -> Floats:
        """(m, d): the slopes of `excess`, all finite."""

    def branch(self, rng: np.random.Generator) -> "Condition":
        """A condition that implies this one: wherever there are alternatives, one of them at random."""


def strides_of(shape: Sequence[int]) -> Ints:
    """What one step on each axis adds to a flat index, last axis fastest."""
    return np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))], dtype=np.int64)


def codes_of(flat: ArrayLike, shape: Sequence[int]) -> Ints:
    """(m,) flat indices to (m, d) levels. Unlike `numpy.unravel_index`, it takes any number of axes."""
    return np.asarray(flat, dtype=np.int64)[:, None] // strides_of(shape) % np.array(shape)


class Space:
    """The points x of the axes' box with `lower <= coefficients @ values(x) <= upper` that meet the `conditions`.

    `lower` and `upper` allow for rounding, and `bounds` has them as they were given. `continuous`, `ordered`,
    `first` and `last` have an entry per axis; the last two are the ends of its range of codes.
    """

    def __init__(
        self,
        axes: Sequence[Axis],
        coefficients: ArrayLike = (),
        lower: ArrayLike = (),
        upper: ArrayLike = (),
        conditions: Sequence[Condition] = (),
    ) -> None:
        self.axes, self.conditions = tuple(axes), tuple(conditions)
        self.coefficients = np.asarray(coefficients, dtype=float).reshape(-1, len(self.axes))
        largest_sums = np.abs(self.coefficients) @ [max(abs(axis.low), abs(axis.high)) for axis in self.axes]
        self.bounds = np.array([lower, upper], dtype=float)
        self.lower = self.bounds[0] - RELATIVE_SLACK * largest_sums
        self.upper = self.bounds[1] + RELATIVE_SLACK * largest_sums
        self.continuous = np.array([axis.continuous for axis in self.axes])
        self.ordered = np.array([axis.ordered for axis in self.axes])
        self.first = np.array([0 if axis.levels else axis.low for axis in self.axes], dtype=float)
        self.last = np.array([axis.levels - 1 if axis.levels else axis.high for axis in self.axes], float)
        self._offsets = np.array([axis.low if axis.levels else 0 for axis in self.axes], dtype=float)
        self._steps = np.array([axis.step or 1.0 for axis in self.axes])
        self._uneven = [(index, axis) for index, axis in enumerate(self.axes) if axis.step is None]

    @property
    def dimension(self) -> int:
        return len(self.axes)

    @property
    def constrained(self) -> bool:
        return len(self.coefficients) + len(self.conditions) > 0

    @property
    def discrete(self) -> bool:
        return not self.continuous.any()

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
        codes = self._rows(codes)
        values = self._offsets + codes * self._steps
        for index, axis in self._uneven:
            values[:, index] = axis.values(codes[:, index])
        return values

    def nearest(self, values: Floats) -> Floats:
        """(m, d) values to the codes of the nearest points of the box, feasible or not."""
        codes = (values - self._offsets) / self._steps
        for index, axis in self._uneven:
            codes[:, index] = axis.nearest(values[:, index])
        return np.clip(np.where(self.continuous, codes, np.round(codes)), self.first, self.last) + 0.0

    def to_unit(self, codes: ArrayLike) -> Floats:
        """(m, d) codes to the coordinates that models use. The box is the unit cube, and `log` is respected."""
        return np.column_stack([axis.to_unit(column) for axis, column in self._columns(codes)])

    def codes_at(self, unit: ArrayLike) -> Floats:
        """The inverse of `to_unit`. The codes may lie between levels or outside the box."""
        return np.column_stack([axis.codes_at(column) for axis, column in self._columns(unit)])

    def from_unit(self, unit: ArrayLike) -> Floats:
        """The unit cube to points of the box, feasible or not. Even coordinates give evenly spread points."""
        return np.column_stack([axis.from_unit(column) for axis, column in self._columns(unit)])

    def excess(self, values: Floats) -> Floats:
        """(m, linear constraints + conditions), of values: at most 0 where one holds, NaN where it is undefined."""
        sums = values @ self.coefficients.T
        linear = np.maximum(self.lower - sums, sums - self.upper)
        return np.column_stack([linear, *(condition.excess(values) for condition in self.conditions)])

    def violations(self, codes: ArrayLike) -> Bools:
        """(m, linear constraints + conditions): which of them each point breaks."""
        return ~(self.excess(self.values(codes)) <= 0)

    def feasible(self, codes: ArrayLike) -> Bools:
        """(m,): which points meet every constraint. Ranges and levels are not checked."""
        codes = self._rows(codes)
        feasible = np.ones(len(codes), dtype=bool)
        for start in range(0, len(codes) * self.constrained, _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            feasible[rows] = ~self.violations(codes[rows]).any(axis=1)
        return feasible

    def askable(self, codes: ArrayLike) -> Bools:
        """(m,): which points a study may hand out, being on levels, within the ranges and feasible."""
        codes = self._rows(codes)
        in_box = (codes >= self.first) & (codes <= self.last) & (self.continuous | (codes == np.round(codes)))
        return np.asarray(in_box.all(axis=1) & self.feasible(codes))

    def mask(self) -> Bools:
        """`feasible` for the whole box, flat, last axis fastest. Check `box_size` first."""
        feasible = np.ones(self.box_size, dtype=bool)
        for weights, lower, upper in zip(self.coefficients, self.lower, self.upper, strict=True):
            sums = np.zeros(1)
            for axis, levels, weight in zip(self.axes, self.shape, weights, strict=True):
                sums = np.add.outer(sums, weight * axis.values(np.arange(levels))).ravel()
            feasible &= (sums >= lower) & (sums <= upper)
        for start in range(0, self.box_size if self.conditions else 0, _ROWS_AT_ONCE):
            flat = start + np.flatnonzero(feasible[start : start + _ROWS_AT_ONCE])
            feasible[flat] = self.feasible(codes_of(flat, self.shape))
        return feasible

    def _rows(self, rows: ArrayLike) -> Floats:
        return np.asarray(rows, dtype=float).reshape(-1, self.dimension)

    def _columns(self, rows: ArrayLike) -> list[tuple[Axis, Floats]]:
        return list(zip(self.axes, self._rows(rows).T, strict=True))
