"""Importing a file of results, whole or not at all, and exporting a study's."""

import gc
import hashlib
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby, islice, repeat

from pydantic import BaseModel
from sqlalchemy import Connection

from simtell_app.schemas.spreadsheets import ExportOptions, ImportOptions, ImportReply
from simtell_app.service.definitions import terms_of
from simtell_app.service.imports import earlier_imports, pack, store_import
from simtell_app.service.layout import Record
from simtell_app.service.replays import Replay
from simtell_app.service.result_views import stored_forms, stored_records
from simtell_app.spreadsheets.earlier import EarlierImport, Source, Upload
from simtell_app.spreadsheets.reading import read_file
from simtell_app.spreadsheets.rows import PerOutput, Row
from simtell_app.spreadsheets.writing import CsvWriter
from simtell_app.store.database import Database
from simtell_app.store.study_rows import StudyRow, find_study

_ROWS_PER_CHUNK = 5_000
_FIRST_OPTIONS = {"output", "decimal", "sheet", "force"}


class _Request(BaseModel):
    """What an idempotency key stands for."""

    content: str
    options: dict[str, object]

    @classmethod
    def of(cls, content: bytes, options: ImportOptions) -> "_Request":
        """Later options count only where they are set, so that a key from before they existed still matches."""
        given = options.model_dump(include=_FIRST_OPTIONS) | options.model_dump(exclude_defaults=True)
        return cls(content=hashlib.sha256(content).hexdigest(), options=given)


@contextmanager
def _cycles_left_for_later() -> Iterator[None]:
    """An import makes millions of objects and few cycles. Searching them for some took a sixth of its time."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def _earlier(connection: Connection, study: StudyRow) -> list[EarlierImport]:
    return [
        (row.digest, row.source and Source.model_validate(row.source))
        for row in earlier_imports(connection, study)
    ]


@_cycles_left_for_later()
def import_file(
    database: Database, reference: str, content: bytes, options: ImportOptions, idempotency_key: str | None
) -> tuple[str, ImportReply]:
    """The study's id, and a reply that counts rows. The file is read before the study is locked."""
    replay = Replay(None if options.dry_run else idempotency_key, _Request.of(content, options), ImportReply)
    with database.read() as connection:
        study = find_study(connection, reference)
        # After an edit of the study the file may no longer fit, but a retry still gets its first reply.
        if first := replay.find(connection, scope := f"import {study.id}"):
            return study.id, first
    definition = terms_of(study.definition).definition
    read = read_file(content, definition, options)
    rows, reply = read.rows, read.reply.model_copy(update={"dry_run": options.dry_run})
    if not rows:
        return study.id, replay.settle(database, scope, reply)
    upload = Upload(content, read, definition)
    stored = [] if options.force else _first_stored_rows(database, study, len(rows))
    known = upload.exported_rows(stored)
    packed = None if options.dry_run else pack(study, [*_records(rows[known:], definition.output_names)])
    with database.read() if options.dry_run else database.write() as connection:
        as_read, study = study, find_study(connection, study.id, lock=not options.dry_run)
        if first := replay.find(connection, scope):
            return study.id, first
        earlier = [] if options.force else _earlier(connection, study)
        if (imported := upload.imported_rows(earlier)) > known:
            known = imported
            packed = packed and pack(as_read, [*_records(rows[known:], definition.output_names)])
        reply.accepted, reply.duplicates = len(rows) - known, known
        reply.failed = sum(row.error is not None for row in rows[known:])
        reply.withdrawn = sum(row.withdrawn for row in rows[known:])
        if imported:
            reply.warnings += upload.check_outputs(earlier)
        if reply.accepted:
            reply.warnings += upload.check_columns(earlier) + upload.check_rows(stored, known)
        if reply.accepted and packed:
            digest, source = upload.fingerprint.digest, upload.source.model_dump()
            reply.import_id = store_import(connection, study, packed, digest, source)
        return study.id, replay.store(connection, scope, reply)


def _batch(row: Row) -> object:
    """Equal for rows that can be one result. To Python, true is 1."""
    is_raw = row.n is None and row.error is None
    return is_raw and (row.point, [*map(type, row.point)], row.time, row.seed is None, row.withdrawn)


def _by_name(names: Sequence[str], values: PerOutput) -> dict[str, float]:
    return {name: value for name, value in zip(names, values, strict=False) if value is not None}


def _raw_record(rows: Sequence[Row], names: Sequence[str]) -> Record:
    point, time = rows[0].point, rows[0].time
    columns = zip(*(row.values for row in rows), strict=True)
    outputs = {
        name: [math.nan if value is None else value for value in column]
        for name, column in zip(names, columns, strict=True)
    }
    seeds = [row.seed for row in rows if row.seed is not None]
    return Record(
        point, outputs, seeds=seeds or None, time=time and time * len(rows), withdrawn=rows[0].withdrawn
    )


def _records(rows: Sequence[Row], names: Sequence[str]) -> Iterator[Record]:
    """Replications that follow one another at a point become one result, as if told together."""
    for is_raw, group in groupby(rows, key=_batch):
        batch = list(group)
        if not is_raw:
            for row in batch:
                means, variances = _by_name(names, row.values), _by_name(names, row.variances or ())
                yield Record(
                    row.point, None, row.n, means, variances, None, row.time, row.error, row.withdrawn
                )
        elif (time := batch[0].time) is None or time * len(batch) / len(batch) == time:
            yield _raw_record(batch, names)
        else:
            # The total would not divide back into each row's exact time.
            yield from (_raw_record([row], names) for row in batch)


def _stored_rows(database: Database, study: StudyRow, *, everything: bool) -> Iterator[Row]:
    """In the order told. Failed runs and withdrawn results come only with `everything`."""
    names = terms_of(study.definition).definition.output_names
    for record in stored_records(database, study, withdrawn_too=everything):
        point, withdrawn = record.values, record.withdrawn
        if record.outputs:
            count = len(next(iter(record.outputs.values())))
            columns = [record.outputs.get(name) or [math.nan] * count for name in names]
            seeds, time = record.seeds or repeat(None), record.time and record.time / count
            for values, seed in zip(zip(*columns, strict=True), seeds, strict=False):
                present = tuple([None if math.isnan(value) else value for value in values])
                yield Row(point, present, None, None, time, seed, None, withdrawn)
        elif record.n is not None:
            means, variances = tuple(map(record.mean.get, names)), tuple(map(record.variance.get, names))
            yield Row(point, means, record.n, variances, record.time, withdrawn=withdrawn)
        elif everything:
            yield Row(point, (), error=record.error or "", withdrawn=withdrawn)


def _first_stored_rows(database: Database, study: StudyRow, count: int) -> list[Row]:
    """Rows of every kind, until `count` of them are results that count."""
    rows = []
    for row in _stored_rows(database, study, everything=True):
        rows.append(row)
        if not (count := count - row.counts):
            break
    return rows


def export_file(database: Database, reference: str, options: ExportOptions) -> tuple[str, Iterator[str]]:
    """The study's name or id, and its results so far as CSV, in pieces. Raises `NotFound` before the first."""
    with database.read() as connection:
        study = find_study(connection, reference)
        forms = stored_forms(connection, study, withdrawn_too=options.all)
    definition = terms_of(study.definition).definition
    writer = CsvWriter(
        definition, outputs=forms.outputs, summaries=forms.summaries, seeds=forms.seeds, states=options.all
    )

    def pieces() -> Iterator[str]:
        yield writer.header()
        rows = _stored_rows(database, study, everything=options.all)
        while lines := writer.lines(islice(rows, _ROWS_PER_CHUNK)):
            yield lines

    return definition.name or study.id, pieces()
