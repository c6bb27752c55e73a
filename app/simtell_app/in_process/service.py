"""The web application on an event loop of its own, reached by a transport in place of a socket."""

import asyncio
import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import TypeVar

import httpx
import structlog

from simtell_app.api.application import create_app
from simtell_app.in_process.runner import ThreadRunner
from simtell_app.service.planner_cache import PlannerCache
from simtell_app.settings import Settings
from simtell_app.store.database import Database

Value = TypeVar("Value")

_CACHE_BYTES = 256 * 2**20
# On Windows, Ctrl-C does not end a wait that has no timeout.
_WAIT_SECONDS = 0.2


def _outcome(future: Future[Value]) -> Value:
    while not wait([future], _WAIT_SECONDS).done:
        pass
    return future.result()


@contextmanager
def _quiet_logs() -> Iterator[None]:
    """Left unconfigured, structlog would print every request on the user's standard output."""
    if structlog.is_configured():
        yield
        return
    structlog.configure(
        processors=[structlog.processors.format_exc_info, structlog.dev.ConsoleRenderer(colors=False)],
        logger_factory=lambda *_: logging.getLogger("simtell.service"),
        wrapper_class=structlog.make_filtering_bound_logger(logging.WARNING),
    )
    try:
        yield
    finally:
        structlog.reset_defaults()


class _Application:
    """One spell of running, from `start` to `stop`."""

    def __init__(self, database: Database, cache: PlannerCache) -> None:
        self._runner = ThreadRunner(database, cache)
        # No request comes from outside, so the environment's tokens have no say.
        self._app = create_app(Settings.model_construct(), database, self._runner)
        self._runner.has_waiting_asks = lambda: len(self._app.state.context.asks) > 0
        self._transport = httpx.ASGITransport(self._app, raise_app_exceptions=False)
        self._loop: Future[asyncio.AbstractEventLoop] = Future()
        self._stopping: Future[None] = Future()
        self._thread = threading.Thread(target=self._run, name="simtell-service", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set_result(None)
        while self._thread.is_alive():
            self._thread.join(_WAIT_SECONDS)

    def answer(self, request: httpx.Request) -> httpx.Response:
        loop = _outcome(self._loop)
        # A simulator that holds the interpreter for long has also kept the runner from reporting.
        self._runner.show_life()
        answering = asyncio.run_coroutine_threadsafe(self._answer(request), loop)
        try:
            return _outcome(answering)
        finally:
            answering.cancel()

    async def _answer(self, request: httpx.Request) -> httpx.Response:
        response = await self._transport.handle_async_request(request)
        content = b"".join([chunk async for chunk in response.aiter_raw()])
        return httpx.Response(response.status_code, headers=response.headers, content=content)

    def _run(self) -> None:
        try:
            asyncio.run(self._serve())
        except Exception as error:
            if self._loop.done():
                raise
            self._loop.set_exception(error)

    async def _serve(self) -> None:
        async with self._app.router.lifespan_context(self._app):
            self._loop.set_result(asyncio.get_running_loop())
            await asyncio.wrap_future(self._stopping)


class InProcessService(httpx.BaseTransport):
    """It runs for the length of a request, or of `awake`. In between it holds no thread, file or connection."""

    def __init__(self, open_database: Callable[[], AbstractContextManager[Database]]) -> None:
        self._open_database = open_database
        self._cache = PlannerCache(_CACHE_BYTES)
        self._lock = threading.Lock()
        self._users = 0
        self._cleanup = ExitStack()

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        with self.awake():
            return self._application.answer(request)

    @contextmanager
    def awake(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._start()
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._cleanup.close()

    def _start(self) -> None:
        with ExitStack() as cleanup:
            cleanup.enter_context(_quiet_logs())
            self._application = _Application(cleanup.enter_context(self._open_database()), self._cache)
            self._application.start()
            cleanup.callback(self._application.stop)
            self._cleanup = cleanup.pop_all()
