"""Finding the points of a vast lattice that the posterior favours."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from simtell_app.numerics.arrays import Bools, Floats, Ints
from simtell_app.numerics.gmrf.posterior import expected_improvement
from simtell_app.numerics.space.moves import Mover
from simtell_app.numerics.surrogate.posterior import Surrogate
from simtell_app.numerics.surrogate.prior import keys_of, squared_distances

_BROOD = 120
_DESCENT_STEPS = 25
_HOPEFUL_DEVIATIONS = 4.0
# The squared distance at which the field's correlation has fallen to 0.6.
_OTHER_BASIN = 4.0
_LEAST_PROMISE = 0.02


def distinct(codes: Floats) -> Floats:
    """The first of each group of equal rows, in order."""
    return codes[np.sort(np.unique(keys_of(codes), return_index=True)[1])]


@dataclass(frozen=True)
class Search:
    """`allowed` says which feasible codes may be simulated."""

    model: Surrogate
    mover: Mover
    allowed: Callable[[Floats], Bools]
    rng: np.random.Generator

    def snap(self, codes: Floats, *, at_random: bool = False) -> Floats:
        return self.admit(self.mover.snap(codes, self.rng if at_random else None))

    def admit(self, codes: Floats) -> Floats:
        codes = distinct(codes)
        return codes[self.allowed(codes)]

    def children(self, parents: Floats, count: int) -> Floats:
        shortest = min(0.02, 0.1 / self.model.prior.parameters.inverse_lengths.max())
        return self.admit(self.mover.mutate(self.rng.choice(parents, count), self.rng, shortest=shortest))

    def lowest_means(self, count: int) -> Floats:
        """Up to `count` points of low posterior mean, the lowest first."""
        model = self.model
        pool = model.seen.codes[np.argsort(model.fitted, kind="stable")[:count]]
        means = np.sort(model.fitted)[:count]
        for generation in range(3):
            fresh = self.children(pool[:3], _BROOD)
            if generation == 1:
                fresh = np.vstack([fresh, self._descend(model.trend, pool[0])])
            if generation == 2:
                near = self.mover.around(pool[0], np.ones(len(pool[0]))).reshape(-1, len(pool[0]))
                fresh = np.vstack([fresh, self.snap(near)])
            fresh = distinct(np.vstack([pool, fresh]))[len(pool) :]
            pool, means = np.vstack([pool, fresh]), np.concatenate([means, model.mean(fresh)])
            order = np.argsort(means, kind="stable")[:count]
            pool, means = pool[order], means[order]
        return pool

    def long_shots(self, scattered: Floats, levels: Floats) -> Floats:
        """For each level, a few points that are likeliest to lie below it (Jones, 2001), from many basins."""
        starts = self.model.seen.codes[self._leaders]
        good = np.argsort(self.model.fitted, kind="stable")[: len(self.model.seen) // 2 + 1]
        hopeful = self._descend(self._hope, self.model.seen.codes[self.rng.choice(good)])
        fresh = distinct(np.vstack([self.admit(scattered), self.children(starts, _BROOD), hopeful]))
        pool, scores = fresh[:0], np.empty((len(levels), 0))
        for generation in range(4):
            if generation:
                fresh = distinct(np.vstack([pool, self.children(pool, _BROOD)]))[len(pool) :]
            means, variances = self.model.marginals(fresh)
            pool = np.vstack([pool, fresh])
            scores = np.hstack([scores, (means - levels[:, None]) / np.sqrt(variances)])
            if not len(pool):
                break
            kept = np.unique(np.argsort(scores, axis=1)[:, : max(40 // len(levels), 2)])
            pool, scores = pool[kept], scores[:, kept]
        return pool

    def climbs(self) -> Floats:
        """The next step down in each other basin that is not yet exhausted, the most promising first.

        A stationary model rarely expects a second well as deep as the first, so these are judged against their own
        basin's best point, as a restarted local search would.
        """
        model = self.model
        leaders = self._leaders[self._isolation[self._leaders] >= _OTHER_BASIN][1:]
        if not len(leaders):
            return model.seen.codes[:0]
        levels = model.fitted[leaders, None]
        better = model.fitted < levels
        pool, gains = model.seen.codes[:0], np.empty((len(leaders), 0))
        for _ in range(3):
            fresh = self.children(np.vstack([model.seen.codes[leaders], pool]), _BROOD)
            means, variances = model.marginals(fresh)
            distances = squared_distances(model.prior.features(fresh).scaled, self._scaled)
            to_better = np.array([distances[:, rows].min(axis=1, initial=np.inf) for rows in better])
            inside = np.minimum(to_better, _OTHER_BASIN) > distances[:, leaders].T
            pool = np.vstack([pool, fresh])
            gains = np.hstack([gains, inside * expected_improvement(levels - means, np.sqrt(variances))])
            if not len(pool):
                return pool
            kept = gains.argmax(axis=1)
            pool, gains = pool[kept], gains[:, kept]
        promise = gains.diagonal() / (levels[:, 0] - model.fitted.min() + 1e-12)
        order = np.argsort(-promise, kind="stable")
        return distinct(pool[order[promise[order] > _LEAST_PROMISE]])

    def ridges(self) -> Floats:
        """How far the trend rises above each basin's leader on the straight way to the best point (Ursem, 1999)."""
        leaders = self.model.seen.codes[self._leaders]
        paths = leaders + np.linspace(0, 0.8, 5)[:, None, None] * (leaders[0] - leaders) * self.mover.ordered
        trend = self.model.trend(np.vstack(paths)).reshape(5, -1)
        return trend.max(axis=0) - trend[0]

    @cached_property
    def _scaled(self) -> Floats:
        return self.model.prior.features(self.model.seen.codes).scaled

    @cached_property
    def _isolation(self) -> Floats:
        """Each point's squared distance, in the field's lengths, to the nearest better one (Preuss, 2010)."""
        better = self.model.fitted < self.model.fitted[:, None]
        return np.where(better, squared_distances(self._scaled, self._scaled), np.inf).min(axis=1)

    @cached_property
    def _leaders(self) -> Ints:
        """The rows of the best points that lead a basin, the best first; then of those that come nearest to it."""
        return np.lexsort((self.model.fitted, -np.minimum(self._isolation, _OTHER_BASIN)))[:12]

    def _hope(self, codes: Floats) -> Floats:
        """A low quantile of the posterior, taken just off the lattice, where no point's own offset shows."""
        means, variances = self.model.marginals(codes + 1e-3 * self.mover.ordered)
        return means - _HOPEFUL_DEVIATIONS * np.sqrt(variances)

    def _descend(self, height: Callable[[Floats], Floats], start: Floats) -> Floats:
        """Points around a local minimum of a smooth `height`. This follows valleys that no random step finds."""
        space, tops = self.mover.space, self.mover.tops
        uneven = np.array([axis.log or axis.table is not None for axis in space.axes])
        free = np.flatnonzero(self.mover.ordered & ~(uneven & space.coefficients.any(axis=0)))
        if not len(free):
            return start[None][:0]
        step = min(1e-3, 0.01 / self.model.prior.parameters.inverse_lengths.max())
        stencil = np.zeros((len(free), len(start)))
        stencil[np.arange(len(free)), free] = step * tops[free]
        stencil = np.vstack([np.zeros_like(start), stencil, -stencil])
        base = height(start[None])[0]
        scale = max(np.median(self.model.fitted) - base, 1e-9)

        def at(change: Floats) -> Floats:
            point = start.copy()
            point[free] += change * tops[free]
            return point

        def objective(change: Floats) -> tuple[float, Floats]:
            values = (height(at(change) + stencil) - base) / scale
            return values[0], np.subtract(*values[1:].reshape(2, -1)) / (2 * step)

        unit = start[free] / tops[free]
        found = minimize(
            objective,
            np.zeros(len(free)),
            jac=True,
            method="SLSQP",
            bounds=np.column_stack([-unit, 1 - unit]),
            constraints=self._room(start, free),
            options={"maxiter": _DESCENT_STEPS, "ftol": 1e-6},
        ).x
        bottom = at(np.nan_to_num(found))[None]
        return np.vstack([self.snap(bottom), self.snap(bottom.repeat(60, axis=0), at_random=True)])

    def _room(self, start: Floats, free: Ints) -> list[dict[str, object]]:
        """The constraints on a change of the `free` axes, as shares of their ranges, in SLSQP's form."""
        space = self.mover.space
        rows = space.coefficients[:, free] * [
            space.axes[index].high - space.axes[index].low for index in free
        ]
        sums = space.coefficients @ space.values(start)[0]
        rows, slack = np.vstack([rows, -rows]), np.concatenate([sums - space.lower, space.upper - sums])
        norms = np.linalg.norm(rows, axis=1)
        binding = np.isfinite(slack) & (norms > 0)
        # The margin keeps the two halves of an equality from looking inconsistent.
        rows, slack = rows[binding] / norms[binding, None], slack[binding] / norms[binding] + 1e-8
        return (
            [{"type": "ineq", "fun": lambda x: slack + rows @ x, "jac": lambda x: rows}] if len(rows) else []
        )
