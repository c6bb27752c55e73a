"""What a server does unasked."""

import asyncio
from collections.abc import Awaitable, Callable

import structlog

from simtell_app.api.context import Context
from simtell_app.service.liveness import workers_alive
from simtell_app.service.sweep import Sweeper, purge
from simtell_app.store.database import DatabaseAway

log = structlog.get_logger()


async def _every(seconds: float, chore: Callable[[], Awaitable[None]]) -> None:
    while True:
        try:
            await chore()
        except DatabaseAway as outage:
            log.debug("database away", cause=outage.cause)
        except Exception:
            log.exception("upkeep raised")
        await asyncio.sleep(seconds)


async def keep_up(server: Context) -> None:
    sweeper = Sweeper(server.database)

    async def nudge_due_jobs() -> None:
        due = await asyncio.to_thread(sweeper.sweep)
        # With nobody to read them, nudges would only pile up.
        if due and await asyncio.to_thread(workers_alive, server.database) > 0:
            for job in due:
                server.runner.nudge(job)

    await asyncio.gather(
        _every(0.25, nudge_due_jobs),
        _every(0.2, server.asks.look_for_missed_changes),
        _every(300, lambda: asyncio.to_thread(purge, server.database)),
    )
