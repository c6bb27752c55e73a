"""Each scenario's replications in the order in which the selection reads them."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.selection.kim_nelson import paired_variances
from simtell_app.strategies.base import Proposal
from simtell_app.strategies.dataset import Batch, Codes, pool
from simtell_app.strategies.seeds import stream_seeds


class IndependentRecords:
    """Results may be summaries, so "the first r replications" are the first results that hold r or more."""

    def __init__(self) -> None:
        self._totals: dict[Codes, list[tuple[float, float, float]]] = defaultdict(lambda: [(0.0, 0.0, 0.0)])

    def add(self, batch: Batch) -> None:
        totals = self._totals[batch.point]
        totals.append(pool(*totals[-1], batch))

    def unused(self, pending: Sequence[Proposal]) -> int:
        return 0

    def ready(self, point: Codes) -> int:
        return int(self._totals[point][-1][0])

    def means(self, points: Sequence[Codes], replications: int) -> Floats:
        return self._first(points, replications)[1]

    def variances(self, points: Sequence[Codes], replications: int) -> Floats:
        """Of differences. This sum varies less than the variance of paired differences, so the promise holds."""
        n, _, squares = self._first(points, replications)
        own = squares / np.maximum(n - 1, 1)
        return np.add.outer(own, own)

    def missing(self, point: Codes, replications: int, pending: Sequence[Proposal]) -> Sequence[int]:
        """The places among the first `replications` that neither a result nor a pending trial fills."""
        return range(self.ready(point) + sum(trial.replications for trial in pending), replications)

    def seeds(self, places: Sequence[int]) -> tuple[int, ...] | None:
        return None

    def _first(self, points: Sequence[Codes], replications: int) -> Floats:
        logs = (self._totals[point] for point in points)
        return np.transpose([log[bisect_left(log, (replications,))] for log in logs])


class PairedRecords:
    """Replication j of every scenario is on the study's j-th shared seed. Results on other seeds are `unused`."""

    def __init__(self, study_seed: int) -> None:
        self._study_seed = study_seed
        self._seeds: list[int] = []
        self._outputs: dict[Codes, dict[int, float]] = defaultdict(dict)
        self._sums: dict[Codes, list[float]] = defaultdict(lambda: [0.0])
        self._told = 0

    def unused(self, pending: Sequence[Proposal]) -> int:
        """A result that came early is not unused: the replications before it are among the `pending`."""
        planned = sum(trial.replications for trial in pending)
        used = 0
        for point, outputs in self._outputs.items():
            ready = self.ready(point)
            early = range(ready, len(outputs) + planned) if len(outputs) > ready else ()
            used += ready + sum(seed in outputs for seed in self.seeds(early))
        return self._told - used

    def add(self, batch: Batch) -> None:
        self._told += batch.n
        outputs, sums = self._outputs[batch.point], self._sums[batch.point]
        for seed, value in zip(
            batch.seeds or (), () if batch.outputs is None else batch.outputs, strict=False
        ):
            outputs.setdefault(seed, float(value))
        while (seed := self._seed(len(sums) - 1)) in outputs:
            sums.append(sums[-1] + outputs[seed])

    def ready(self, point: Codes) -> int:
        return len(self._sums[point]) - 1

    def means(self, points: Sequence[Codes], replications: int) -> Floats:
        return np.array([self._sums[point][replications] for point in points]) / replications

    def variances(self, points: Sequence[Codes], replications: int) -> Floats:
        seeds = self.seeds(range(replications))
        return paired_variances(
            np.array([[self._outputs[point][seed] for seed in seeds] for point in points])
        )

    def missing(self, point: Codes, replications: int, pending: Sequence[Proposal]) -> Sequence[int]:
        planned, told = {seed for trial in pending for seed in trial.seeds or ()}, self._outputs[point]
        places = range(self.ready(point), replications)
        return [place for place in places if (seed := self._seed(place)) not in told and seed not in planned]

    def seeds(self, places: Sequence[int]) -> tuple[int, ...]:
        return tuple(map(self._seed, places))

    def _seed(self, place: int) -> int:
        if place >= len(self._seeds):
            self._seeds += stream_seeds(self._study_seed, range(len(self._seeds), 2 * place + 1))
        return self._seeds[place]
