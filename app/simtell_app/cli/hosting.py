"""Starting a server or a worker from the settings.

Loading the libraries is most of a start. So the first job process is started before this one loads its own.
"""

from __future__ import annotations

import asyncio
import gc
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

import click
from pydantic import ValidationError

from simtell_app.settings import Settings
from simtell_workers.job_process import start_job_process

if TYPE_CHECKING:
    from simtell_app.service.runner import Runner
    from simtell_app.store.database import Database
    from simtell_workers.broker import Broker

# A database server may be starting at the same moment.
_DATABASE_PATIENCE_SECONDS = 20


def _load_settings() -> Settings:
    # Imports make no garbage, and looking for some takes a sixth of their time.
    gc.disable()
    # The numerics run in the job processes. Here BLAS would only start idle threads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        return Settings()
    except ValidationError as invalid:
        error = invalid.errors()[0]
        name = f"SIMTELL_{error['loc'][0]}: ".upper() if error["loc"] else ""
        raise click.ClickException(name + error["msg"].removeprefix("Value error, ")) from None


def _resume_collections() -> None:
    """A full garbage collection stops every request, and a large body would set off dozens."""
    gc.freeze()
    gc.set_threshold(20_000)
    gc.enable()


def _broker(url: str) -> Broker:
    from simtell_workers.broker import Broker

    try:
        return Broker(url)
    except ValueError as error:
        raise click.ClickException(f"SIMTELL_BROKER_URL: {error}") from None


async def _open_database(settings: Settings, disposable: bool = False) -> Database:
    import structlog

    from simtell_app.logs import configure_logs
    from simtell_app.store.database import Database, DatabaseAway, UnusableDatabase
    from simtell_app.store.migrate import migrate

    configure_logs(settings.log_level)
    clock = asyncio.get_running_loop().time
    deadline = clock() + _DATABASE_PATIENCE_SECONDS
    while True:
        try:
            database = Database(settings.database_url, disposable=disposable)
            migrate(database)
            return database
        except UnusableDatabase as error:
            raise click.ClickException(str(error)) from None
        except DatabaseAway as outage:
            if clock() > deadline or database.dialect == "sqlite":
                raise click.ClickException(f"The database cannot be opened: {outage.cause}") from None
            structlog.get_logger().warning("waiting for the database", cause=outage.cause)
            await asyncio.sleep(2)


def _loop_factory() -> Callable[[], asyncio.AbstractEventLoop]:
    """Windows has no uvloop. Its default loop can run child processes, as the one that uvicorn may pick cannot."""
    try:
        from uvloop import new_event_loop
    except ImportError:
        return asyncio.new_event_loop
    return new_event_loop


async def _serve(settings: Settings, host: str, port: int, disposable: bool) -> None:
    first = None if settings.broker_url else await start_job_process(settings.job_threads)
    try:
        from simtell_app.api.access import is_loopback
        from simtell_app.api.server import Server

        if settings.token is None and not is_loopback(host):
            raise click.ClickException(
                f"Listening on {host} lets other machines in, so set SIMTELL_TOKEN first."
            )
        runner: Runner
        if settings.broker_url:
            from simtell_workers.celery_runner import CeleryRunner

            runner = CeleryRunner(_broker(settings.broker_url))
            database = await _open_database(settings)
        else:
            from simtell_workers.pool import JobPool

            database = await _open_database(settings, disposable)
            runner = JobPool(database, settings, first)
        server = Server(settings, database, runner)
        try:
            url = server.listen(host, port)
        except OSError as error:
            cause = error.strerror or error
            raise click.ClickException(f"Cannot listen on {host}, port {port}: {cause}.") from None
        _resume_collections()
        click.echo(f"Simtell is at {url} (dashboard) and {url}/docs (API).")
        await server.serve([server.listener])
    finally:
        if first is not None and first.returncode is None:
            first.kill()
            await first.communicate(b"")


def host_api(host: str, port: int, *, disposable: bool = False) -> None:
    """A `disposable` database is one that will be deleted, and need not be flushed to disk."""
    settings = _load_settings()
    with suppress(KeyboardInterrupt), asyncio.Runner(loop_factory=_loop_factory()) as loop:
        loop.run(_serve(settings, host, port, disposable))


def host_worker(concurrency: int | None) -> None:
    settings = _load_settings()
    if settings.broker_url is None:
        raise click.ClickException(
            "A worker needs SIMTELL_BROKER_URL. Without it, `simtell serve` runs jobs itself."
        )
    from simtell_workers.celery_worker import run_worker

    broker, database = _broker(settings.broker_url), asyncio.run(_open_database(settings))
    settings.job_processes = concurrency or settings.job_processes
    _resume_collections()
    sys.exit(run_worker(database, settings, broker))
