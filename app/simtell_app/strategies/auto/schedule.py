"""Which kind of trial comes next: the initial design, exploring, a check on the best, or the model's choice."""

from functools import cached_property

import numpy as np

from simtell_app.numerics.arrays import Ints
from simtell_app.strategies.auto import streams
from simtell_app.strategies.auto.audit import LEAST_OUTPUTS, Audit, follow_ups, open_checks
from simtell_app.strategies.auto.belief import Belief
from simtell_app.strategies.auto.progress import Progress
from simtell_app.strategies.auto.trials import Chooser, Explorer
from simtell_app.strategies.base import Setup

_EXPLORE_EVERY = 6
_EXPLORED_PER_AXIS = 100
_GREEDY_EVERY = 3
# Past this many in one plan, the model has nothing more to say until results come in.
_INFORMED_PER_PLAN = 128
# An audit's points do not depend on each other's results, so this many are planned together.
_AUDITED_PER_PLAN = 8


class Schedule:
    """The trials of one plan. Each is added to `progress` as pending, so the next one differs.

    `exhausted` turns true when exploring finds no point left to try.
    """

    def __init__(
        self, setup: Setup, progress: Progress, design: Ints, belief: Belief | None, tolerance: float | None
    ) -> None:
        self._setup, self._progress, self._design, self._belief = setup, progress, design, belief
        self._replications = setup.definition.replications
        self._chooser = Chooser(belief, progress.pending, self._replications, tolerance) if belief else None
        self._informed = 0
        self.exhausted = False

    def trials(self, want: int, budget_left: float, audit: Audit | None, *, confident: bool) -> list[int]:
        """`confident` says that the model alone would stop."""
        progress = self._progress
        nodes = progress.worth_trying(self._design)[
            : max(len(self._design) - len(progress.tried), 0)
        ].tolist()
        for node in nodes:
            self._take(node)
        trials_left = budget_left / self._replications
        if want and audit is not None:
            want = max(want, int(min(_AUDITED_PER_PLAN, audit.until - len(progress.tried), trials_left - 3)))
        while len(nodes) < want:
            node = self._replicate()
            if node is None:
                node = self._next(trials_left - len(nodes), audit, confident)
            if node is None:
                break
            nodes.append(node)
            self._take(node)
        return nodes

    @cached_property
    def _explorer(self) -> Explorer:
        return Explorer(self._progress, self._setup.rng(streams.EXPLORING, self._progress.turn))

    def _take(self, node: int) -> None:
        self._progress.add_pending(node)
        if self._chooser:
            self._chooser.take(node)

    def _replicate(self) -> int | None:
        """With one output a trial, a few points are run twice to measure the noise."""
        progress, data = self._progress, self._progress.data
        repeats = data.n.sum() - len(data) + len(progress.pending) - (len(progress.tried) - progress.settled)
        if self._replications > 1 or repeats >= LEAST_OUTPUTS:
            return None
        single = np.setdiff1d(progress.visited[data.n == 1], np.r_[progress.failed, progress.pending])
        return int(self._setup.rng(streams.EXPLORING, progress.turn).choice(single)) if len(single) else None

    def _next(self, trials_left: float, audit: Audit | None, confident: bool) -> int | None:
        progress, belief, chooser = self._progress, self._belief, self._chooser
        if belief is None or chooser is None:
            return self._explore(None)
        tried, turn = len(progress.tried), progress.turn
        node = self._check(belief, audit, confident) if trials_left > 3 or confident else None
        if node is not None:
            return node
        # An audit goes on past its stragglers rather than wait for them.
        auditing = audit is not None and (tried < audit.until or (confident and audit.done(progress) < 1))
        early = tried < _EXPLORED_PER_AXIS * len(progress.lattice.axes) and trials_left > 0.3 * turn
        blind = 2 * len(progress.visited) < len(self._design) or self._informed >= _INFORMED_PER_PLAN
        if blind or (auditing and trials_left > 3) or (early and turn % _EXPLORE_EVERY == 0):
            node = self._explore(belief if tried % 3 == 0 and not blind else None)
            if node is not None or (confident and len(progress.pending)):
                return node
        self._informed += 1
        node = chooser.lowest() if turn % _GREEDY_EVERY == 1 or trials_left <= 3 else None
        return chooser.next() if node is None else node

    def _check(self, belief: Belief, audit: Audit | None, confident: bool) -> int | None:
        progress = self._progress
        if confident:
            nodes = open_checks(belief, progress, self._replications)
        else:
            nodes = follow_ups(belief.model, progress, self._replications)
        running = [np.count_nonzero(progress.pending == node) for node in nodes]
        # When only checks hold up the stop, each goes to a second simulator, in case the first is a straggler.
        most = 2 if confident and audit is not None and audit.done(progress) == 1 else 1
        return nodes[np.argmin(running)] if nodes and min(running) < most else None

    def _explore(self, belief: Belief | None) -> int | None:
        node = (
            None if self.exhausted else self._explorer.next(belief.model.posterior.mean if belief else None)
        )
        self.exhausted = node is None
        return node
