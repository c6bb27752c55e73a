"""Seeds that always go together. A trial runs one group, so its mean is one row of the model."""

from collections.abc import Iterable
from itertools import count, islice

from simtell_app.strategies.base import Proposal
from simtell_app.strategies.dataset import Batch, Codes
from simtell_app.strategies.optimize import constants
from simtell_app.strategies.seeds import SEED_MASK, stream_seeds

Seeds = tuple[int, ...]


def group_key(seeds: Seeds | None) -> float:
    """A number for the group that a float holds exactly; -1 without seeds."""
    return float(hash(seeds) % 2**52) if seeds else -1.0


class SeedGroups:
    """`points` has the groups in order of first use, each with the points that have run it or will."""

    def __init__(self, study_seed: int, runs: Iterable[Batch | Proposal]) -> None:
        self.points: dict[Seeds, set[Codes]] = {}
        for run in runs:
            if run.seeds:
                self.points.setdefault(run.seeds, set()).add(run.point)
        used = {seed for seeds in self.points for seed in seeds}
        # A warm start's groups may overlap, and a trial that the budget cut short has part of a group.
        self._at: dict[Codes, set[int]] = {}
        for seeds, points in self.points.items():
            for point in points:
                self._at.setdefault(point, set()).update(seeds)
        every = (stream_seeds(study_seed, [stream])[0] for stream in count(len(used)))
        self._unused = (seed for seed in every if seed not in used)

    def fresh(self, size: int) -> Seeds:
        return tuple(islice(self._unused, size))

    def add(self, point: Codes, seeds: Seeds) -> None:
        self.points.setdefault(seeds, set()).add(point)
        self._at.setdefault(point, set()).update(seeds)

    def is_new_at(self, point: Codes, seeds: Seeds) -> bool:
        return self._at.get(point, set()).isdisjoint(seeds)

    def usable(self, smallest: int, largest: int) -> list[Seeds]:
        return [
            seeds
            for seeds in self.points
            if smallest <= len(seeds) <= largest and len(set(seeds)) == len(seeds) and max(seeds) <= SEED_MASK
        ]

    def in_rotation(self, point: Codes, size: int, turn: int) -> Seeds:
        """For a trial that the model did not choose: one of the first few groups, so that their effects can be told."""
        first = self.usable(size, size)[: constants.DESIGN_GROUPS]
        start = turn % constants.DESIGN_GROUPS
        free = [seeds for seeds in first[start:] + first[:start] if self.is_new_at(point, seeds)]
        return free[0] if free and len(first) == constants.DESIGN_GROUPS else self.fresh(size)
