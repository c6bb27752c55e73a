"""Starting a server or a worker from the settings."""

import gc
import socket
import sys
import time
from contextlib import suppress

import click
import structlog
import uvicorn
from pydantic import ValidationError

from simtell_app.api.access import is_loopback
from simtell_app.api.application import create_app
from simtell_app.logs import configure_logs
from simtell_app.service.runner import Runner
from simtell_app.settings import Settings
from simtell_app.store.database import Database, DatabaseAway, UnusableDatabase
from simtell_app.store.migrate import migrate
from simtell_workers.embedded import EmbeddedRunner

log = structlog.get_logger()

# A database server may be starting at the same moment.
_DATABASE_PATIENCE_SECONDS = 20


class _Server(uvicorn.Server):
    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Waiting requests are answered first; uvicorn would wait for them."""
        self.config.app.state.context.switchboard.close()  # type: ignore[union-attr]
        await super().shutdown(sockets)


def _load_settings() -> Settings:
    try:
        settings = Settings()
    except ValidationError as invalid:
        error = invalid.errors()[0]
        name = f"SIMTELL_{error['loc'][0]}: ".upper() if error["loc"] else ""
        raise click.ClickException(name + error["msg"].removeprefix("Value error, ")) from None
    configure_logs(settings.log_level)
    return settings


def _open_database(settings: Settings) -> Database:
    deadline = time.monotonic() + _DATABASE_PATIENCE_SECONDS
    while True:
        try:
            database = Database(settings.database_url)
            migrate(database)
            return database
        except UnusableDatabase as error:
            raise click.ClickException(str(error)) from None
        except DatabaseAway as outage:
            if time.monotonic() > deadline or database.dialect == "sqlite":
                raise click.ClickException(f"The database cannot be opened: {outage.cause}") from None
            log.warning("waiting for the database", cause=outage.cause)
            time.sleep(2)


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise click.ClickException(
            f"Cannot listen on {host}, port {port}: {error.strerror or error}."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _runner(settings: Settings, database: Database) -> Runner:
    if settings.broker_url is None:
        return EmbeddedRunner(database, settings)
    from simtell_workers.celery_runner import CeleryRunner

    return CeleryRunner(settings.broker_url)


def _allow_many_connections() -> None:
    """Every waiting ask is an open file, and the usual limit is 1,024."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(ValueError, OSError):
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (max(soft, min(65_536, hard if hard > 0 else 10_240)), hard)
            )


def _shorten_collections() -> None:
    """A full garbage collection stops every request, and a large body would set off dozens."""
    gc.freeze()
    gc.set_threshold(20_000)


def host_api(host: str, port: int) -> None:
    settings = _load_settings()
    if settings.token is None and not is_loopback(host):
        raise click.ClickException(f"Listening on {host} lets other machines in, so set SIMTELL_TOKEN first.")
    database = _open_database(settings)
    runner = _runner(settings, database)
    app = create_app(settings, database, runner)
    config = uvicorn.Config(
        app, log_config=None, access_log=False, ws="none", timeout_keep_alive=75, timeout_graceful_shutdown=20
    )
    _allow_many_connections()
    _shorten_collections()
    listener = _listen(host, port)
    url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
    where = database.engine.url.set(query={}).render_as_string(hide_password=True)
    log.info("serving", url=url, database=where, queue=runner.name)
    click.echo(f"Simtell is at {url} (dashboard) and {url}/docs (API).")
    with suppress(KeyboardInterrupt):
        _Server(config).run([listener])


def host_worker(concurrency: int | None) -> None:
    from simtell_workers.celery_worker import run_worker

    settings = _load_settings()
    if settings.broker_url is None:
        raise click.ClickException(
            "A worker needs SIMTELL_BROKER_URL. Without it, `simtell serve` runs jobs itself."
        )
    database = _open_database(settings)
    sys.exit(run_worker(database, settings, settings.broker_url, concurrency or settings.job_processes))
