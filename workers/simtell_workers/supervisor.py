"""The parent of job processes renews their leases and enforces their limits.

A job cannot do either itself: a long call into a numerical library lets no other thread of its process run.
"""

import os
import threading
import time
from collections.abc import Callable, Collection
from contextlib import suppress

import psutil
import structlog

from simtell_app.service import leases, liveness
from simtell_app.service.jobs import WORKER_DIED, Setback, record_setback
from simtell_app.service.sweep import RunningJob, read_backlog
from simtell_app.settings import Settings
from simtell_app.store.database import Database, DatabaseAway
from simtell_workers.holder import Holder

log = structlog.get_logger()

_TICK_SECONDS = 0.25
# A process may be busy for so many ticks without a lease, since a claim can wait for another writer.
_TICKS_WITHOUT_LEASE = 20

# A job process's id, and anything that tells its present job from its next.
Run = tuple[int, object]


class Supervisor:
    def __init__(self, database: Database, settings: Settings, runs: Callable[[], Collection[Run]]) -> None:
        """`runs` says which processes are busy. It is called from another thread."""
        self._database = database
        self._settings = settings
        self._runs = runs
        self._ticks_without_lease: dict[Run, int] = {}
        self._me = Holder.this_process()
        self._reported_at = -liveness.REPORT_SECONDS
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="supervisor", daemon=True)
        self._ticking = threading.Lock()

    def start(self) -> None:
        self._tick()
        self._thread.start()

    def keep_clear_of_forks(self) -> None:
        """A child must inherit neither a connection nor a lock that this thread holds."""

        def before() -> None:
            self._ticking.acquire()
            self._database.close()

        release = self._ticking.release
        os.register_at_fork(before=before, after_in_parent=release, after_in_child=release)

    def stop(self) -> None:
        """End the jobs that are still running, and leave them due for another worker."""
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()
        with suppress(DatabaseAway):
            for running, process in self._jobs_on_this_machine():
                with suppress(psutil.NoSuchProcess):
                    if process is not None and process.ppid() != self._me.pid:
                        continue
                    if process is not None:
                        process.kill()
                record_setback(self._database, running.lease, None)
            liveness.report_gone(self._database, str(self._me))

    def _watch(self) -> None:
        while not self._stopping.wait(_TICK_SECONDS):
            self._tick()

    def _tick(self) -> None:
        with self._ticking:
            try:
                if time.monotonic() - self._reported_at >= liveness.REPORT_SECONDS:
                    liveness.report_alive(self._database, str(self._me))
                    self._reported_at = time.monotonic()
                jobs = self._jobs_on_this_machine()
                for running, process in jobs:
                    with suppress(psutil.NoSuchProcess):
                        self._check(running, process)
                self._end_unwanted_runs(holders={process.pid for _, process in jobs if process is not None})
            except DatabaseAway as outage:
                log.debug("database away", cause=outage.cause)
            except Exception:
                log.exception("supervision raised")

    def _jobs_on_this_machine(self) -> list[tuple[RunningJob, psutil.Process | None]]:
        held = [(running, Holder.parse(running.holder)) for running in read_backlog(self._database).running]
        return [(running, holder.process()) for running, holder in held if holder.machine == self._me.machine]

    def _check(self, running: RunningJob, process: psutil.Process | None) -> None:
        if process is None:
            record_setback(self._database, running.lease, WORKER_DIED)
        elif process.ppid() != self._me.pid:
            return
        elif setback := self._past_a_limit(running, process):
            record_setback(self._database, running.lease, setback)
            process.kill()
        elif running.lease_left < 0.8 * leases.LEASE_SECONDS:
            with self._database.write(durable=False) as connection:
                leases.renew(connection, running.lease)

    def _end_unwanted_runs(self, holders: Collection[int]) -> None:
        """A job that was deleted, or lost its lease, can write nothing, and no limit would ever stop it."""
        earlier = self._ticks_without_lease
        self._ticks_without_lease = {
            run: earlier.get(run, 0) + 1 for run in self._runs() if run[0] not in holders
        }
        for (pid, _), ticks in self._ticks_without_lease.items():
            with suppress(psutil.NoSuchProcess):
                if ticks == _TICKS_WITHOUT_LEASE and (process := psutil.Process(pid)).ppid() == self._me.pid:
                    log.info("job stopped, as it is no longer wanted", pid=pid)
                    process.kill()

    def _past_a_limit(self, running: RunningJob, process: psutil.Process) -> Setback | None:
        seconds, megabytes = self._settings.job_seconds, self._settings.job_memory_mb
        if running.seconds > seconds:
            return Setback(f"The job ran past its time limit of {seconds:g} s (SIMTELL_JOB_SECONDS).", 1)
        if process.memory_info().rss > megabytes * 2**20:
            # Tried once more in a fresh process, which holds no other study's model.
            return Setback(
                f"The job went past its memory limit of {megabytes:,} MB (SIMTELL_JOB_MEMORY_MB).", 2
            )
        return None
