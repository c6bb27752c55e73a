"""Finding work by looking at the database, since any message about it may be lost."""

from dataclasses import dataclass

from sqlalchemy import func, literal, select, union_all

from simtell_app.service import replays
from simtell_app.service.jobs import WORKER_DIED, record_setback
from simtell_app.service.leases import TABLES, Job, Lease
from simtell_app.store import tables
from simtell_app.store.clock import NOW
from simtell_app.store.database import Database

_DAY = 86_400

_OPEN_JOBS = union_all(
    *(
        select(
            literal(kind).label("kind"),
            table.c.id,
            table.c.fence,
            table.c.holder,
            (NOW - table.c.due_at).label("overdue"),
            (NOW - table.c.claimed_at).label("running_for"),
            (table.c.lease_until - NOW).label("lease_left"),
        ).where(table.c.due_at.is_not(None))
        for kind, table in TABLES.items()
    )
)


@dataclass(frozen=True)
class RunningJob:
    lease: Lease
    holder: str
    seconds: float
    lease_left: float


@dataclass(frozen=True)
class Backlog:
    """`due` maps each job that nobody holds to the seconds it has waited."""

    due: dict[Job, float]
    running: list[RunningJob]


def read_backlog(database: Database) -> Backlog:
    with database.read() as connection:
        rows = connection.execute(_OPEN_JOBS).all()
    return Backlog(
        {Job(row.kind, row.id): row.overdue for row in rows if row.holder is None and row.overdue >= 0},
        [
            RunningJob(Lease(Job(row.kind, row.id), row.fence), row.holder, row.running_for, row.lease_left)
            for row in rows
            if row.holder is not None
        ],
    )


def sweep(database: Database) -> list[Job]:
    """The jobs to run, longest waiting first. One whose lease ran out is freed for the next sweep."""
    backlog = read_backlog(database)
    for running in backlog.running:
        if running.lease_left < 0:
            record_setback(database, running.lease, WORKER_DIED)
    return sorted(backlog.due, key=backlog.due.__getitem__, reverse=True)


def purge(database: Database) -> None:
    """Forget old idempotency keys, queries that nobody collected, and workers long gone."""
    for column, kept_seconds in (
        (tables.replays.c.created_at, replays.KEPT_SECONDS),
        (tables.queries.c.created_at, _DAY),
        (tables.workers.c.seen_at, _DAY),
    ):
        with database.write(durable=False) as connection:
            connection.execute(column.table.delete().where(column < NOW - kept_seconds))


def count_studies(database: Database) -> dict[str, int]:
    """By status."""
    status = tables.studies.c.status
    with database.read() as connection:
        return {row[0]: row[1] for row in connection.execute(select(status, func.count()).group_by(status))}
