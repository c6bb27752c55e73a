"""Variance-based sensitivity of a function over a space's feasible points, all equally likely.

The main index of axis i is Var(E[f | x_i]) / Var(f), and its total index is E[Var(f | the other axes)] / Var(f)
(Sobol', 2001). Under constraints the axes depend on one another, and the same definitions are taken over the
feasible region (Kucherenko, Klymenko and Shah, 2017).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from simtell_app.numerics.arrays import Floats, Ints, weighted_counts
from simtell_app.numerics.space import Space
from simtell_app.numerics.space.listing import list_feasible
from simtell_app.numerics.space.moves import Mover
from simtell_app.numerics.space.region import codes_of
from simtell_app.numerics.space.sampling import quick_sample

CURVE_POINTS = 21

_SAMPLE = 8192
# Evaluations for all the total indices, and for all the curves. Each axis gets at least the rows named.
_TOTALS_BUDGET, _TOTAL_ROWS = 24_000, 512
_CURVES_BUDGET, _CURVE_ROWS = 16_000, 16
# Grouping a smooth effect with two periods into this many slices hides about 1% of its variance.
_SLICES = 32
_REDRAWS = 48
_LARGEST_LISTING = 1_000_000


@dataclass(frozen=True)
class AxisEffect:
    """The average of the function is `means` at `codes`. An axis is `tied` if it can seldom move alone."""

    main: float
    total: float
    codes: Floats
    means: Floats
    tied: bool


class Sensitivity:
    """`function` takes (m, d) askable codes. A space of few points is weighed whole, and any other is sampled."""

    def __init__(self, space: Space, function: Callable[[Floats], Floats], rng: np.random.Generator) -> None:
        self._space, self._function, self._rng = space, function, rng
        flat = list_feasible(space, _LARGEST_LISTING) if space.discrete else None
        unit = qmc.Sobol(2 * space.dimension, rng=rng).random(_SAMPLE)
        self._redrawn = space.from_unit(unit[:, space.dimension :])
        self.points = space.from_unit(unit[:, : space.dimension])
        self.exact = flat is not None and len(flat) <= _SAMPLE
        if flat is not None and (self.exact or space.constrained):
            chosen = rng.choice(flat, min(len(flat), _SAMPLE), replace=False)
            self.points = codes_of(chosen, space.shape).astype(float)
        elif space.constrained:
            self.points = quick_sample(space, _SAMPLE, rng)
        values = function(self.points)
        self.mean = float(values.mean())
        # Scaled first, so that squares neither overflow nor vanish.
        size = float(np.abs(values - self.mean).max())
        flat_function = size <= 1e-12 * abs(self.mean)
        self.std = 0.0 if flat_function else size * float(np.std((values - self.mean) / size))
        self._scores = self._standardised(values)
        named = {axis for condition in space.conditions for axis in condition.axes}
        self._bound = named | set(np.flatnonzero(space.coefficients.any(axis=0)).tolist())

    def effect(self, axis: int) -> AxisEffect:
        total, tied = self._total(axis)
        main = self._explained(self._slices(axis, _SAMPLE if self.exact else _SLICES))
        if axis in self._bound:
            return AxisEffect(main, total, *self._conditional_curve(axis), tied)
        return AxisEffect(min(main, total), total, *self._partial_curve(axis), tied)

    def _standardised(self, values: Floats) -> Floats:
        return (values - self.mean) / self.std if self.std else np.zeros_like(values)

    def _slices(self, axis: int, count: int) -> Ints:
        """Each point's group: its level, or its slice if there are over `count` levels."""
        levels, groups, sizes = np.unique(self.points[:, axis], return_inverse=True, return_counts=True)
        if len(levels) <= count or not self._space.ordered[axis]:
            return groups
        slice_of_level = (np.cumsum(sizes) - sizes) * count // len(groups)
        return np.unique(slice_of_level, return_inverse=True)[1][groups]

    def _explained(self, groups: Ints) -> float:
        """The share of the variance that lies between groups, less what chance alone puts there in a sample."""
        sizes = np.bincount(groups)
        share = float((weighted_counts(groups, self._scores) ** 2 / sizes).sum() / len(groups))
        if not self.exact:
            share -= (1 - share) * (len(sizes) - 1) / max(len(groups) - len(sizes), 1)
        return min(max(share, 0.0), 1.0)

    def _total(self, axis: int) -> tuple[float, bool]:
        """By Jansen's (1999) formula: half the mean square of the change when only this axis is drawn anew."""
        space, column = self._space, self.points[:, axis]
        if not self.std or column.min() == column.max():
            return 0.0, False
        if self.exact:
            others = np.where(np.arange(space.dimension) == axis, 0.0, self.points)
            lines = np.unique(others, axis=0, return_inverse=True)[1].ravel()
            if lines.max() + 1 < len(lines):
                return round(1 - self._explained(lines), 12), False
        count = max(2 ** int(math.log2(_TOTALS_BUDGET / space.dimension)), _TOTAL_ROWS)
        rows = np.arange(min(count, _SAMPLE)) % len(self.points)
        moved = self.points[rows]
        tied = axis in self._bound and (self.exact or not self._redraw(moved, axis))
        if tied:
            moved[:, axis] = self._rng.choice(column, len(rows))
            moved, askable = Mover(space).place(moved, self._rng)
            rows, moved = rows[askable], moved[askable]
        elif axis not in self._bound:
            moved[:, axis] = self._redrawn[: len(rows), axis]
        if not len(rows):
            return 0.0, tied
        changes = self._standardised(self._function(moved)) - self._scores[rows]
        return min(round(float(np.mean(changes**2)) / 2, 12), 1.0), tied

    def _redraw(self, points: Floats, axis: int) -> bool:
        """Draw the axis anew, in place, among the values that the others allow. False if few points can move."""
        line, column, before = self._space.axes[axis], self.points[:, axis], points[:, axis].copy()
        # Only the values that feasible points take are tried, which in a thin region is far fewer.
        ends = line.to_unit([column.min(), column.max()]) + np.array([-1, 1]) / (line.levels or np.inf)
        low, high = np.clip(ends, 0, 1)
        waiting = np.arange(len(points))
        for _ in range(_REDRAWS):
            tried = points[waiting]
            tried[:, axis] = line.from_unit(self._rng.uniform(low, high, len(waiting)))
            feasible = self._space.feasible(tried)
            points[waiting[feasible]] = tried[feasible]
            waiting = waiting[~feasible]
        return bool(len(waiting) < len(points) / 2 and (points[:, axis] != before).any())

    def _partial_curve(self, axis: int) -> tuple[Floats, Floats]:
        """The same points are moved along the axis, so that an axis with no effect has a curve that is flat."""
        line = self._space.axes[axis]
        few = (line.levels or math.inf) <= CURVE_POINTS
        unit = np.linspace(0, 1, CURVE_POINTS)
        codes = np.arange(float(line.levels or 0)) if few else np.unique(line.from_unit(unit))
        if self.exact:
            levels = self.points[:, axis].astype(np.int64)
            scores = weighted_counts(levels, self._scores) / np.bincount(levels)
            return codes, self.mean + self.std * scores[codes.astype(np.int64)]
        count = max(2 ** int(math.log2(_CURVES_BUDGET / self._space.dimension / CURVE_POINTS)), _CURVE_ROWS)
        moved = np.tile(self.points[:count], (len(codes), 1))
        moved[:, axis] = np.repeat(codes, count)
        # The few points are off the average of all by about as much wherever they are moved.
        offset = self.std * self._scores[:count].mean()
        return codes, self._function(moved).reshape(-1, count).mean(axis=1) - offset

    def _conditional_curve(self, axis: int) -> tuple[Floats, Floats]:
        """The average over the feasible points in each slice of the axis, placed at the slice's median."""
        groups = self._slices(axis, CURVE_POINTS)
        sizes = np.bincount(groups)
        codes = np.sort(self.points[:, axis])[np.cumsum(sizes) - (sizes + 1) // 2]
        means = self.mean + self.std * weighted_counts(groups, self._scores) / sizes
        shown = np.unique(np.linspace(0, len(sizes) - 1, CURVE_POINTS).round().astype(np.int64))
        return codes[shown], means[shown]
