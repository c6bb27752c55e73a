"""The web application under uvicorn."""

import socket
import sys
from contextlib import suppress

import structlog
import uvicorn

from simtell_app.api.application import create_app
from simtell_app.service.runner import Runner
from simtell_app.settings import Settings
from simtell_app.store.database import Database

log = structlog.get_logger()


def _allow_many_connections() -> None:
    """Every waiting ask is an open file, and the usual limit is 1,024."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(ValueError, OSError):
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (max(soft, min(65_536, hard if hard > 0 else 10_240)), hard)
            )


class Server(uvicorn.Server):
    def __init__(self, settings: Settings, database: Database, runner: Runner) -> None:
        app = create_app(settings, database, runner)
        self._context = app.state.context
        super().__init__(
            uvicorn.Config(
                app,
                log_config=None,
                access_log=False,
                ws="none",
                timeout_keep_alive=75,
                timeout_graceful_shutdown=20,
            )
        )

    def listen(self, host: str, port: int) -> str:
        """Opens `listener`, and gives its URL."""
        _allow_many_connections()
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.listener = socket.create_server((host, port), family=family, backlog=2048)
        self.listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        url = f"http://{f'[{host}]' if ':' in host else host}:{self.listener.getsockname()[1]}"
        where = self._context.database.engine.url.set(query={}).render_as_string(hide_password=True)
        log.info("serving", url=url, database=where, queue=self._context.runner.name)
        return url

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Waiting requests are answered first; uvicorn would wait for them."""
        self._context.switchboard.close()
        await super().shutdown(sockets)
