"""Checks that do not trust the model, made before it may stop a study."""

from dataclasses import dataclass

import numpy as np

from app.numerics.arrays import Ints
from app.strategies.auto.progress import Progress

# Space-filling points in the first audit, by the number of axes; and the range of a later one's.
FIRST_AUDIT = (60, 140, 180, 200)
_FEWEST, _MOST = 60, 200
# On an axis with more levels than this, the best point's neighbours are taken farther off than one level.
_FINE_LEVELS = 64


@dataclass(frozen=True)
class Audit:
    """Explore from `since` tried points `until` that many, to test the claim that node `best` is good enough."""

    best: int
    since: int
    until: int

    def done(self, progress: Progress) -> float:
        """The share that has results."""
        if progress.settled >= self.until:
            return 1.0
        return max(progress.settled - self.since, 0) / max(self.until - self.since, 1)


def start_audit(best: int, progress: Progress, *, first: bool, trials_left: float) -> Audit:
    tried = len(progress.tried)
    count = min(max(tried // 2, _FEWEST), _MOST)
    if first:
        count = max(count, FIRST_AUDIT[min(len(progress.lattice.axes), len(FIRST_AUDIT)) - 1])
    # A short budget must also pay for following up what the audit finds.
    return Audit(best, tried, tried + int(min(count, max(_FEWEST, 0.6 * trials_left))))


def unseen_neighbours(best: int, progress: Progress) -> Ints:
    """The points a step from `best` along each ordered axis, where no result lies within half a step.

    A field fitted to the whole space is too smooth for a sharp optimum, and can settle on its flank.
    """
    lattice = progress.lattice
    steps = np.array([max(1, axis.levels // _FINE_LEVELS) for axis in lattice.axes])
    moves = np.diag(steps)[[axis.ordered or axis.levels == 2 for axis in lattice.axes]]
    centre = np.array(lattice.levels(np.array([best]))).T
    around = np.clip(centre + np.vstack([moves, -moves]), 0, np.array(lattice.shape) - 1)
    seen = np.column_stack(lattice.levels(progress.visited))
    seen = seen[(np.abs(seen - centre) <= 2 * steps).all(axis=1)]
    covered = (2 * np.abs(around[:, None] - seen) < steps).all(axis=2).any(axis=1)
    return progress.reachable(np.unique(np.ravel_multi_index(tuple(around[~covered].T), lattice.shape)))
