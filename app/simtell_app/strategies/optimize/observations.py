"""One output's results, as a model takes them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simtell_app.numerics.arrays import Bools, Floats, Ints
from simtell_app.strategies.dataset import Dataset
from simtell_app.strategies.optimize import constants
from simtell_app.strategies.optimize.aims import Aim
from simtell_app.strategies.optimize.seed_groups import group_key

# Relative to an output's size, differences below this come from the order of a sum.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Rows:
    """The means that enter the posterior. Each has `n` outputs at one `point`, on the seeds of one `group`."""

    point: Ints
    n: Floats
    mean: Floats
    group: Floats


@dataclass(frozen=True, eq=False)
class Observations:
    """Signed statistics by point. The `penalised` points are kept apart, with their `penalties`.

    `batches` has a row for each result if seeds are shared. `exact` says that the output has no noise.
    """

    aim: Aim
    points: Floats
    n: Floats
    mean: Floats
    squares: Floats
    exact: bool
    penalised: Floats
    penalties: Floats
    batches: Rows | None

    @property
    def degrees(self) -> float:
        return float((self.n - 1).sum())

    @property
    def independent(self) -> float:
        """The repeats, or with shared seeds the different seeds."""
        if self.batches is None:
            return self.degrees
        return float(self.batches.n[np.unique(self.batches.group, return_index=True)[1]].sum())

    @cached_property
    def unit(self) -> float:
        """The scale of the outputs, which is never zero."""
        noise = math.sqrt(self.squares.sum() / max(self.degrees, 1))
        size = float(np.abs(self.mean).max())
        return max(float(np.ptp(self.mean)), noise) or max(self.aim.tolerance, 1e-9 * size) or 1.0

    def subset(self, count: int, distances: Floats) -> "Observations":
        """The `count` points that matter most, given their `distances` from the answer, and some of all others."""
        total = len(self.mean)
        if total <= count:
            return self
        chance = np.random.default_rng(0).random(total)
        # Choosing many points by their own low means would keep the lucky ones and lose the unlucky.
        orders = [
            (distances, 3),
            (chance, 3),
            (chance / 2 - self.n, 4),
            (-np.arange(total), 6),
            (self.mean, 16),
        ]
        places = np.min([np.argsort(np.argsort(key, kind="stable")) * cost for key, cost in orders], axis=0)
        return self.only(places.argsort(kind="stable").argsort() < count)

    def only(self, kept: Bools) -> "Observations":
        batches = self.batches
        if batches is not None:
            own = kept[batches.point]
            renumbered = (np.cumsum(kept) - 1)[batches.point[own]]
            batches = Rows(renumbered, batches.n[own], batches.mean[own], batches.group[own])
        parts = {name: getattr(self, name)[kept] for name in ("points", "n", "mean", "squares")}
        return replace(self, **parts, batches=batches)

    def rows(self, most: int = 0) -> Rows:
        """A row per point; and while there is room in `most` rows, one per result, the newest first."""
        count, batches = len(self.mean), self.batches
        if batches is None or most <= count:
            return Rows(np.arange(count), self.n, self.mean, -1 - np.arange(count, dtype=float))
        firsts = np.unique(batches.point, return_index=True)[1]
        pooled = np.setdiff1d(np.arange(len(batches.point)), firsts)[: max(len(batches.point) - most, 0)]
        # The oldest results that find no room join their point's first, which then shares no seeds.
        row = np.arange(len(batches.point))
        row[pooled] = firsts[batches.point[pooled]]
        kept, row, merged = np.unique(row, return_inverse=True, return_counts=True)
        n = np.bincount(row, batches.n).astype(float)
        groups = np.where((merged > 1) | (batches.group[kept] < 0), -1.0 - kept, batches.group[kept])
        means = np.bincount(row, batches.n / n[row] * batches.mean).astype(float)
        return Rows(batches.point[kept], n, means, groups)


def observe(data: Dataset, aim: Aim, *, deterministic: bool, seeded: bool, plain: bool) -> Observations:
    """`deterministic` is the user's word. In a `plain` search nothing that is far worse can be of use."""
    mean, n = aim.sign * data.mean, data.n.copy()
    squares = np.where(np.sqrt(data.squares / n) > _ROUNDING * np.abs(mean), data.squares, 0.0)
    cliff = _cliff(mean, plain, aim.is_objective and not plain)
    penalised = (mean >= cliff) & (aim.is_objective or cliff > aim.ceiling)
    exact = not squares.any() and (deterministic or _repeats_agree(mean[~penalised], n[~penalised]))
    batches = None
    if seeded and not exact:
        table = [(data.row_of[each.point], each.n, each.mean, group_key(each.seeds)) for each in data.batches]
        point, counts, means, groups = np.array(table, dtype=float).T
        batches = Rows(point.astype(np.int64), counts, aim.sign * means, groups)
    points = data.points.copy()
    whole = Observations(aim, points, n, mean, squares, exact, points[penalised], mean[penalised], batches)
    return whole.only(~penalised) if penalised.any() else whole


def on_a_floor(means: Floats) -> Bools:
    """Which means are zero, or tie at either end. An output can be exact there and noisy elsewhere."""
    ends = [means == means.min(), means == means.max()]
    return np.any([end & (end.sum() > 1) for end in ends], axis=0) | (means == 0)


def _repeats_agree(means: Floats, n: Floats) -> bool:
    """Whether the repeats, which all tied, are unlikely to have done so by luck, as counts and shares often do."""
    values, inverse, ties = np.unique(means, return_inverse=True, return_counts=True)
    if len(values) < 2:
        return False
    repeated = np.flatnonzero((n > 1) & ~on_a_floor(means))[:50]
    is_round = np.array([float(f"{value:.6g}") == value for value in means[repeated]], dtype=bool)
    luck = np.maximum((ties[inverse[repeated]] - 1) / len(means), np.where(is_round, 0.1, 1e-3))
    luck = np.maximum(luck, 0.6 * (len(values) == 2))
    return bool((n[repeated] - 1) @ np.log(luck) < math.log(constants.EXACT_LUCK))


def _cliff(means: Floats, plain: bool, may_be_price: bool) -> float:
    """The lowest of the means that are penalties, or infinity.

    A huge fixed cost `may_be_price` of meeting a limit, so there only one constant value is taken for a penalty.
    """
    values, counts = np.unique(means, return_counts=True)
    gaps, below, above = np.diff(values), values[:-1] - values[0], values[-1] - values[1:]
    most_are_below = 2 * np.cumsum(counts)[:-1] >= len(means)
    found = (gaps / constants.CLIFF > below) & ((above < gaps / constants.CLIFF) | (most_are_below & plain))
    found &= (above == 0) | (not may_be_price)
    found[:2] = False
    return float(values[1:][found][0]) if found.any() else math.inf
