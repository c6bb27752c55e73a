"""Appending results to a locked study, and pooling them by point."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import starmap, zip_longest
from typing import Literal

from sqlalchemy import Connection, bindparam, case, select

from simtell_app.schemas import limits
from simtell_app.service.layout import TRIPLE, Entry, Triple, point_key
from simtell_app.store.bulk import insert_many
from simtell_app.store.database import in_chunks
from simtell_app.store.prepared import Lookup, Prepared
from simtell_app.store.study_rows import StudyRow
from simtell_app.store.tables import points, results
from simtell_app.strategies.dataset import Batch, pool

# The results whose raw outputs are worth reading.
Raw = Literal["all", "seeded or short", "seeded"]

ENTRY_COLUMNS = [results.c[name] for name in Entry._fields]

_SEEDED = results.c.seeds.is_not(None)
_RAW = {
    "all": results.c.outputs,
    "seeded or short": case((_SEEDED | (results.c.n <= limits.NAMED_OUTPUTS), results.c.outputs)),
    "seeded": case((_SEEDED, results.c.outputs)),
}
_LOG = {
    raw: Prepared(
        select(
            results.c.number,
            results.c.asked,
            *(outputs if column is results.c.outputs else column for column in ENTRY_COLUMNS),
        )
        .where(results.c.study == bindparam("study"), ~results.c.withdrawn)
        .where(results.c.number >= bindparam("start"), results.c.number < bindparam("end"))
        .order_by(results.c.number)
    )
    for raw, outputs in _RAW.items()
}
_RESULTS_PER_READ = 5_000
# Up to so many points, the database picks their results out of the log.
_FEW_POINTS = 500


def _pooled(moments: Triple, summary: Triple) -> bytes:
    n, mean, variance = summary
    return TRIPLE.pack(*(pool(*moments, Batch((), int(n), mean, variance * (n - 1), n)) if n else moments))


@dataclass(slots=True)
class PointRow:
    number: int
    key: str
    point: str
    n: int = 0
    moments: bytes = b""
    effort: float = 0.0
    failures: int = 0
    error: str | None = None

    def add(self, entry: Entry) -> None:
        if entry.n is None:
            self.failures, self.error = self.failures + 1, entry.error
            return
        before, told = TRIPLE.iter_unpack(self.moments), TRIPLE.iter_unpack(entry.summaries or b"")
        self.moments = b"".join(starmap(_pooled, zip_longest(before, told, fillvalue=(0, 0, 0))))
        self.n += entry.n
        self.effort += entry.time or entry.n
        self.failures, self.error = 0, None


_TOTALS = ("n", "moments", "effort", "failures", "error")
_POINTS = Lookup(
    select(*(points.c[name] for name in PointRow.__dataclass_fields__)).where(
        points.c.study == bindparam("study")
    ),
    points.c.key,
)
_UPDATE_POINT = Prepared(
    points.update().where(points.c.study == bindparam("of"), points.c.number == bindparam("at"))
)


def _find_points(connection: Connection, study: StudyRow, wanted: Iterable[str]) -> dict[str, PointRow]:
    """Those of the points about which something has been told."""
    keys = [point_key(point) for point in set(wanted)] if study.next_point else []
    return {row.point: PointRow(*row) for row in _POINTS.rows(connection, keys, study=study.number)}


def _pool(pooled: dict[str, PointRow], entry: Entry, study: StudyRow) -> None:
    point = pooled.get(entry.point)
    if point is None:
        point = pooled[entry.point] = PointRow(study.next_point, point_key(entry.point), entry.point)
        study.next_point += 1
    if entry.n is not None:
        study.points_simulated += point.n == 0
        study.replications_used += entry.n
    point.add(entry)


def _insert_points(connection: Connection, study: StudyRow, new: Sequence[PointRow]) -> None:
    if new:
        fields = PointRow.__dataclass_fields__
        rows = [{"study": study.number, **{name: getattr(point, name) for name in fields}} for point in new]
        insert_many(connection, points, rows)


def append(
    connection: Connection,
    study: StudyRow,
    entries: Sequence[Entry],
    trials: Sequence[tuple[int, int] | None] = (),
    withdrawn: Collection[int] = (),
) -> dict[str, PointRow]:
    """Log the entries, numbered from `study.next_result`, and give their points. The caller saves the study.

    `trials` has, for each entry that answers a trial, the trial's number and the replications that it asked for.
    `withdrawn` has the indices of the entries that are to count nowhere.
    """
    pooled = _find_points(connection, study, (entry.point for entry in entries))
    first_new = study.next_point
    rows = []
    for number, entry in enumerate(entries):
        if number not in withdrawn:
            _pool(pooled, entry, study)
        trial, asked = (trials and trials[number]) or (None, None)
        origin = {"study": study.number, "number": study.next_result, "trial": trial, "asked": asked}
        rows.append({**origin, "told_at": study.now, "withdrawn": number in withdrawn, **entry._asdict()})
        study.next_result += 1
        if entry.error is not None:
            study.last_failure = study.last_failure or entry.error
    insert_many(connection, results, rows)
    _insert_points(connection, study, [point for point in pooled.values() if point.number >= first_new])
    totals = (
        {"of": study.number, "at": point.number, **{name: getattr(point, name) for name in _TOTALS}}
        for point in pooled.values()
        if point.number < first_new
    )
    _UPDATE_POINT.run(connection, *totals)
    study.note_change()
    return pooled


def read_log(
    connection: Connection, study: StudyRow, start: int, *, raw: Raw
) -> Iterator[tuple[Entry, int, int | None]]:
    """The results that count, from `start` on, each with its number and the replications that were asked for."""
    for first in range(start, study.next_result, _RESULTS_PER_READ):
        span = {
            "study": study.number,
            "start": first,
            "end": min(first + _RESULTS_PER_READ, study.next_result),
        }
        for number, asked, *fields in _LOG[raw].rows(connection, span):
            yield Entry(*fields), number, asked


def pool_again(connection: Connection, study: StudyRow, changed: Collection[str]) -> None:
    """Pool these points from the results that count now. The caller saves the study."""
    before = _find_points(connection, study, changed).values()
    study.points_simulated -= sum(point.n > 0 for point in before)
    study.replications_used -= sum(point.n for point in before)
    for numbers in in_chunks([point.number for point in before]):
        connection.execute(
            points.delete().where(points.c.study == study.number, points.c.number.in_(numbers))
        )
    pooled = {point.point: PointRow(point.number, point.key, point.point) for point in before}
    log = select(*(results.c[name] for name in ("number", "point", "n", "summaries", "time", "error")))
    log = log.where(results.c.study == study.number, ~results.c.withdrawn)
    if len(changed) <= _FEW_POINTS:
        log = log.where(results.c.point.in_(changed))
    for number, point, n, summaries, time, error in connection.execute(log.order_by(results.c.number)):
        if point in changed and (n is not None or number >= study.forgiven_results):
            _pool(pooled, Entry(point, n, summaries, time=time, error=error), study)
    _insert_points(connection, study, [point for point in pooled.values() if point.n or point.failures])
