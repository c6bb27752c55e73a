"""The parent of job processes renews their leases and enforces their limits.

A job cannot do either itself: a long call into a numerical library lets no other thread of its process run.
"""

import math
import threading
import time
from collections.abc import Callable, Collection, Hashable, Mapping
from contextlib import suppress
from dataclasses import replace

import psutil
import structlog

from simtell_app.service import leases, liveness
from simtell_app.service.jobs import DEATHS_ALONE, WORKER_DIED, Setback, record_setback
from simtell_app.service.leases import Job, Lease
from simtell_app.service.sweep import RunningJob, read_backlog
from simtell_app.settings import Settings
from simtell_app.store.database import Database, DatabaseAway
from simtell_workers.holder import Holder

log = structlog.get_logger()

_TICK_SECONDS = 0.25
# A longer gap between ticks means that the machine slept or the database was away, which is no job's time.
_LONGEST_TICK_SECONDS = 1
# A process may be busy for so many ticks without a lease, since a claim can wait for another writer.
_TICKS_WITHOUT_LEASE = 20
_JOBS_REMEMBERED = 1000

# Anything that tells a process's present job from its next.
Run = Hashable


def kill(pid: int) -> None:
    with suppress(psutil.Error):
        psutil.Process(pid).kill()


class Supervisor:
    def __init__(
        self,
        database: Database,
        settings: Settings,
        runs: Callable[[], Mapping[Holder, Run]],
        is_in_order: Callable[[], bool],
    ) -> None:
        """`runs` gives the pool's busy processes. Both functions are called from another thread."""
        self._database = database
        self._settings = settings
        self._runs = runs
        self._is_in_order = is_in_order
        self._me = str(Holder.this_process())
        self._seconds_run: dict[Lease, float] = {}
        self._ticks_without_lease: dict[tuple[Holder, Run], int] = {}
        self._deaths_seen: dict[Job, int] = {}
        self._ticked_at = self._reported_at = -math.inf
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="supervisor", daemon=True)

    def start(self) -> None:
        self._tick()
        self._thread.start()

    def stop(self) -> None:
        """End the jobs that are still running, and leave them due for another worker."""
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()
        own = self._runs()
        for holder in own:
            kill(holder.pid)
        with suppress(DatabaseAway):
            for running in read_backlog(self._database).running:
                if Holder.parse(running.holder) in own:
                    record_setback(self._database, running.lease, None)
            liveness.report_gone(self._database, self._me)

    def _watch(self) -> None:
        while not self._stopping.wait(_TICK_SECONDS):
            self._tick()

    def _tick(self) -> None:
        now = time.monotonic()
        gap, self._ticked_at = now - self._ticked_at, now
        has_slept = gap > _LONGEST_TICK_SECONDS
        try:
            self._check_jobs(_TICK_SECONDS if has_slept else gap)
            if now - self._reported_at >= liveness.REPORT_SECONDS and self._is_in_order():
                liveness.report_alive(self._database, self._me)
                self._reported_at = now
        except DatabaseAway as outage:
            log.debug("database away", cause=outage.cause)
        except Exception:
            log.exception("supervision raised")

    def _check_jobs(self, seconds_passed: float) -> None:
        held = [(job, Holder.parse(job.holder)) for job in read_backlog(self._database).running]
        own, earlier = self._runs(), self._seconds_run
        self._seconds_run = {
            job.lease: earlier[job.lease] + seconds_passed if job.lease in earlier else 0.0 for job, _ in held
        }
        for job, holder in held:
            if holder.has_ended():
                record_setback(self._database, job.lease, self._death_of(job.lease.job))
            elif holder in own:
                with suppress(psutil.NoSuchProcess):
                    self._check_own(job, psutil.Process(holder.pid))
        self._end_unwanted_runs(own, holders={holder for _, holder in held})

    def _death_of(self, job: Job) -> Setback:
        """One that is found at the start went down with an earlier server or worker."""
        deaths = self._deaths_seen[job] = self._deaths_seen.pop(job, 0) + self._thread.is_alive()
        if len(self._deaths_seen) > _JOBS_REMEMBERED:
            del self._deaths_seen[next(iter(self._deaths_seen))]
        return replace(WORKER_DIED, tolerated=DEATHS_ALONE) if deaths >= DEATHS_ALONE else WORKER_DIED

    def _check_own(self, job: RunningJob, process: psutil.Process) -> None:
        if setback := self._past_a_limit(self._seconds_run[job.lease], process):
            record_setback(self._database, job.lease, setback)
            process.kill()
        elif job.has_lapsed or job.lease_left < 0.8 * leases.LEASE_SECONDS:
            with self._database.write(durable=False) as connection:
                leases.renew(connection, job.lease)

    def _end_unwanted_runs(self, own: Mapping[Holder, Run], holders: Collection[Holder]) -> None:
        """A job that was deleted, or lost its lease, can write nothing, and no limit would ever stop it."""
        earlier = self._ticks_without_lease
        self._ticks_without_lease = {
            run: earlier.get(run, 0) + 1 for run in own.items() if run[0] not in holders
        }
        for (holder, _), ticks in self._ticks_without_lease.items():
            if ticks == _TICKS_WITHOUT_LEASE:
                log.info("job stopped, as it is no longer wanted", pid=holder.pid)
                kill(holder.pid)

    def _past_a_limit(self, seconds_run: float, process: psutil.Process) -> Setback | None:
        seconds, megabytes = self._settings.job_seconds, self._settings.job_memory_mb
        if seconds_run > seconds:
            return Setback(f"The job ran past its time limit of {seconds:g} s (SIMTELL_JOB_SECONDS).", 1)
        if process.memory_info().rss > megabytes * 2**20:
            # Tried once more in a fresh process, which holds no other study's model.
            return Setback(
                f"The job went past its memory limit of {megabytes:,} MB (SIMTELL_JOB_MEMORY_MB).", 2
            )
        return None
