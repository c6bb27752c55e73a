"""The job function that both runners call, and what becomes of a job that goes wrong."""

import time
from dataclasses import dataclass

import structlog

from simtell_app.schemas.errors import Refusal, printable
from simtell_app.service import designs, leases, planning, queries
from simtell_app.service.leases import Job, Lease
from simtell_app.service.planner_cache import PlannerCache
from simtell_app.store.database import Database, DatabaseAway

log = structlog.get_logger()

_FAIL = {"study": planning.fail_study, "design": designs.fail_design, "query": queries.fail_query}


@dataclass(frozen=True)
class Setback:
    """Why a job did not finish, for the user. It fails for good at its `tolerated`-th setback in a row."""

    cause: str
    tolerated: int


# A job is seldom to blame when its server or machine goes down with it, though it may have exhausted a container.
WORKER_DIED = Setback("The worker process died every time it ran this job; it may be out of memory.", 20)
# How often a job may die in a row under one server or worker that lives on.
DEATHS_ALONE = 5


def run_job(database: Database, cache: PlannerCache, job: Job, holder: str) -> bool:
    """Do what is due, outlasting an outage of the database. False if there was nothing for this process to do."""
    while True:
        try:
            return _attempt(database, cache, job, holder)
        except DatabaseAway as outage:
            log.warning("database away", job=job.kind, cause=outage.cause)
            time.sleep(1)


def _attempt(database: Database, cache: PlannerCache, job: Job, holder: str) -> bool:
    lease, started = None, time.monotonic()
    try:
        with database.write(durable=False) as connection:
            claimed = leases.claim(connection, job, holder)
            if claimed is None:
                return False
            snapshot = planning.take_snapshot(connection, job.id) if job.kind == "study" else None
        lease = claimed
        if snapshot is not None:
            planning.advance_study(database, cache, lease, snapshot)
        elif job.kind == "design":
            designs.solve(database, lease)
        else:
            queries.answer(database, cache, lease)
    except DatabaseAway:
        raise
    except Exception as error:
        setback = Setback(str(error), 1)
        if not isinstance(error, Refusal):
            log.exception("job raised", job=job.kind, id=job.id)
            cache.clear()
            setback = Setback(f"The computation failed: {type(error).__name__}: {error}.", 2)
        if lease is None:
            # The claim was rolled back with the snapshot, and the job would be tried for ever.
            with database.write(durable=False) as connection:
                lease = leases.claim(connection, job, holder)
        if lease is not None:
            record_setback(database, lease, setback)
    seconds = time.monotonic() - started
    (log.info if seconds > 1 else log.debug)("job ran", job=job.kind, id=job.id, seconds=round(seconds, 4))
    return True


def record_setback(database: Database, lease: Lease, setback: Setback | None) -> None:
    """Free the job for another try, or fail it. None is for a job that was stopped through no fault of its own."""
    with database.write() as connection:
        attempts = leases.abandon(connection, lease, blame_job=setback is not None)
        if attempts is None or setback is None:
            return
        is_final = attempts >= setback.tolerated
        if is_final:
            _FAIL[lease.job.kind](connection, lease.job.id, printable(setback.cause))
    event = "job failed" if is_final else "job will be tried again"
    log.warning(event, job=lease.job.kind, id=lease.job.id, attempts=attempts, cause=setback.cause)
