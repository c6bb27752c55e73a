"""The points that might be best, weighed jointly, and the trials that would tell them apart.

In many dimensions a point loses by a little on every axis at once, which no fixed list of rivals shows. So each
posterior draw gets rivals of its own, found by following that draw downhill.
"""

from dataclasses import dataclass

import numpy as np

from simtell_app.numerics.arrays import Bools, Floats, Ints
from simtell_app.numerics.surrogate.posterior import stable_cholesky
from simtell_app.numerics.surrogate.prior import keys_of
from simtell_app.numerics.surrogate.search import Search, distinct

_STEP_LENGTHS = 4


@dataclass(frozen=True)
class Contest:
    """The joint posterior of distinct `codes`. `draws` has a column per draw, with the spread widened."""

    codes: Floats
    means: Floats
    covariance: Floats
    allowed: Bools
    draws: Floats

    def rows(self, codes: Floats) -> Ints:
        """Where these points are among `codes`. All must be there."""
        keys = keys_of(self.codes)
        order = np.argsort(keys)
        return order[np.searchsorted(keys, keys_of(codes), sorter=order)]

    def against(self, row: int) -> tuple[Floats, Floats]:
        """The mean and standard deviation of each point's gain over the point in `row`."""
        variances = self.covariance.diagonal()
        spread = np.sqrt(np.maximum(variances + variances[row] - 2 * self.covariance[row], 1e-30))
        return self.means[row] - self.means, spread

    def regrets(self, row: int) -> Floats:
        """How far the point in `row` is above the lowest, in each draw."""
        return self.draws[row] - self.draws[self.allowed].min(axis=0, initial=np.inf).clip(
            max=self.draws[row]
        )


def hold_contest(search: Search, centre: Floats, entrants: Floats, draws: int, widening: float) -> Contest:
    """The contest between `centre`, the `entrants`, and what each draw favours near `centre`."""
    mover, rng = search.mover, search.rng
    shape = _level_set_shape(search, centre)
    steps = np.maximum(np.round(0.3 * np.sqrt(shape.diagonal())), 1.0)
    stencil = mover.around(centre, steps)
    probes = distinct(np.vstack([centre, *stencil]))
    normals = rng.normal(size=(len(probes), draws))
    near = _draw(search, probes, normals, widening)
    changes = (near.draws[near.rows(stencil.reshape(-1, len(centre)))] - near.draws[0]).reshape(
        2, len(centre), draws
    )

    # One rival takes every single-axis step that helps; others go down the slope, along the level sets' long axes.
    helps = np.where(changes.min(axis=0) < 0, np.where(changes[0] < changes[1], -1.0, 1.0), 0.0)
    rivals = [centre + helps.T * steps]
    spans = np.maximum((stencil[1] - stencil[0]).diagonal(), 1.0)
    slopes = (changes[1] - changes[0]).T / spans * mover.ordered
    blocked = np.where(slopes > 0, centre == 0, centre == mover.tops)
    slopes[blocked] = 0.0
    directions = slopes @ shape
    directions /= np.sqrt(np.maximum(np.sum(directions * slopes, axis=1, keepdims=True), 1e-300))
    lengths = np.sqrt(len(centre)) * 2.0 ** -(
        np.arange(_STEP_LENGTHS)[:, None, None] + rng.random((draws, 1))
    )
    rivals += list(centre - lengths * directions)

    codes = distinct(np.vstack([probes, entrants, search.snap(np.vstack(rivals))]))
    # The probes come first and keep their normals, so each draw goes on as it began.
    return _draw(
        search, codes, np.vstack([normals, rng.normal(size=(len(codes) - len(probes), draws))]), widening
    )


def _draw(search: Search, codes: Floats, normals: Floats, widening: float) -> Contest:
    means, covariance = search.model.joint(codes)
    scale = search.model.prior.variance(search.model.prior.features(codes))
    draws = means[:, None] + widening * stable_cholesky(covariance.copy(), scale) @ normals
    return Contest(
        codes, means, covariance, search.mover.space.feasible(codes) & search.allowed(codes), draws
    )


def _level_set_shape(search: Search, centre: Floats) -> Floats:
    """(d, d): the second moments of the good points about `centre`, which resemble the inverse curvature."""
    model = search.model
    count = max(min(len(model.seen) // 3, 10 * len(centre)), 2)
    offsets = (
        model.seen.codes[np.argsort(model.fitted, kind="stable")[:count]] - centre
    ) * search.mover.ordered
    moments = offsets.T @ offsets / len(offsets)
    return 0.9 * moments + np.diag(0.1 * moments.diagonal() + 0.25 * search.mover.ordered)


class Chooser:
    """Picks trials one after another, each as if those before it had returned their predicted means.

    `errors` is the variance of a trial's average at each point of the contest, and `appeal` scales its worth.
    """

    def __init__(self, contest: Contest, errors: Floats, appeal: Floats) -> None:
        self.contest = contest
        self.open = contest.allowed.copy()
        self._covariance, self._errors, self._appeal = contest.covariance.copy(), errors, appeal
        self._leader = int(np.argmin(np.where(contest.allowed, contest.means, np.inf)))
        self._gaps = contest.means - contest.means[self._leader]

    def take(self, row: int) -> Floats:
        column = self._covariance[row].copy()
        self._covariance -= np.outer(column, column / (max(column[row], 0.0) + self._errors[row] + 1e-14))
        self.open[row] = False
        return self.contest.codes[row]

    def lowest(self) -> int:
        return self._best_open(-self._gaps)

    def most_telling(self, margin: float) -> int:
        """The trial that most reduces the doubt whether any rival beats the leader by `margin`.

        A rival's expected improvement grows with its variance s² at the rate φ(z)/2s. The trial need not be at a
        rival: a slope is best measured some way off.
        """
        spread = self._spread()
        logs = -(((self._gaps + margin) / spread) ** 2) / 2 - np.log(spread)
        logs[~self.contest.allowed] = logs[self._leader] = -1e300
        rivals = np.argsort(-logs, kind="stable")[:100]
        shared = self._covariance[rivals] - self._covariance[self._leader]
        worth = np.exp(logs[rivals] - logs[rivals[0]]) @ shared**2
        return self._best_open(self._appeal * worth / (self._variances() + self._errors))

    def likeliest_below(self, margin: float) -> int:
        """The point likeliest to beat the leader by `margin`."""
        return self._best_open(-(self._gaps + margin) / np.sqrt(self._variances()))

    def _variances(self) -> Floats:
        return np.maximum(self._covariance.diagonal(), 1e-30)

    def _spread(self) -> Floats:
        variances = self._variances()
        return np.sqrt(
            np.maximum(variances + variances[self._leader] - 2 * self._covariance[self._leader], 1e-30)
        )

    def _best_open(self, scores: Floats) -> int:
        rows = np.flatnonzero(self.open)
        return int(rows[np.argmax(scores[rows])])
