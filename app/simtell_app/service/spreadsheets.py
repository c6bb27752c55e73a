"""Importing a file of results, whole or not at all, and exporting a study's."""

import gc
import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby, islice

from pydantic import BaseModel

from simtell_app.schemas.results import TellReply
from simtell_app.schemas.spreadsheets import ImportOptions
from simtell_app.service import imports
from simtell_app.service.definitions import Terms, terms_of
from simtell_app.service.layout import Record
from simtell_app.service.replays import Replay
from simtell_app.service.result_views import stored_forms, stored_records
from simtell_app.spreadsheets.reading import read_rows
from simtell_app.spreadsheets.repeats import Fingerprint
from simtell_app.spreadsheets.rows import Row
from simtell_app.spreadsheets.writing import CsvWriter
from simtell_app.store.database import Database
from simtell_app.store.study_rows import StudyRow, find_study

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
    terms = terms_of(study.definition)
    packed = imports.pack(study, _records(rows[known:], terms))
    upload = _Upload(content=hashlib.sha256(content).hexdigest(), options=options)
    replay, scope = Replay(idempotency_key, upload, TellReply), f"import {study.id}"
    with database.write() as connection:
        study = find_study(connection, study.id, lock=True)
        if earlier := replay.find(connection, scope):
            return study.id, earlier
        digests = [earlier.digest for earlier in imports.earlier_imports(connection, study)]
        if not options.force and (imported := fingerprint.imported_rows(digests)) > known:
            known, packed = imported, imports.pack(study, _records(rows[imported:], terms))
        if packed.entries:
            imports.store_import(connection, study, packed, fingerprint.digest)
        reply = TellReply(accepted=len(rows) - known, duplicates=known)
        return study.id, replay.store(connection, scope, reply)


def _records(rows: Sequence[Row], terms: Terms) -> Iterator[Record]:
    """Raw outputs that follow one another at a point become one result, as if told together."""
    name = terms.definition.main_output
    for (codes, is_raw, time), group in groupby(rows, key=lambda row: (row.codes, row.n is None, row.time)):
        values = tuple(terms.codec.decode(codes).values())
        if not is_raw:
            for row in group:
                yield Record(values, None, row.n, {name: row.value}, {name: row.variance or 0.0}, time=time)
            continue
        outputs = [row.value for row in group]
        if time is None or time * len(outputs) / len(outputs) == time:
            yield Record(values, {name: outputs}, time=time and time * len(outputs))
        else:
            # The total would not divide back into each row's exact time.
            yield from (Record(values, {name: [output]}, time=time) for output in outputs)


def _stored_rows(database: Database, study: StudyRow) -> Iterator[Row]:
    terms = terms_of(study.definition)
    name = terms.definition.main_output
    for record in stored_records(database, study):
        if (codes := terms.codec.codes_of(record.values)) is None:
            continue
        if outputs := (record.outputs or {}).get(name):
            time = record.time and record.time / len(outputs)
            yield from (Row(codes, output, time=time) for output in outputs)
        elif name in record.mean:
            yield Row(codes, record.mean[name], record.n, record.variance.get(name), record.time)


def export_file(database: Database, reference: str) -> tuple[str, Iterator[str]]:
    """The study's name or id, and its results so far as CSV, in pieces. Raises `NotFound` before the first."""
    with database.read() as connection:
        study = find_study(connection, reference)
        outputs, summaries, _ = stored_forms(connection, study)
    definition = terms_of(study.definition).definition
    writer = CsvWriter(definition, outputs=outputs, summaries=summaries)

    def pieces() -> Iterator[str]:
        yield writer.header()
        rows = _stored_rows(database, study)
        while lines := writer.lines(islice(rows, _ROWS_PER_CHUNK)):
            yield lines

    return definition.name or study.id, pieces()
