"""Finding work by looking at the database, since any message about it may be lost."""

from dataclasses import dataclass

from sqlalchemy import func, literal, select, union_all

from simtell_app.service import replays
from simtell_app.service.jobs import WORKER_DIED, record_setback
from simtell_app.service.leases import LEASE_SECONDS, TABLES, Job, Lease
from simtell_app.store import tables
from simtell_app.store.clock import NOW
from simtell_app.store.database import Database

_DAY = 86_400
# No job is put off for this long, so one that seems to be was put off before the clock was set back.
_LONGEST_DELAY_SECONDS = 60
# When a machine wakes, or the database is back, every lease has lapsed. Its holder gets so many sweeps to renew it.
SWEEPS_OF_GRACE = 8
# A job that a request waits for is nudged by that request. The rest only refresh findings, and the more of them
# are due, the longer they are left for the next plan to do.
_DELAY_PER_JOB_SECONDS, _LONGEST_HOLD_SECONDS = 0.1, 2

_OPEN_JOBS = union_all(
    *(
        select(
            literal(kind).label("kind"),
            table.c.id,
            table.c.fence,
            table.c.holder,
            (NOW - table.c.due_at).label("overdue"),
            (table.c.lease_until - NOW).label("lease_left"),
        ).where(table.c.due_at.is_not(None))
        for kind, table in TABLES.items()
    )
)


@dataclass(frozen=True)
class RunningJob:
    lease: Lease
    holder: str
    lease_left: float

    @property
    def has_lapsed(self) -> bool:
        """It has run out, or the clock has been set back so that it would not."""
        return not 0 <= self.lease_left <= LEASE_SECONDS + 1


@dataclass(frozen=True)
class Backlog:
    """`due` maps each job that nobody holds to the seconds it has waited."""

    due: dict[Job, float]
    running: list[RunningJob]


def read_backlog(database: Database) -> Backlog:
    with database.read() as connection:
        rows = connection.execute(_OPEN_JOBS).all()
    return Backlog(
        {
            Job(row.kind, row.id): max(row.overdue, 0)
            for row in rows
            if row.holder is None and not -_LONGEST_DELAY_SECONDS < row.overdue < 0
        },
        [
            RunningJob(Lease(Job(row.kind, row.id), row.fence), row.holder, row.lease_left)
            for row in rows
            if row.holder is not None
        ],
    )


class Sweeper:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._lapsed_for: dict[Lease, int] = {}

    def sweep(self) -> list[Job]:
        """The jobs to run, longest waiting first. One whose lease stays lapsed is freed for the next sweep."""
        backlog, earlier = read_backlog(self._database), self._lapsed_for
        self._lapsed_for = {
            job.lease: earlier.get(job.lease, 0) + 1 for job in backlog.running if job.has_lapsed
        }
        for lease, sweeps in self._lapsed_for.items():
            if sweeps > SWEEPS_OF_GRACE:
                record_setback(self._database, lease, WORKER_DIED)
        hold = min(_DELAY_PER_JOB_SECONDS * (len(backlog.due) - 1), _LONGEST_HOLD_SECONDS)
        ripe = (job for job, overdue in backlog.due.items() if not 0 < overdue < hold)
        return sorted(ripe, key=backlog.due.__getitem__, reverse=True)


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
