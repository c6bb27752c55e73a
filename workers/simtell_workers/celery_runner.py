"""The API's side of Celery: nudges go out, and word of finished jobs comes back, each on a thread of its own."""

import asyncio
import queue
import threading
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Literal

import structlog
from redis import RedisError

from simtell_app.service.leases import Job
from simtell_workers.broker import DONE_CHANNEL, TASK, Broker

log = structlog.get_logger()

# A job that has not been heard of is nudged again after this long. Unread nudges expire.
_REPEAT_SECONDS = 0.5
_EXPIRY_SECONDS = 60
# Nudges that pile up share a message, but so few that several workers still share the jobs.
_NUDGES_PER_MESSAGE = 8


class CeleryRunner:
    name: Literal["celery"] = "celery"

    def __init__(self, broker: Broker) -> None:
        self._broker = broker
        self._outbox: queue.SimpleQueue[tuple[str, str, str | None] | None] = queue.SimpleQueue()
        self._nudged_at: dict[str, float] = {}
        self._stopping = threading.Event()
        self.reachable = True

    @asynccontextmanager
    async def running(self, on_done: Callable[[str], None]) -> AsyncIterator[None]:
        loop = asyncio.get_running_loop()

        def heard(job_id: str) -> None:
            self._nudged_at.pop(job_id, None)
            on_done(job_id)

        def tell_the_loop(job_id: str) -> None:
            if not self._stopping.is_set():
                loop.call_soon_threadsafe(heard, job_id)

        threading.Thread(target=self._publish, name="nudges", daemon=True).start()
        threading.Thread(target=self._listen, args=[tell_the_loop], name="finished jobs", daemon=True).start()
        try:
            yield
        finally:
            self._stopping.set()
            self._outbox.put(None)

    def nudge(self, job: Job, study_id: str | None = None) -> None:
        now = time.monotonic()
        while (
            self._nudged_at and now - self._nudged_at[oldest := next(iter(self._nudged_at))] > _REPEAT_SECONDS
        ):
            del self._nudged_at[oldest]
        if self.reachable and job.id not in self._nudged_at:
            self._nudged_at[job.id] = now
            self._outbox.put((*job, study_id))

    def _publish(self) -> None:
        app = self._broker.celery_app()
        app.conf.broker_transport_options["max_retries"] = 0
        while not self._stopping.is_set():
            nudges = [self._outbox.get()]
            while len(nudges) < _NUDGES_PER_MESSAGE and not self._outbox.empty():
                nudges.append(self._outbox.get())
            try:
                if self.reachable and None not in nudges:
                    app.send_task(TASK, args=[nudges], expires=_EXPIRY_SECONDS, ignore_result=True)
            except Exception as error:
                log.warning("nudge lost", cause=str(error))

    def _listen(self, on_done: Callable[[str], None]) -> None:
        while not self._stopping.is_set():
            try:
                with self._broker.client() as client, client.pubsub() as channel:
                    channel.subscribe(DONE_CHANNEL)
                    while not self._stopping.is_set():
                        message = channel.get_message(timeout=1)
                        if message is None:
                            client.ping()
                        elif message["type"] == "message":
                            on_done(message["data"])
                        self.reachable = True
            except (RedisError, OSError) as error:
                if self.reachable:
                    log.warning("broker away", cause=str(error))
                self.reachable = False
                self._stopping.wait(0.5)
