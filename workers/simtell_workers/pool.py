"""Jobs run in child processes, so that a fit never holds up a request. A server or a Celery worker has one pool.

The pool starts with one process, and grows only while jobs are kept waiting. Nothing is forked, so it works alike on
every system.
"""

import asyncio
import json
import math
import os
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Literal

import structlog

from simtell_app.service.leases import Job
from simtell_app.settings import Settings
from simtell_app.store.database import Database
from simtell_workers.holder import Holder
from simtell_workers.job_process import FAULT, Orders, start_job_process
from simtell_workers.supervisor import Run, Supervisor, kill

log = structlog.get_logger()

# How long a job waits for the process that has its study's model, and before another process is started.
_PATIENCE_SECONDS = 0.25
_IDLE_SECONDS = 120
_STUDIES_REMEMBERED = 10_000
# The share of a job's memory that other studies' models may take.
_CACHE_SHARE = 0.125
_WAITING_PER_PROCESS = 8
# After a process ends by a fault of its own, the pool is out of order for this long, or until a job has run.
_OUT_OF_ORDER_SECONDS = 15


@dataclass(eq=False)
class _Child:
    """It is busy until it has started, and while it has a `job`; `since` is when that last changed."""

    process: asyncio.subprocess.Process | None = None
    holder: Holder | None = None
    started: bool = False
    job: Job | None = None
    since: float = field(default_factory=time.monotonic)

    @property
    def idle(self) -> bool:
        return self.started and self.job is None

    def send(self, message: object) -> None:
        assert self.process is not None and self.process.stdin is not None
        # A child that has just died is noticed by its reader.
        if not self.process.stdin.is_closing():
            self.process.stdin.write(json.dumps(message).encode() + b"\n")

    def kill(self) -> None:
        self.started = False
        if self.process is not None and self.process.returncode is None:
            assert self.process.stdin is not None
            self.process.stdin.close()
            # The process that was started may be only a launcher, which ends when the interpreter does.
            kill(self.process.pid if self.holder is None else self.holder.pid)


class JobPool:
    """In a server this is the embedded `Runner`. `first` is a job process that was started ahead of it."""

    name: Literal["embedded"] = "embedded"
    reachable = True

    def __init__(
        self, database: Database, settings: Settings, first: asyncio.subprocess.Process | None = None
    ) -> None:
        self._settings = settings
        self._disposable = database.disposable
        self._first = first
        self._supervisor = Supervisor(database, settings, self._runs, self._is_in_order)
        self._children: dict[_Child, asyncio.Task[None]] = {}
        self._waiting: dict[Job, tuple[str, float]] = {}
        self._home: dict[str, _Child] = {}
        self._on_done: Callable[[str], None] = lambda _: None
        self._is_open = False
        self._moved = asyncio.Event()
        self._fault_at = -math.inf

    @asynccontextmanager
    async def running(self, on_done: Callable[[str], None]) -> AsyncIterator[None]:
        """At the end, the jobs that still run are stopped and left due."""
        self._on_done, self._is_open = on_done, True
        self._add_child(self._first)
        await asyncio.to_thread(self._supervisor.start)
        reviewing = asyncio.create_task(self._review())
        try:
            yield
        finally:
            self.close()
            reviewing.cancel()
            await asyncio.to_thread(self._supervisor.stop)
            for child in self._children:
                child.kill()
            await asyncio.gather(*self._children.values())

    def nudge(self, job: Job, study_id: str | None = None) -> None:
        self._waiting.setdefault(job, (study_id or job.id, time.monotonic()))
        self._dispatch()

    def close(self) -> None:
        """Start no more jobs."""
        self._is_open = False
        self._moved.set()

    async def until_there_is_room(self) -> None:
        """For a worker, which should leave to others what it cannot start soon."""
        await self._until(lambda: not self._is_open or self._has_room())

    async def until_idle(self) -> None:
        await self._until(lambda: not self._runs())

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._moved.clear()
            await self._moved.wait()

    def _has_room(self) -> bool:
        long_ago = time.monotonic() - _PATIENCE_SECONDS
        moving = sum(child.idle or child.since > long_ago for child in self._children)
        return len(self._left_waiting()) <= _WAITING_PER_PROCESS * moving

    def _left_waiting(self) -> list[float]:
        """Since when each job has waited, other than for its own last run to end."""
        running = {child.job for child in self._children}
        return [since for job, (_, since) in self._waiting.items() if job not in running]

    def _runs(self) -> dict[Holder, Run]:
        children = list(self._children)
        return {child.holder: child.since for child in children if child.job and child.holder}

    def _is_in_order(self) -> bool:
        return time.monotonic() - self._fault_at > _OUT_OF_ORDER_SECONDS

    def _dispatch(self) -> None:
        for child in self._children:
            if self._is_open and child.idle and (job := self._next_job(child)):
                subject, _ = self._waiting.pop(job)
                child.job, child.since = job, time.monotonic()
                child.send(job)
                if job.kind == "study":
                    self._move_home(subject, child)

    def _next_job(self, child: _Child) -> Job | None:
        """Building a study's model again costs many jobs' time, so a study leaves its process only for a reason.

        That process is held up by a slow job, or it has kept the study waiting while this one has nothing else to do.
        """
        long_ago, running = time.monotonic() - _PATIENCE_SECONDS, {each.job for each in self._children}
        spare = None
        for job, (subject, since) in self._waiting.items():
            home = self._home.get(subject, child)
            if job in running:
                continue
            if home is child or home not in self._children or not home.started:
                return job
            if since < long_ago and not home.idle:
                if home.since < long_ago:
                    return job
                spare = spare or job
        return spare

    def _move_home(self, study_id: str, child: _Child) -> None:
        self._home.pop(study_id, None)
        self._home[study_id] = child
        if len(self._home) > _STUDIES_REMEMBERED:
            del self._home[next(iter(self._home))]

    async def _review(self) -> None:
        while True:
            await asyncio.sleep(_PATIENCE_SECONDS / 4)
            self._dispatch()
            self._moved.set()
            if self._is_open and self._needs_another_child():
                self._add_child()
            for child in list(self._children)[1:]:
                if child.idle and time.monotonic() - child.since > _IDLE_SECONDS:
                    child.kill()

    def _needs_another_child(self) -> bool:
        children, now = self._children, time.monotonic()
        if len(children) >= self._settings.job_processes or not all(child.started for child in children):
            return False
        if now - self._fault_at < 1:
            return False
        if not children:
            return True
        long_ago = now - _PATIENCE_SECONDS
        if min(self._left_waiting(), default=now) >= long_ago:
            return False
        # Past one process a core, another helps only to get around slow jobs.
        return len(children) < (os.cpu_count() or 1) or all(child.since < long_ago for child in children)

    def _add_child(self, process: asyncio.subprocess.Process | None = None) -> None:
        child = _Child(process)
        self._children[child] = asyncio.create_task(self._attend(child))

    async def _attend(self, child: _Child) -> None:
        try:
            child.process = child.process or await start_job_process(self._settings.job_threads)
            assert child.process.stdout is not None
            if not self._is_open:
                child.kill()
            async for line in child.process.stdout:
                self._hear(child, json.loads(line))
            child.started = False
            if await child.process.wait() == FAULT:
                log.error("a job process failed", cause="Its traceback is above.")
                self._fault_at = time.monotonic()
        except OSError as error:
            log.error("a job process could not be started", cause=str(error))
            self._fault_at = time.monotonic()
        finally:
            del self._children[child]
            self._moved.set()

    def _hear(self, child: _Child, message: int) -> None:
        if child.holder is None:
            settings, child.holder = self._settings, Holder.of(message)
            cache_bytes = int(_CACHE_SHARE * settings.job_memory_mb * 2**20)
            child.send(
                Orders(
                    str(child.holder),
                    settings.database_url,
                    self._disposable,
                    cache_bytes,
                    settings.log_level,
                )
            )
            return
        job, child.job, child.started, child.since = child.job, None, True, time.monotonic()
        self._dispatch()
        self._moved.set()
        if job is not None and message:
            self._fault_at = -math.inf
            self._on_done(job.id)
