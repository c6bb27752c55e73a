"""A worker's planners. They are only a cache: each catches up on the log of results, or is rebuilt from it."""

import math
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from sqlalchemy import Connection

from simtell_app.schemas.definition import StudyDefinition
from simtell_app.service.definitions import terms_of
from simtell_app.service.designs import finished_design
from simtell_app.service.layout import Column, Entry, layout_of, unpack_seeds
from simtell_app.service.lumped_outputs import LumpedOutputs
from simtell_app.service.result_log import Raw, read_log
from simtell_app.service.wild_results import wild_result_warnings
from simtell_app.store.database import Database
from simtell_app.store.study_rows import StudyRow
from simtell_app.strategies.dataset import Batch, Codes, summarise
from simtell_app.strategies.planner import Planner

_BYTES_PER_PLANNER = 100_000


def _batches(
    codes: Codes, entry: Entry, number: int, column: Column, definition: StudyDefinition
) -> Iterator[Batch]:
    """One batch; or two, where a result has more outputs than seeds."""
    _, n, mean, variance, raw = column
    effort = entry.time * (n / entry.n) if entry.time and entry.n else n
    # The seeds of a trial also tell a confirmation's runs from the search's.
    seeds = unpack_seeds(entry.seeds) if definition.objectives else None
    if raw is None or not (seeds or definition.common_random_numbers):
        yield Batch(codes, n, mean, variance * (n - 1), effort, entry.stream, number=number)
        return
    outputs = np.asarray(raw)
    if n == len(outputs) and len(seeds or outputs) == n:
        yield Batch(codes, n, mean, variance * (n - 1), effort, entry.stream, outputs, seeds, number)
        return
    paired = [(seed, value) for seed, value in zip(seeds or (), raw, strict=False) if not math.isnan(value)]
    rest = [value for value in raw[len(seeds or ()) :] if not math.isnan(value)]
    for values, its_seeds in (
        ([value for _, value in paired], tuple(seed for seed, _ in paired)),
        (rest, None),
    ):
        if values:
            share, stream = effort * len(values) / n, entry.stream if seeds else None
            yield Batch(codes, *summarise(values), share, stream, np.array(values), its_seeds, number)


@dataclass
class _Cached:
    planner: Planner
    built_for: tuple[str, int, int]
    lumped: LumpedOutputs = field(default_factory=LumpedOutputs)
    results_seen: int = 0
    unusable: int = 0
    size: int = 0

    def catch_up(self, connection: Connection, study: StudyRow) -> None:
        planner, layout = self.planner, layout_of(study)
        definition = planner.definition
        is_unnamed = definition.outputs is None
        raw: Raw = (
            "all" if definition.common_random_numbers else "seeded or short" if is_unnamed else "seeded"
        )
        for entry, number, asked in read_log(connection, study, self.results_seen, raw=raw):
            codes = planner.codec.codes_of(layout.values(entry.point))
            if is_unnamed:
                self.lumped.add(entry, asked)
            if codes is None:
                self.unusable += entry.n is not None
            elif entry.n is not None:
                for column in layout.columns(entry):
                    for batch in _batches(codes, entry, number, column, definition):
                        planner.add(batch, column.name)
            elif number >= study.forgiven_results:
                planner.data.add_failure(codes)
        self.results_seen = study.next_result

    def warnings(self) -> list[str]:
        warnings = self.lumped.warnings() + wild_result_warnings(self.planner)
        if not self.unusable:
            return warnings
        count = "1 result lies" if self.unusable == 1 else f"{self.unusable:,} results lie"
        unused = (
            f"{count} where this method's model cannot reach, such as at a value that is no longer listed."
        )
        return [*warnings, f"{unused} Such results stay stored, and do not inform the answer."]


class PlannerCache:
    """Bounded in bytes; the least recently used go first."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._by_study: OrderedDict[str, _Cached] = OrderedDict()

    def planner_for(self, database: Database, study: StudyRow) -> Planner:
        """With the data as of `study`, which is no older than any row this cache has been given."""
        self._make_room(keep=study.id)
        built_for = (study.definition, study.forgiven_results, study.revision)
        cached = self._by_study.pop(study.id, None)
        definition = terms_of(study.definition).definition
        if cached is None or cached.built_for != built_for:
            with database.read() as connection:
                cached = _Cached(Planner(definition, finished_design(connection, study.design)), built_for)
        if cached.results_seen < study.next_result:
            with database.read() as connection:
                cached.catch_up(connection, study)
        self._by_study[study.id] = cached
        return cached.planner

    def warnings_for(self, study: StudyRow) -> list[str]:
        """About the results themselves, as `planner_for` has just seen them."""
        return self._by_study[study.id].warnings()

    def clear(self) -> None:
        self._by_study.clear()

    def _make_room(self, keep: str) -> None:
        if not self._by_study:
            return
        # Only the planner used last can have grown.
        latest = self._by_study[next(reversed(self._by_study))]
        latest.size = _BYTES_PER_PLANNER + latest.planner.cached_bytes()
        others = [(study_id, cached.size) for study_id, cached in self._by_study.items() if study_id != keep]
        held = sum(size for _, size in others)
        for study_id, size in others:
            if held <= self._capacity:
                break
            del self._by_study[study_id]
            held -= size
