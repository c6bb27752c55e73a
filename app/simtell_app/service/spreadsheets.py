"""Importing a file of results, whole or not at all, and exporting a study's."""

import gc
import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby, islice

from pydantic import BaseModel
from sqlalchemy import exists, func, select

from simtell_app.schemas.results import TellReply
from simtell_app.schemas.spreadsheets import ImportOptions
from simtell_app.service import result_log
from simtell_app.service.definitions import terms_of
from simtell_app.service.replays import Replay
from simtell_app.service.result_log import Entry
from simtell_app.spreadsheets.reading import read_rows
from simtell_app.spreadsheets.repeats import Fingerprint
from simtell_app.spreadsheets.rows import Row
from simtell_app.spreadsheets.writing import CsvWriter
from simtell_app.store.database import Database, upsert
from simtell_app.store.study_rows import StudyRow, find_study, save_study
from simtell_app.store.tables import imports, results

_RESULTS_PER_PAGE = 2_000
_OUTPUT_BYTES_PER_PAGE = 2**20
_ROWS_PER_CHUNK = 5_000


class _Upload(BaseModel):
    """What an idempotency key stands for."""

    content: str
    options: ImportOptions


@contextmanager
def _cycles_left_for_later() -> Iterator[None]:
    """An import makes millions of objects and no cycles. Searching them for some took a sixth of its time."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


@_cycles_left_for_later()
def import_file(
    database: Database, reference: str, content: bytes, options: ImportOptions, idempotency_key: str | None
) -> tuple[str, TellReply]:
    """The study's id, and a reply that counts rows. The file is read before the study is locked."""
    with database.read() as connection:
        study = find_study(connection, reference)
    rows = read_rows(content, terms_of(study.definition).definition, options)
    fingerprint = Fingerprint(rows)
    known = (
        0
        if options.force
        else fingerprint.exported_rows(list(islice(_stored_rows(database, study), len(rows))))
    )
    entries = list(_entries(rows[known:]))
    upload = _Upload(content=hashlib.sha256(content).hexdigest(), options=options)
    replay, scope = Replay(idempotency_key, upload, TellReply), f"import {study.id}"
    with database.write() as connection:
        study = find_study(connection, study.id, lock=True)
        if earlier := replay.find(connection, scope):
            return study.id, earlier
        digests = connection.scalars(select(imports.c.digest).where(imports.c.study == study.number)).all()
        if not options.force and (imported := fingerprint.imported_rows(digests)) > known:
            known, entries = imported, list(_entries(rows[imported:]))
        if entries:
            result_log.append(connection, study, entries)
            save_study(connection, study)
            record = upsert(connection, imports).values(study=study.number, digest=fingerprint.digest)
            connection.execute(record.on_conflict_do_nothing())
        reply = TellReply(accepted=len(rows) - known, duplicates=known)
        return study.id, replay.store(connection, scope, reply)


def _entries(rows: Sequence[Row]) -> Iterator[Entry]:
    """Raw outputs that follow one another at a point become one result, as if told together."""
    for (codes, is_raw, time), group in groupby(rows, key=lambda row: (row.codes, row.n is None, row.time)):
        if not is_raw:
            yield from (
                Entry(codes, row.n, row.value, None if row.n == 1 else row.variance, time) for row in group
            )
            continue
        outputs = [row.value for row in group]
        if time is None or time * len(outputs) / len(outputs) == time:
            yield result_log.raw_entry(codes, outputs, time and time * len(outputs))
        else:
            # The total would not divide back into each row's exact time.
            yield from (result_log.raw_entry(codes, [output], time) for output in outputs)


def _stored_rows(database: Database, study: StudyRow) -> Iterator[Row]:
    """The results told before `study` was read, in order. No connection is held between pages."""
    start = 0
    while start < study.next_result:
        end = min(start + _RESULTS_PER_PAGE, study.next_result)
        page = (results.c.study == study.number, results.c.number >= start, results.c.number < end)
        bytes_so_far = func.sum(func.length(results.c.outputs)).over(order_by=results.c.number)
        sizes = select(results.c.number, bytes_so_far.label("size")).where(*page).subquery()
        with database.read() as connection:
            filled_by = connection.scalar(
                select(func.min(sizes.c.number)).where(sizes.c.size > _OUTPUT_BYTES_PER_PAGE)
            )
            end = end if filled_by is None else filled_by + 1
            stored = select(results).where(*page, results.c.number < end).order_by(results.c.number)
            entries = [result_log.stored_entry(row) for row in connection.execute(stored)]
            # If the study was deleted meanwhile, the file must break off and not look complete.
            find_study(connection, study.id)
        for entry in entries:
            if outputs := result_log.unpack_outputs(entry.outputs):
                time = entry.time and entry.time / len(outputs)
                yield from (Row(entry.codes, output, time=time) for output in outputs)
            elif entry.mean is not None:
                yield Row(entry.codes, entry.mean, entry.n, entry.variance, entry.time)
        start = end


def export_file(database: Database, reference: str) -> tuple[str, Iterator[str]]:
    """The study's name or id, and its results so far as CSV, in pieces. Raises `NotFound` before the first."""
    with database.read() as connection:
        study = find_study(connection, reference)
        told = exists().where(results.c.study == study.number, results.c.number < study.next_result)
        raw = told.where(results.c.outputs.is_not(None))
        summarised = told.where(results.c.outputs.is_(None), results.c.n.is_not(None))
        outputs, summaries = connection.execute(select(raw, summarised)).one()
    definition = terms_of(study.definition).definition
    writer = CsvWriter(definition, outputs=outputs, summaries=summaries)

    def pieces() -> Iterator[str]:
        yield writer.header()
        rows = _stored_rows(database, study)
        while lines := writer.lines(islice(rows, _ROWS_PER_CHUNK)):
            yield lines

    return definition.name or study.id, pieces()
