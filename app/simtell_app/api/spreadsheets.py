"""Results in and out as files."""

from asyncio import Semaphore, to_thread
from typing import Annotated
from urllib.parse import quote

from fastapi import Query, Request, Response
from fastapi.responses import StreamingResponse

from simtell_app.api.bodies import api_router, media_type, read_body
from simtell_app.api.context import IdempotencyKey, Server, StudyReference, json_reply
from simtell_app.schemas.errors import WrongMediaType
from simtell_app.schemas.spreadsheets import ExportOptions, ImportOptions, ImportReply
from simtell_app.service.spreadsheets import export_file, import_file

XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
# Browsers on Windows call a CSV file application/vnd.ms-excel.
_MEDIA_TYPES = ("text/csv", XLSX, "text/tab-separated-values", "application/vnd.ms-excel")
_FILE = {
    "required": True,
    "content": {
        "text/csv": {"schema": {"type": "string"}, "example": "s,gap,output\n20,33,105.8\n20,33,108.0\n"},
        XLSX: {"schema": {"type": "string", "format": "binary"}},
    },
}
# A file takes many times its size in memory while it is read.
_reading = Semaphore(2)

router = api_router("/v1/studies/{study}", "spreadsheets")


class CsvResponse(StreamingResponse):
    media_type = "text/csv"


@router.post("/import", response_model=ImportReply, openapi_extra={"requestBody": _FILE})
async def import_results(
    server: Server,
    request: Request,
    study: StudyReference,
    options: Annotated[ImportOptions, Query()],
    key: IdempotencyKey = None,
) -> Response:
    """Store a CSV or .xlsx file as a warm start, whole or not at all. The reply counts rows.

    It needs a column per parameter, and one per output or else summaries: `n`, `mean` and `variance`.
    A file that the study has already counts as duplicates. A 422 lists the file's `columns` too.
    """
    content, given = await read_body(request), media_type(request)
    if given not in _MEDIA_TYPES:
        raise WrongMediaType(
            f"Send the file itself as the body, with Content-Type: text/csv or {XLSX}, not {given or 'none'}."
        )
    async with _reading:
        study_id, reply = await to_thread(import_file, server.database, study, content, options, key)
    if not options.dry_run:
        server.metrics.results.inc(reply.accepted)
        server.switchboard.signal(study_id)
    return json_reply(reply)


@router.get("/export", response_class=CsvResponse)
async def export_results(
    server: Server, study: StudyReference, options: Annotated[ExportOptions, Query()]
) -> Response:
    """The results as CSV, a row per replication or summary, in the order told. It imports back exactly."""
    name, pieces = await to_thread(export_file, server.database, study, options)
    return CsvResponse(
        pieces, headers={"Content-Disposition": f"attachment; filename*=UTF-8''{quote(name)}.csv"}
    )
