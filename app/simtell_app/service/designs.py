"""Designs: requested, solved by a job, and kept."""

import uuid
from typing import Any

from pydantic import BaseModel, TypeAdapter
from sqlalchemy import Connection, Row, case, select
from sqlalchemy.exc import IntegrityError

from simtell_app.schemas.designs.resource import RESULT_TYPES, Design, DesignRequest, DesignSummary
from simtell_app.schemas.errors import Conflict, NotFound, printable
from simtell_app.schemas.pages import Page, PageQuery
from simtell_app.service import leases
from simtell_app.service.leases import Lease
from simtell_app.service.replays import Replay
from simtell_app.store.clock import NOW, as_datetime
from simtell_app.store.database import Database
from simtell_app.store.paging import read_page
from simtell_app.store.tables import designs
from simtell_app.strategies.base import FinishedDesign
from simtell_app.strategies.designs.registry import check_design, solve_design

_SCOPE = "create design"
_REQUEST: TypeAdapter[DesignRequest] = TypeAdapter(DesignRequest)
_STATUS = case(
    (designs.c.error.is_not(None), "failed"),
    (designs.c.due_at.is_(None), "done"),
    (designs.c.holder.is_(None), "queued"),
    else_="running",
).label("status")
_SUMMARY = select(
    designs.c.number, designs.c.id, designs.c.kind, designs.c.error, designs.c.created_at, _STATUS
)


class Queued(BaseModel):
    design_id: str


def create_design(database: Database, request: DesignRequest, replay: Replay[Queued]) -> Queued:
    check_design(request)
    design_id = uuid.uuid4().hex
    row = {
        "id": design_id,
        "kind": request.kind,
        "request": request.model_dump(mode="json", exclude_unset=True),
    }
    try:
        with database.write() as connection:
            if earlier := replay.find(connection, _SCOPE):
                return earlier
            connection.execute(designs.insert().values(created_at=NOW, due_at=NOW), row)
            return replay.store(connection, _SCOPE, Queued(design_id=design_id))
    except IntegrityError:
        # The same key got there first.
        return replay.settle(database, _SCOPE, Queued(design_id=design_id))


def _find(connection: Connection, design_id: str, *columns: Any) -> Row[*tuple[Any, ...]]:
    row = connection.execute(
        _SUMMARY.add_columns(*columns).where(designs.c.id == printable(design_id))
    ).first()
    if row is None:
        raise NotFound(f"No design has the id {design_id[:200]!r}. GET /v1/designs lists them.")
    return row


def _summary(row: Row[*tuple[Any, ...]]) -> DesignSummary:
    return DesignSummary(
        id=row.id, kind=row.kind, status=row.status, error=row.error, created_at=as_datetime(row.created_at)
    )


def summarise_design(database: Database, design_id: str) -> DesignSummary:
    with database.read() as connection:
        return _summary(_find(connection, design_id))


def read_design(database: Database, design_id: str) -> Design:
    with database.read() as connection:
        row = _find(connection, design_id, designs.c.request, designs.c.result)
    result: Any = row.result and RESULT_TYPES[row.kind].model_validate(row.result)
    return Design(**dict(_summary(row)), request=_REQUEST.validate_python(row.request), result=result)


def list_designs(database: Database, query: PageQuery) -> Page[DesignSummary]:
    with database.read() as connection:
        return read_page(connection, _SUMMARY, designs.c.number, query, _summary)


def retry_design(database: Database, design_id: str) -> None:
    with database.write() as connection:
        row = _find(connection, design_id)
        if row.status == "done":
            raise Conflict("The design is done, so there is nothing to try again.")
        failed = designs.update().where(designs.c.number == row.number, designs.c.error.is_not(None))
        connection.execute(failed.values(error=None, due_at=NOW, attempts=0))


def delete_design(database: Database, design_id: str) -> None:
    try:
        with database.write() as connection:
            connection.execute(
                designs.delete().where(designs.c.number == _find(connection, design_id).number)
            )
    except IntegrityError:
        raise Conflict("A study runs this design. Delete the study first.") from None


def finished_design(connection: Connection, number: int | None) -> FinishedDesign | None:
    if number is None:
        return None
    row = connection.execute(
        select(designs.c.request, designs.c.result).where(designs.c.number == number)
    ).first()
    if row is None:
        raise NotFound("The design has just been deleted.")
    return FinishedDesign(_REQUEST.validate_python(row.request).model_dump(mode="json"), row.result)


def solve(database: Database, lease: Lease) -> None:
    """A design's job."""
    result = solve_design(read_design(database, lease.job.id).request)
    with database.write() as connection:
        if leases.complete(connection, lease):
            solved = designs.update().where(designs.c.id == lease.job.id)
            connection.execute(solved.values(result=result.model_dump(), due_at=None))


def fail_design(connection: Connection, design_id: str, cause: str) -> None:
    connection.execute(designs.update().where(designs.c.id == design_id).values(error=cause, due_at=None))
