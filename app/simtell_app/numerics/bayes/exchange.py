"""Exchange searches: move one run at a time to the best site for it, from many starts."""

from collections.abc import Sequence

import numpy as np

from simtell_app.numerics.arrays import Ints
from simtell_app.numerics.bayes.states import DesignState

# Work is counted, in the units of `DesignState.move_cost`, and never timed: the same seed must give the same design.
_FIRST_DESCENT_WORK = 14e6
_PATIENCE = 150
_PASSES = 30
# G's softness in successive stages, as shares of the distance from the profile's median to its top.
_SOFTNESS = (0.25, 0.06, 0.015, 0.0)


class Exchange:
    def __init__(self, state: DesignState, runs: int, rng: np.random.Generator) -> None:
        self._state, self._runs, self._rng = state, runs, rng
        self._work = 0.0

    def search(self, starts: Sequence[Ints], work: float) -> list[Ints]:
        """The counts of the distinct local optima found, best first.

        After the given starts and a greedy one, it alternates fresh starts with shakes of the best so far.
        """
        found: dict[float, Ints] = {}
        empty = np.zeros(len(self._state.sites), dtype=np.int64)
        tries = since_gain = 0
        while not found or (self._work < work and since_gain < _PATIENCE):
            if tries < len(starts):
                start = starts[tries]
            elif tries == len(starts):
                start = self._completed(empty, at_random=0)
            elif tries % 3 == 0:
                start = self._completed(empty, at_random=int(self._rng.integers(1, self._runs + 1)))
            else:
                start = self._shaken(found[min(found)])
            counts, loss = self._optimised(start, max(work, _FIRST_DESCENT_WORK))
            loss = float(f"{loss:.12g}")
            tries, since_gain = tries + 1, 0 if not found or loss < min(found) else since_gain + 1
            found.setdefault(loss, counts)
            found = dict(sorted(found.items())[:40])
        return list(found.values())

    def _shaken(self, counts: Ints) -> Ints:
        """Take out a few runs, neighbours half of the time, and put them back, some at random."""
        runs = np.repeat(np.arange(len(counts)), counts)
        nearness = self._state.row(self._rng.choice(runs))[runs] * self._rng.integers(2)
        order = np.lexsort([self._rng.random(len(runs)), -nearness])
        taken = min(int(self._rng.integers(2, 6)), self._runs)
        kept = np.bincount(runs[order[taken:]], minlength=len(counts))
        return self._completed(kept, at_random=int(self._rng.integers(1, taken + 1)))

    def _completed(self, counts: Ints, *, at_random: int) -> Ints:
        """Add runs at random, and then the rest one by one where each helps most."""
        state = self._state
        state.softness = 0.0
        state.reset(
            counts + np.bincount(self._rng.integers(len(counts), size=at_random), minlength=len(counts))
        )
        for _ in range(self._runs - int(state.counts.sum())):
            # One run seldom lowers the maximum of a sparse design, so G fills its worst gap instead.
            losses = -state.profile() if state.problem.criterion == "G" else state.addition_losses(0)
            state.change(int(np.argmin(losses)), 1)
            self._work += state.move_cost / (8 if state.problem.criterion == "G" else 2)
        return state.counts.copy()

    def _optimised(self, start: Ints, work_limit: float) -> tuple[Ints, float]:
        state = self._state
        state.softness = 0.0
        state.reset(start)
        best, least = start, state.loss()
        stages = _SOFTNESS if state.problem.criterion == "G" else (0.0,)
        for index, share in enumerate(stages):
            state.softness = share and share * float(state.profile().max() - np.median(state.profile()))
            self._descend(self._work + (work_limit - self._work) / (len(stages) - index))
            state.softness = 0.0
            if (loss := state.loss()) < least:
                best, least = state.counts.copy(), loss
        return best, least

    def _descend(self, work_limit: float) -> None:
        state = self._state
        for _ in range(_PASSES):
            moves = 0
            for site in self._rng.permutation(np.flatnonzero(state.counts)).tolist():
                while state.counts[site] and self._work < work_limit and self._moved(site):
                    moves += 1
            self._work += 2 * state.move_cost
            if not moves:
                return
            state.reset(state.counts)

    def _moved(self, site: int) -> bool:
        state = self._state
        state.change(site, -1)
        losses = state.addition_losses(site)
        best = int(np.argmin(losses))
        moved = bool(losses[best] < losses[site] - 1e-11 * abs(losses[site]))
        state.change(best if moved else site, 1)
        self._work += state.move_cost
        return moved
