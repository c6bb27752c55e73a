"""`simtell worker`: Celery takes nudges from Redis, and hands them to a pool of job processes.

Celery's own pool must fork, which Windows cannot and macOS should not do. Nor would it send a study's jobs to the
process that has its model.
"""

import asyncio
import os
import signal
import socket
import threading
from collections.abc import Coroutine, Iterator
from contextlib import AsyncExitStack, chdir, contextmanager, suppress
from typing import Any

import structlog
from celery import signals
from celery.worker import state
from kombu.transport.virtual import QoS
from redis import RedisError

from simtell_app.service.leases import Job, JobKind
from simtell_app.settings import Settings
from simtell_app.store.database import Database
from simtell_workers.broker import DONE_CHANNEL, TASK, Broker
from simtell_workers.pool import JobPool

log = structlog.get_logger()


@contextmanager
def _running_in_a_thread(loop: asyncio.AbstractEventLoop) -> Iterator[None]:
    """Celery needs the main thread, for its signals."""
    threading.Thread(target=loop.run_forever, name="pool", daemon=True).start()
    try:
        yield
    finally:
        loop.call_soon_threadsafe(loop.stop)


def run_worker(database: Database, settings: Settings, broker: Broker) -> int:
    """Until a signal stops it. The running jobs finish first, unless Ctrl-C comes again. Gives the exit code."""
    app, redis, pool = broker.celery_app(), broker.client(), JobPool(database, settings)
    loop = asyncio.new_event_loop()
    # Unacknowledged nudges are not worth putting back, nor dumping to a file when Redis is away.
    QoS.restore_at_shutdown = False

    def announce(job_id: str) -> None:
        with suppress(RedisError, OSError):
            redis.publish(DONE_CHANNEL, job_id)

    async def take(nudges: list[tuple[JobKind, str, str | None]]) -> None:
        for kind, job_id, study_id in nudges:
            pool.nudge(Job(kind, job_id), study_id)
        await pool.until_there_is_room()

    def on_the_loop(work: Coroutine[Any, Any, object]) -> None:
        asyncio.run_coroutine_threadsafe(work, loop).result()

    @app.task(name=TASK)
    def run(nudges: list[tuple[JobKind, str, str | None]]) -> None:
        on_the_loop(take(nudges))

    # With a receiver for this signal, Celery leaves the logs as they are.
    signals.setup_logging.connect(lambda **_: None, weak=False)
    signals.worker_ready.connect(
        lambda **_: log.info("worker ready", concurrency=settings.job_processes), weak=False
    )
    signals.worker_shutting_down.connect(lambda **_: loop.call_soon_threadsafe(pool.close), weak=False)
    # Celery would put the working folder, which may hold a user's own modules, on the import path.
    with chdir(os.path.dirname(__file__) + "/.."):
        worker = app.Worker(
            hostname=f"simtell-{os.getpid()}@{socket.gethostname()}",
            pool_cls="solo",
            concurrency=1,
            quiet=True,
            redirect_stdouts=False,
            without_gossip=True,
            without_mingle=True,
            without_heartbeat=True,
        )
    with _running_in_a_thread(loop):
        running = AsyncExitStack()
        on_the_loop(running.enter_async_context(pool.running(announce)))
        try:
            worker.start()
            loop.call_soon_threadsafe(pool.close)
            signal.signal(signal.SIGINT, signal.default_int_handler)
            if state.should_terminate is None:
                with suppress(KeyboardInterrupt):
                    on_the_loop(pool.until_idle())
        finally:
            on_the_loop(running.aclose())
    return int(worker.exitcode or 0)
