"""`simtell worker`: Celery's prefork pool, under a supervisor."""

import os
import socket
from contextlib import suppress
from functools import cache
from typing import Any

import structlog
from celery import signals
from celery.worker import state
from kombu.transport.virtual import QoS
from redis import Redis, RedisError

from simtell_app.service.leases import Job, JobKind
from simtell_app.settings import Settings
from simtell_app.store.database import Database
from simtell_workers.broker import DONE_CHANNEL, TASK, celery_app, redis_client
from simtell_workers.job_process import JobProcess, load_numerics
from simtell_workers.supervisor import Run, Supervisor

log = structlog.get_logger()


def _runs() -> list[Run]:
    return [
        (request.worker_pid, request.id) for request in list(state.requests.values()) if request.worker_pid
    ]


def run_worker(database: Database, settings: Settings, broker_url: str, concurrency: int) -> int:
    """Until a signal stops it; SIGTERM lets the running jobs finish. Gives the exit code."""
    load_numerics()
    app = celery_app(broker_url)
    # Unacknowledged nudges are not worth putting back, nor dumping to a file when Redis is away.
    QoS.restore_at_shutdown = False
    supervisor = Supervisor(database, settings, _runs)
    supervisor.keep_clear_of_forks()
    working_folder = os.getcwd()

    @cache
    def after_the_fork() -> tuple[JobProcess, Redis]:
        # The database's path may be relative.
        os.chdir(working_folder)
        return JobProcess(settings), redis_client(broker_url)

    @app.task(name=TASK)
    def run(kind: JobKind, job_id: str) -> None:
        process, redis = after_the_fork()
        if process.run(Job(kind, job_id)):
            with suppress(RedisError, OSError):
                redis.publish(DONE_CHANNEL, job_id)

    def on_ready(**_: Any) -> None:
        supervisor.start()
        log.info("worker ready", concurrency=concurrency)

    # With a receiver for this signal, Celery leaves the logs as they are.
    signals.setup_logging.connect(lambda **_: None, weak=False)
    signals.worker_ready.connect(on_ready, weak=False)
    # Celery would put the working folder, which may hold a user's own app.py, on the import path.
    os.chdir(os.path.dirname(__file__) + "/..")
    worker = app.Worker(
        hostname=f"simtell-{os.getpid()}@{socket.gethostname()}",
        pool_cls="prefork",
        concurrency=concurrency,
        quiet=True,
        redirect_stdouts=False,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    try:
        worker.start()
    finally:
        supervisor.stop()
    return int(worker.exitcode or 0)
