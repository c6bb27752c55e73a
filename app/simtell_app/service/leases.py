"""One worker per job at a time. A lease has a fencing number, so a job that runs twice or late writes nothing."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from sqlalchemy import Connection, Table, Update, bindparam, or_, select

from simtell_app.store.clock import NOW
from simtell_app.store.prepared import Prepared
from simtell_app.store.tables import designs, queries, studies

LEASE_SECONDS = 10

JobKind = Literal["study", "design", "query"]
TABLES: dict[JobKind, Table] = {"study": studies, "design": designs, "query": queries}


class Job(NamedTuple):
    """Whatever is due on a row of `TABLES[kind]`."""

    kind: JobKind
    id: str


@dataclass(frozen=True)
class Lease:
    job: Job
    fence: int


def _claim(table: Table) -> Update:
    # Its own lease is no obstacle: a process may not have heard that its last claim was committed.
    free = or_(table.c.holder.is_(None), table.c.holder == bindparam("claimant"))
    return (
        table.update()
        .where(table.c.id == bindparam("job"), table.c.due_at.is_not(None), free)
        .values(
            holder=bindparam("claimant"),
            claimed_at=NOW,
            lease_until=NOW + LEASE_SECONDS,
            fence=table.c.fence + 1,
        )
    )


def _while_held(table: Table) -> Update:
    return table.update().where(table.c.id == bindparam("job"), table.c.fence == bindparam("held"))


def _give_back(table: Table) -> Update:
    attempts = (table.c.attempts + bindparam("setbacks")) * bindparam("keep_count")
    return _while_held(table).values(
        holder=None, lease_until=None, fence=table.c.fence + 1, attempts=attempts
    )


_CLAIM = {kind: Prepared(_claim(table)) for kind, table in TABLES.items()}
_GIVE_BACK = {kind: Prepared(_give_back(table)) for kind, table in TABLES.items()}
# SQLite has RETURNING only from 3.35.
_COUNTS = {
    kind: Prepared(select(table.c.fence, table.c.attempts).where(table.c.id == bindparam("job")))
    for kind, table in TABLES.items()
}


def claim(connection: Connection, job: Job, holder: str) -> Lease | None:
    """None if nothing is due, or another process is at it."""
    if not _CLAIM[job.kind].run(connection, {"job": job.id, "claimant": holder}):
        return None
    return Lease(job, _COUNTS[job.kind].rows(connection, {"job": job.id})[0].fence)


def renew(connection: Connection, lease: Lease) -> None:
    statement = _while_held(TABLES[lease.job.kind]).values(lease_until=NOW + LEASE_SECONDS)
    connection.execute(statement, {"job": lease.job.id, "held": lease.fence})


def complete(connection: Connection, lease: Lease) -> bool:
    """End the lease, locking the row. False if the lease was lost: the transaction must then write nothing."""
    return _end(connection, lease, setbacks=0, keep_count=0)


def abandon(connection: Connection, lease: Lease, *, blame_job: bool) -> int | None:
    """End the lease with the job still due. Gives the job's failures in a row, or None if the lease was lost."""
    if not _end(connection, lease, setbacks=int(blame_job), keep_count=1):
        return None
    return _COUNTS[lease.job.kind].rows(connection, {"job": lease.job.id})[0].attempts


def _end(connection: Connection, lease: Lease, **counting: int) -> bool:
    parameters = {"job": lease.job.id, "held": lease.fence, **counting}
    return _GIVE_BACK[lease.job.kind].run(connection, parameters) > 0
