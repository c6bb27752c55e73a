"""Storing the results of a file as one import, which can be withdrawn as a whole."""

import uuid
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, exists, or_, select

from simtell_app.schemas.errors import Conflict
from simtell_app.service import result_log
from simtell_app.service.layout import Entry, Record, layout_of
from simtell_app.store.study_rows import StudyRow, save_study
from simtell_app.store.tables import imports, results

FROM_THE_IMPORT = (
    results.c.study == imports.c.study,
    results.c.number >= imports.c.first_result,
    results.c.number < imports.c.end_result,
)


class Packed(NamedTuple):
    entries: Sequence[Entry]
    withdrawn: set[int]
    made_for: tuple[str, int]


def pack(study: StudyRow, records: Iterable[Record]) -> Packed:
    """The slow part, which needs no lock."""
    layout, records = layout_of(study), list(records)
    withdrawn = {index for index, record in enumerate(records) if record.withdrawn}
    return Packed([layout.pack(record) for record in records], withdrawn, (study.slots, study.revision))


def earlier_imports(connection: Connection, study: StudyRow) -> Sequence[Row[*tuple[Any, ...]]]:
    """The `id`, `digest` and `source` of each import that is not wholly withdrawn."""
    counts = or_(imports.c.first_result.is_(None), exists().where(*FROM_THE_IMPORT, ~results.c.withdrawn))
    statement = select(imports.c.id, imports.c.digest, imports.c.source)
    statement = statement.where(imports.c.study == study.number, counts).order_by(imports.c.first_result)
    return connection.execute(statement).all()


def store_import(
    connection: Connection,
    study: StudyRow,
    packed: Packed,
    digest: str,
    source: Mapping[str, Any] | None = None,
) -> str:
    """Append one or more results to a locked study, and save it. Gives the import's id."""
    if packed.made_for != (study.slots, study.revision):
        raise Conflict("The study was changed while the file was read, so nothing was stored. Send it again.")
    import_id, first = uuid.uuid4().hex, study.next_result
    result_log.append(connection, study, packed.entries, withdrawn=packed.withdrawn)
    save_study(connection, study)
    span = {"first_result": first, "end_result": study.next_result}
    connection.execute(
        imports.insert().values(study=study.number, id=import_id, digest=digest, source=source, **span)
    )
    return import_id
