"""Assembling the web application."""

import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager

from fastapi import FastAPI

from simtell_app import VERSION
from simtell_app.api import designs, operations, report, results, spreadsheets, studies, trials
from simtell_app.api.access import AccessControl
from simtell_app.api.console import add_console
from simtell_app.api.context import Context
from simtell_app.api.methods import HeadAsGet
from simtell_app.api.metrics import Metrics, Observe
from simtell_app.api.problems import reply_with_problems
from simtell_app.api.proxies import UnderPrefix
from simtell_app.api.switchboard import Switchboard
from simtell_app.api.upkeep import keep_up
from simtell_app.api.waiting_asks import WaitingAsks
from simtell_app.api.waiting_tells import WaitingTells
from simtell_app.api.writer import Writer
from simtell_app.numerics.gmrf.library import factorization_library
from simtell_app.service.runner import Runner
from simtell_app.settings import Settings
from simtell_app.store.database import Database
from simtell_app.web import pages

_THREADS = 32

_DESCRIPTION = """
Simtell tells a slow, noisy simulator what to run next, and predicts what it has not run.

Create a **study**, then repeat **ask** and **tell** until the status is `finished`, and read the answer.
The examples run as they stand: create the study `example` first, and tell it something before you predict.

Errors are `application/problem+json`: `detail` says what is wrong, and `errors` points to the field.
"""


def create_app(settings: Settings, database: Database, runner: Runner) -> FastAPI:
    switchboard, writer = Switchboard(), Writer(database)
    asks = WaitingAsks(database, writer, runner, switchboard)
    tells = WaitingTells(writer, runner, switchboard)
    server = Context(database, runner, switchboard, asks, tells, Metrics())

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(_THREADS))
        async with runner.running(on_done=switchboard.signal):
            await asyncio.to_thread(factorization_library)
            upkeep = asyncio.create_task(keep_up(server))
            yield
            upkeep.cancel()
        writer.close()
        database.close()

    app = FastAPI(
        title="Simtell",
        version=VERSION,
        description=_DESCRIPTION,
        lifespan=lifespan,
        openapi_url=None,
        openapi_tags=[{"name": "studies"}],
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.context = server
    # Routes are tried in this order, and nearly every request is an ask or a tell.
    for resource in (trials, studies, results, spreadsheets, report, designs, operations, pages):
        app.include_router(resource.router)
    app.mount("/static", pages.DashboardFiles())
    reply_with_problems(app)
    add_console(app)
    app.add_middleware(AccessControl, token=settings.token, read_token=settings.read_token)
    app.add_middleware(HeadAsGet)
    app.add_middleware(Observe, metrics=server.metrics)
    app.add_middleware(UnderPrefix, root_path=settings.root_path)
    return app
