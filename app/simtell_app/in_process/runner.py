"""Jobs run in a thread, since a child process would take longer to start than many studies take to run.

Nothing can stop a thread, so these jobs have no limit on time or memory.
"""

import asyncio
import threading
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from importlib import import_module
from queue import SimpleQueue
from typing import Literal

from threadpoolctl import ThreadpoolController

from simtell_app.service import leases, liveness
from simtell_app.service.jobs import run_job
from simtell_app.service.leases import Job
from simtell_app.service.planner_cache import PlannerCache
from simtell_app.service.sweep import read_backlog
from simtell_app.store.database import Database, DatabaseAway
from simtell_workers.holder import Holder

# A plan that starts before its ask has arrived competes with that ask for the interpreter, and is wasted if it wins.
_ASK_SECONDS = 0.05


class ThreadRunner:
    name: Literal["embedded"] = "embedded"
    reachable = True

    def __init__(self, database: Database, cache: PlannerCache) -> None:
        self._database, self._cache = database, cache
        self._holder = str(Holder.this_process())
        self._jobs: SimpleQueue[Job | None] = SimpleQueue()
        self._queued: set[Job] = set()
        self._delayed: dict[Job, asyncio.TimerHandle] = {}
        self._reported_at = -liveness.REPORT_SECONDS
        self._is_stopping = False
        self.has_waiting_asks: Callable[[], bool] = bool

    @asynccontextmanager
    async def running(self, on_done: Callable[[str], None]) -> AsyncIterator[None]:
        loop = asyncio.get_running_loop()
        ended = loop.create_future()

        def work() -> None:
            try:
                self._run_jobs(lambda job: loop.call_soon_threadsafe(on_done, job.id))
            finally:
                loop.call_soon_threadsafe(ended.set_result, None)

        self.show_life()
        threading.Thread(target=work, name="simtell-jobs", daemon=True).start()
        living = asyncio.create_task(self._keep_showing_life())
        try:
            yield
        finally:
            self._is_stopping = True
            self._jobs.put(None)
            await ended
            living.cancel()
            with suppress(DatabaseAway):
                liveness.report_gone(self._database, self._holder)

    def nudge(self, job: Job, study_id: str | None = None) -> None:
        if job.kind != "study" or self.has_waiting_asks():
            self._queue(job)
        elif job not in self._delayed:
            self._delayed[job] = asyncio.get_running_loop().call_later(_ASK_SECONDS, self._queue, job)

    def show_life(self) -> None:
        """Report as a worker and renew the job's lease, if that is due. Any thread may call this."""
        if time.monotonic() - self._reported_at < liveness.REPORT_SECONDS:
            return
        self._reported_at = time.monotonic()
        with suppress(DatabaseAway):
            liveness.report_alive(self._database, self._holder)
            for running in read_backlog(self._database).running:
                if running.holder == self._holder:
                    with self._database.write(durable=False) as connection:
                        leases.renew(connection, running.lease)

    def _queue(self, job: Job) -> None:
        if timer := self._delayed.pop(job, None):
            timer.cancel()
        if job not in self._queued:
            self._queued.add(job)
            self._jobs.put(job)

    def _run_jobs(self, on_done: Callable[[Job], object]) -> None:
        # The controller reaches only the libraries that are loaded.
        import_module("scipy.linalg")
        libraries = ThreadpoolController()
        while (job := self._jobs.get()) and not self._is_stopping:
            self._queued.discard(job)
            # The setting is the whole process's, so the user gets theirs back between jobs.
            with libraries.limit(limits=1, user_api="blas"):
                has_run = run_job(self._database, self._cache, job, self._holder)
            if has_run:
                on_done(job)

    async def _keep_showing_life(self) -> None:
        while True:
            await asyncio.sleep(liveness.REPORT_SECONDS)
            await asyncio.to_thread(self.show_life)
