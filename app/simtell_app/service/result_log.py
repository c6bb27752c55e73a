"""Appending results to a locked study, and pooling them by point."""

import hashlib
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, bindparam, select

from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.errors import Invalid
from simtell_app.schemas.results import Result
from simtell_app.store.bulk import insert_many
from simtell_app.store.database import in_chunks
from simtell_app.store.study_rows import StudyRow
from simtell_app.store.tables import points, results
from simtell_app.strategies.dataset import Batch, Codes, pool, summarise

_DOUBLES = np.dtype("<f8")


@dataclass(frozen=True, slots=True)
class Entry:
    """A row of the log: numbers or an `error`. `variance` is None for one replication."""

    codes: Codes
    n: int | None = None
    mean: float | None = None
    variance: float | None = None
    time: float | None = None
    stream: int | None = None
    error: str | None = None
    outputs: bytes | None = None

    def batch(self) -> Batch | None:
        """None for a failure."""
        if self.n is None or self.mean is None:
            return None
        squares = (self.variance or 0.0) * (self.n - 1)
        outputs = None if self.outputs is None else np.frombuffer(self.outputs, _DOUBLES)
        return Batch(self.codes, self.n, self.mean, squares, self.time or self.n, self.stream, outputs)


@dataclass(slots=True)
class PointRow:
    number: int
    key: str
    codes: Sequence[float]
    n: int = 0
    mean: float = 0.0
    squares: float = 0.0
    effort: float = 0.0
    failures: int = 0
    error: str | None = None


_POINTS = select(*(points.c[name] for name in PointRow.__dataclass_fields__)).where(
    points.c.study == bindparam("study"), points.c.key.in_(bindparam("keys", expanding=True))
)
_UPDATE_POINT = points.update().where(points.c.study == bindparam("of"), points.c.number == bindparam("at"))


def unpack_outputs(outputs: bytes | None) -> list[float] | None:
    return None if outputs is None else np.frombuffer(outputs, _DOUBLES).tolist()


def stored_entry(row: Row[*tuple[Any, ...]]) -> Entry:
    """From a row with the columns of `results`."""
    return Entry(
        tuple(row.codes), row.n, row.mean, row.variance, row.time, row.stream, row.error, row.outputs
    )


def entry_for(result: Result, codes: Codes, definition: StudyDefinition, pointer: str) -> Entry:
    """Raises `Invalid` if the study cannot use a result of this form."""
    if result.error is not None:
        return Entry(codes, error=result.error)
    if result.time is not None and not definition.counts_time:
        raise Invalid(f"{pointer}/time", "This study counts replications, so a result has no time.")
    if result.time is None and result.trial is None and definition.counts_time:
        raise Invalid(f"{pointer}/time", "This study counts in time, so a warm start must give its time.")
    if result.outputs is None:
        if definition.common_random_numbers:
            raise Invalid(f"{pointer}/outputs", "Common random numbers need the raw outputs, not a summary.")
        return Entry(codes, result.n, result.mean, None if result.n == 1 else result.variance, result.time)
    return raw_entry(codes, result.outputs, result.time)


def raw_entry(codes: Codes, outputs: Sequence[float], time: float | None) -> Entry:
    n, mean, squares = summarise(outputs)
    packed = np.asarray(outputs, _DOUBLES).tobytes()
    return Entry(codes, n, mean, None if n == 1 else squares / (n - 1), time, outputs=packed)


def _key(codes: Codes) -> str:
    # Adding zero turns -0.0 into 0.0.
    packed = struct.pack(f"<{len(codes)}d", *(code + 0.0 for code in codes))
    return hashlib.blake2b(packed, digest_size=12).hexdigest()


def find_points(connection: Connection, study: StudyRow, wanted: Sequence[Codes]) -> dict[Codes, PointRow]:
    """Those of the points about which something has been told."""
    found = {}
    for keys in in_chunks([_key(codes) for codes in set(wanted)]):
        for row in connection.execute(_POINTS, {"study": study.number, "keys": keys}):
            found[tuple(row.codes)] = PointRow(*row)
    return found


def append(connection: Connection, study: StudyRow, entries: Sequence[Entry]) -> dict[Codes, PointRow]:
    """Log the entries, numbered from `study.next_result`, and give their points. The caller saves the study."""
    pooled = find_points(connection, study, [entry.codes for entry in entries]) if study.next_point else {}
    first_new = study.next_point
    rows = []
    for entry in entries:
        if entry.codes not in pooled:
            pooled[entry.codes] = PointRow(study.next_point, _key(entry.codes), entry.codes)
            study.next_point += 1
        _pool_into(pooled[entry.codes], entry, study)
        fields = {name: getattr(entry, name) for name in Entry.__dataclass_fields__}
        rows.append({"study": study.number, "number": study.next_result, "told_at": study.now, **fields})
        study.next_result += 1
    insert_many(connection, results, rows)
    if new := [point for point in pooled.values() if point.number >= first_new]:
        insert_many(connection, points, [{"study": study.number, **_columns(point)} for point in new])
    if old := [point for point in pooled.values() if point.number < first_new]:
        connection.execute(
            _UPDATE_POINT, [{"of": study.number, "at": point.number, **_totals(point)} for point in old]
        )
    study.note_change()
    return pooled


def _pool_into(point: PointRow, entry: Entry, study: StudyRow) -> None:
    batch = entry.batch()
    if batch is None:
        point.failures, point.error = point.failures + 1, entry.error
        return
    study.points_simulated += point.n == 0
    study.replications_used += batch.n
    _, point.mean, point.squares = pool(point.n, point.mean, point.squares, batch)
    point.n += batch.n
    point.effort += batch.effort
    point.failures, point.error = 0, None


def _totals(point: PointRow) -> dict[str, object]:
    return {name: getattr(point, name) for name in ("n", "mean", "squares", "effort", "failures", "error")}


def _columns(point: PointRow) -> dict[str, object]:
    return {"number": point.number, "key": point.key, "codes": point.codes, **_totals(point)}
