"""What a study has been told, pooled by point."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from simtell_app.numerics.arrays import Floats

Codes = tuple[float, ...]

# A point is tried this often in a row without a result before it is given up.
ATTEMPTS_PER_POINT = 3


@dataclass(frozen=True, slots=True)
class Batch:
    """One result. `squares` is the sum of squared deviations from `mean`.

    `effort` is the time where a study counts in time, else `n`. Only common random numbers and a
    confirmation keep `outputs`, and `stream`: the index of the seed, None for a warm start. Where each replication
    has a seed, `seeds` lists them in the order of `outputs`; a warm start may have none. `number` is the
    result's in the study's log.
    """

    point: Codes
    n: int
    mean: float
    squares: float
    effort: float
    stream: int | None = None
    outputs: Floats | None = None
    seeds: tuple[int, ...] | None = None
    number: int | None = None

    def negated(self) -> "Batch":
        return replace(self, mean=-self.mean, outputs=None if self.outputs is None else -self.outputs)


def summarise(outputs: ArrayLike) -> tuple[int, float, float]:
    """The count, mean and squares of raw outputs. Equal outputs give their value and zero exactly."""
    values = np.asarray(outputs, dtype=float).tolist()
    mean = values[0] + math.fsum(value - values[0] for value in values) / len(values)
    return len(values), mean, math.fsum((value - mean) ** 2 for value in values)


def pool(n: float, mean: float, squares: float, batch: Batch) -> tuple[float, float, float]:
    """The count, mean and squares of the earlier outputs and the batch together (Chan, Golub and LeVeque, 1983)."""
    total = n + batch.n
    shift = batch.mean - mean
    share = batch.n / total
    return total, mean + shift * share, squares + batch.squares + shift * shift * n * share


class Dataset:
    """Sufficient statistics, a row per distinct point in order of first result. It only grows.

    The arrays are views that later results overwrite: copy what you keep. `batches` is the log of results, so
    a cache that has seen k of them catches up on `batches[k:]`.
    """

    def __init__(self, dimension: int) -> None:
        self.batches: list[Batch] = []
        self.row_of: dict[Codes, int] = {}
        self.failures: dict[Codes, int] = {}
        self._batches_at: dict[Codes, list[Batch]] = {}
        self._points = np.zeros((64, dimension))
        self._statistics = np.zeros((4, 64))

    def __len__(self) -> int:
        return len(self.row_of)

    @property
    def points(self) -> Floats:
        """(m, d) codes."""
        return self._points[: len(self)]

    @property
    def n(self) -> Floats:
        return self._statistics[0, : len(self)]

    @property
    def mean(self) -> Floats:
        return self._statistics[1, : len(self)]

    @property
    def squares(self) -> Floats:
        """Sums of squared deviations: the sample variance is `squares / (n - 1)`."""
        return self._statistics[2, : len(self)]

    @property
    def effort(self) -> Floats:
        return self._statistics[3, : len(self)]

    @property
    def avoided(self) -> list[Codes]:
        """The points that keep failing, and must not be proposed again."""
        return [point for point, count in self.failures.items() if count >= ATTEMPTS_PER_POINT]

    def batches_at(self, point: Codes) -> Sequence[Batch]:
        return self._batches_at.get(point, ())

    def replications_at(self, point: Codes) -> int:
        return int(self.n[self.row_of[point]]) if point in self.row_of else 0

    def add(self, batch: Batch) -> None:
        row = self.row_of.setdefault(batch.point, len(self))
        if row == len(self._points):
            self._points = np.vstack([self._points, np.zeros_like(self._points)])
            self._statistics = np.hstack([self._statistics, np.zeros_like(self._statistics)])
        self._points[row] = batch.point
        n, mean, squares, effort = self._statistics[:, row].tolist()
        self._statistics[:, row] = (*pool(n, mean, squares, batch), effort + batch.effort)
        self.batches.append(batch)
        self._batches_at.setdefault(batch.point, []).append(batch)
        self.failures.pop(batch.point, None)

    def add_failure(self, point: Codes) -> None:
        """Count a failed trial. A later result at the point clears its count."""
        self.failures[point] = self.failures.get(point, 0) + 1
