"""Jobs run in child processes of the server, so that a fit never holds up a request.

The pool starts with one process, and grows only while jobs are kept waiting.
"""

import asyncio
import json
import os
import sys
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from typing import Literal

from simtell_app.service.leases import Job
from simtell_app.settings import Settings
from simtell_app.store.database import Database
from simtell_workers.supervisor import Run, Supervisor

# How long a job waits for the process that has its study's model, and before another process is started.
_PATIENCE_SECONDS = 0.25
_IDLE_SECONDS = 120
_STUDIES_REMEMBERED = 10_000


@dataclass(eq=False)
class _Child:
    """It is busy until it has started, and while it has a `job`; `since` is when that last changed."""

    process: asyncio.subprocess.Process | None = None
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
        if self.process is not None:
            with suppress(ProcessLookupError):
                self.process.kill()


class EmbeddedRunner:
    name: Literal["embedded"] = "embedded"
    reachable = True

    def __init__(self, database: Database, settings: Settings) -> None:
        self._settings = settings
        self._supervisor = Supervisor(database, settings, self._runs)
        self._children: dict[_Child, asyncio.Task[None]] = {}
        self._waiting: dict[Job, tuple[str, float]] = {}
        self._home: dict[str, _Child] = {}
        self._on_done: Callable[[str], None] | None = None

    @asynccontextmanager
    async def running(self, on_done: Callable[[str], None]) -> AsyncIterator[None]:
        self._on_done = on_done
        await asyncio.to_thread(self._supervisor.start)
        self._add_child()
        reviewing = asyncio.create_task(self._review())
        try:
            yield
        finally:
            self._on_done = None
            reviewing.cancel()
            await asyncio.to_thread(self._supervisor.stop)
            for child in self._children:
                child.kill()
            await asyncio.gather(*self._children.values())

    def nudge(self, job: Job, study_id: str | None = None) -> None:
        self._waiting.setdefault(job, (study_id or job.id, time.monotonic()))
        self._dispatch()

    def _runs(self) -> list[Run]:
        return [
            (child.process.pid, child.since) for child in list(self._children) if child.job and child.process
        ]

    def _dispatch(self) -> None:
        now = time.monotonic()
        for job, (subject, since) in list(self._waiting.items()):
            idle = [child for child in self._children if child.idle]
            if not idle or self._on_done is None:
                return
            home = self._home.get(subject)
            is_running = any(child.job == job for child in self._children)
            if is_running or (home in self._children and not home.idle and now - since < _PATIENCE_SECONDS):
                continue
            child = home if home is not None and home in idle else idle[0]
            del self._waiting[job]
            child.job, child.since = job, now
            child.send(job)
            if job.kind == "study":
                self._move_home(subject, child)

    def _move_home(self, study_id: str, child: _Child) -> None:
        self._home.pop(study_id, None)
        self._home[study_id] = child
        if len(self._home) > _STUDIES_REMEMBERED:
            del self._home[next(iter(self._home))]

    async def _review(self) -> None:
        while True:
            await asyncio.sleep(_PATIENCE_SECONDS / 4)
            self._dispatch()
            if self._needs_another_child():
                self._add_child()
            for child in list(self._children)[1:]:
                if child.idle and time.monotonic() - child.since > _IDLE_SECONDS:
                    child.started = False
                    child.kill()

    def _needs_another_child(self) -> bool:
        children = self._children
        if len(children) >= self._settings.job_processes or not all(child.started for child in children):
            return False
        long_ago = time.monotonic() - _PATIENCE_SECONDS
        running = {child.job for child in children}
        if not any(since < long_ago and job not in running for job, (_, since) in self._waiting.items()):
            return False
        # Past one process a core, another helps only to get around slow jobs.
        return len(children) < (os.cpu_count() or 1) or all(child.since < long_ago for child in children)

    def _add_child(self) -> None:
        child = _Child()
        self._children[child] = asyncio.create_task(self._attend(child))

    async def _attend(self, child: _Child) -> None:
        # -P keeps the working folder, which may hold a user's own app.py, off the import path.
        command = [sys.executable, "-P", "-m", "simtell_workers.job_process"]
        pipe = asyncio.subprocess.PIPE
        try:
            child.process = await asyncio.create_subprocess_exec(
                *command, stdin=pipe, stdout=pipe, env=self._environment(), start_new_session=True
            )
            assert child.process.stdout is not None
            child.send(self._settings.model_dump(exclude={"token", "read_token"}))
            while self._on_done is not None and (line := await child.process.stdout.readline()):
                job, child.job, child.started, child.since = child.job, None, True, time.monotonic()
                if job is not None and json.loads(line) and self._on_done is not None:
                    self._on_done(job.id)
                self._dispatch()
            child.started = False
            child.kill()
            await child.process.wait()
        finally:
            del self._children[child]

    def _environment(self) -> dict[str, str]:
        return {
            **os.environ,
            "OPENBLAS_NUM_THREADS": str(self._settings.job_threads),
        }
