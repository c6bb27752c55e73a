"""A worker's planners. They are only a cache: each catches up on the log of results, or is rebuilt from it."""

from collections import OrderedDict
from dataclasses import dataclass

from sqlalchemy import bindparam, null, select

from simtell_app.service.definitions import terms_of
from simtell_app.service.designs import finished_design
from simtell_app.service.result_log import stored_entry
from simtell_app.store.database import Database
from simtell_app.store.study_rows import StudyRow
from simtell_app.store.tables import results
from simtell_app.strategies.planner import Planner

_BYTES_PER_PLANNER = 100_000

_UNSEEN = (
    results.c.study == bindparam("study"),
    results.c.number >= bindparam("seen"),
    results.c.number < bindparam("total"),
)
_SUMMARY = [column for column in results.c if column is not results.c.outputs]
_WITH_OUTPUTS = select(results).where(*_UNSEEN).order_by(results.c.number)
_WITHOUT_OUTPUTS = select(*_SUMMARY, null().label("outputs")).where(*_UNSEEN).order_by(results.c.number)


@dataclass
class _Cached:
    planner: Planner
    built_for: tuple[str, int]
    results_seen: int = 0
    size: int = 0


class PlannerCache:
    """Bounded in bytes; the least recently used go first."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._by_study: OrderedDict[str, _Cached] = OrderedDict()

    def planner_for(self, database: Database, study: StudyRow) -> Planner:
        """With the data as of `study`, which is no older than any row this cache has been given."""
        self._make_room(keep=study.id)
        built_for = (study.definition, study.forgiven_results)
        cached = self._by_study.pop(study.id, None)
        definition = terms_of(study.definition).definition
        if cached is None or cached.built_for != built_for:
            with database.read() as connection:
                cached = _Cached(Planner(definition, finished_design(connection, study.design)), built_for)
        if cached.results_seen < study.next_result:
            span = {"study": study.number, "seen": cached.results_seen, "total": study.next_result}
            statement = _WITH_OUTPUTS if definition.common_random_numbers else _WITHOUT_OUTPUTS
            with database.read() as connection:
                for row in connection.execute(statement, span):
                    entry = stored_entry(row)
                    if batch := entry.batch():
                        cached.planner.add(batch)
                    elif row.number >= study.forgiven_results:
                        cached.planner.data.add_failure(entry.codes)
            cached.results_seen = study.next_result
        self._by_study[study.id] = cached
        return cached.planner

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
