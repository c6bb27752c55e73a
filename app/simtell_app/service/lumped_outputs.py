"""Noticing a simulator that gives several outputs to a study that expects replications of one."""

import math
from array import array
from collections.abc import Sequence

import numpy as np

from simtell._format import number
from simtell_app.schemas import limits
from simtell_app.service.layout import Entry, unpack_seeds

# So many results in a row with one wrong count, or with any wrong counts, are no accident.
_SAME_COUNT_STREAK, _ANY_COUNT_STREAK = 3, 10
# Positions are compared within a window of results, so that a stray result hides nothing for long.
_LEAST_RESULTS, _WINDOW = 3, 30
# Two positions differ in kind if their sizes are this far apart, beyond their own spread,
_FACTOR = 20
# or if their ranges are disjoint, and replications of one output would show that with at most this chance.
_CHANCE = 1e-6

_ADVICE = (
    "If these are different outputs, they are being averaged as replications, and the answer means nothing. "
    "Withdraw those results, name the study's `outputs`, and tell each by its name."
)


def _unlike_positions(results: Sequence[Sequence[float]]) -> tuple[int, int] | None:
    if len(results) < _LEAST_RESULTS:
        return None
    table = np.array(results)
    count, width = table.shape
    high, low = int(table.min(axis=0).argmax()), int(table.max(axis=0).argmin())
    # Within a result the order of two replications is a coin toss, whatever the point.
    if table[:, high].min() > table[:, low].max() and width * (width - 1) * 0.5**count <= _CHANCE:
        return high, low
    least, most = np.abs(table).min(axis=0), np.abs(table).max(axis=0)
    high, low = int(least.argmax()), int(np.where(most > 0, most, math.inf).argmin())
    if (
        most[low] > 0
        and least[high] / most[low] > _FACTOR * math.sqrt(most[high] / (least[high] or math.inf)) > 0
    ):
        return high, low
    return None


class LumpedOutputs:
    """Watches the results of a study that names no outputs. What it has found once, it keeps."""

    def __init__(self) -> None:
        self.wrong_count: tuple[int, int] | None = None
        self._streak: list[int] = []
        self._windows: dict[int, list[Sequence[float]]] = {}
        self._unlike: str | None = None
        self._seeds: set[int] = set()

    def add(self, entry: Entry, asked: int | None) -> None:
        """It needs the raw outputs only of an entry with at most `limits.NAMED_OUTPUTS` replications."""
        if (n := entry.n) is None:
            return
        if asked is not None and self.wrong_count is None:
            self._streak = [] if n == asked else [*self._streak, n]
            if self._streak[-_SAME_COUNT_STREAK:].count(n) == _SAME_COUNT_STREAK or (
                len(self._streak) == _ANY_COUNT_STREAK
            ):
                self.wrong_count = (asked, n)
        if self._unlike or entry.outputs is None or not 2 <= n <= limits.NAMED_OUTPUTS:
            return
        # A seed that recurs at one position would make that position unlike the others.
        seeds = unpack_seeds(entry.seeds) or ([] if entry.stream is None else [-1 - entry.stream])
        window = self._windows.setdefault(n, [])
        if self._seeds.isdisjoint(seeds):
            self._seeds.update(seeds)
            window.append(array("d", entry.outputs))
            if len(window) == _WINDOW:
                self._unlike = self.unlike_positions()
                window.clear()

    def unlike_positions(self) -> str | None:
        for window in [] if self._unlike else self._windows.values():
            if found := _unlike_positions(window):
                first, second = (
                    f"number {index + 1} is about {number(float(np.median([raw[index] for raw in window])), 3)}"
                    for index in sorted(found)
                )
                return f"The numbers of a result differ in kind: {first}, and {second}."
        return self._unlike

    def warnings(self) -> list[str]:
        signs = []
        if self.wrong_count is not None:
            asked, told = self.wrong_count
            signs.append(f"The simulator keeps giving another count than was asked for: {told} for {asked}.")
        if unlike := self.unlike_positions():
            signs.append(unlike)
        if not signs:
            return []
        if not unlike and self.wrong_count is not None and self.wrong_count[1] == 1:
            return [
                f"{signs[0]} Tell one number per replication. Several kinds of number need named `outputs`."
            ]
        return [" ".join([*signs, _ADVICE])]
