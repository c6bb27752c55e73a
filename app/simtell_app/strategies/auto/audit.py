"""Checks that do not trust the model, made before it may stop a study."""

from dataclasses import dataclass

import numpy as np

from simtell_app.strategies.auto.belief import Belief
from simtell_app.strategies.auto.model import Model
from simtell_app.strategies.auto.progress import Progress

# Space-filling points in the first audit, by the number of axes; and the range of a later one's.
_FIRST_AUDIT = (60, 140, 180, 200)
_FEWEST, _MOST = 60, 200
# As shares of an axis: the step to the best point's neighbours, and the longest to a dip's.
_FINE_STEP, _LONGEST_STEP = 1 / 64, 1 / 12
# Fewer outputs than this say little about a point, or about the noise.
LEAST_OUTPUTS = 8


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
        count = max(count, _FIRST_AUDIT[min(len(progress.lattice.axes), len(_FIRST_AUDIT)) - 1])
    # A short budget must also pay for following up what the audit finds.
    return Audit(best, tried, tried + int(min(count, max(_FEWEST, 0.6 * trials_left))))


def open_checks(belief: Belief, progress: Progress, replications: int) -> list[int]:
    """The nodes that need a result before a stop: the dips' follow-ups, the best point's neighbours, and itself.

    A field fitted to the whole space is too smooth for a sharp optimum, and can settle on its flank.
    """
    nodes = follow_ups(belief.model, progress, replications)
    nodes += _unseen_neighbours(belief.best, _FINE_STEP, progress)
    best = belief.rivals.best
    unconfirmed = belief.usable[best] and belief.counts[best] < confirming_outputs(replications)
    return [*nodes, belief.best] if unconfirmed else nodes


def follow_ups(model: Model, progress: Progress, replications: int) -> list[int]:
    """A dip is run again; if the next model still finds it one, so are points around it, closer each time.

    A smooth fit takes one low result for noise, though it may be all that shows of a narrow well.
    """
    enough, nodes = confirming_outputs(replications), []
    for dip in progress.reachable(model.dips).tolist():
        if dip in model.confirmed:
            nodes += _unseen_neighbours(dip, min(model.gap(dip) / 3, _LONGEST_STEP), progress)
        elif progress.data.n[progress.visited == dip].item() < enough:
            nodes.append(dip)
    return nodes


def confirming_outputs(replications: int) -> int:
    return max(2 * replications, LEAST_OUTPUTS)


def _unseen_neighbours(node: int, step: float, progress: Progress) -> list[int]:
    """The points a `step` from `node` along each ordered axis, where no result lies within half a step."""
    lattice = progress.lattice
    steps = np.array([max(1, int(step * axis.levels + 1e-9)) for axis in lattice.axes])
    moves = np.diag(steps)[[axis.ordered or axis.levels == 2 for axis in lattice.axes]]
    centre = np.array(lattice.levels(np.array([node]))).T
    around = np.clip(centre + np.vstack([moves, -moves]), 0, np.array(lattice.shape) - 1)
    seen = np.column_stack(lattice.levels(progress.visited))
    seen = seen[(np.abs(seen - centre) <= 2 * steps).all(axis=1)]
    covered = (2 * np.abs(around[:, None] - seen) < steps).all(axis=2).any(axis=1)
    nodes = np.unique(np.ravel_multi_index(tuple(around[~covered].T), lattice.shape))
    return progress.reachable(nodes).tolist()
