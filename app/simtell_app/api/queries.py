"""Having a worker answer a question while the request waits."""

import math
from asyncio import to_thread
from typing import Any

from fastapi import Request, Response
from pydantic import BaseModel

from simtell_app.api.context import BROKER_AWAY, Context, json_reply, while_connected
from simtell_app.schemas.errors import Unavailable
from simtell_app.service import queries
from simtell_app.service.leases import Job
from simtell_app.service.replays import Replay


async def ask_worker(server: Context, request: Request, query: queries.Query) -> dict[str, Any]:
    """The worker's reply, as it was stored."""
    query_id = await to_thread(queries.submit, server.database, query)
    waiting = server.switchboard.wait_for(
        query_id,
        math.inf,
        look=lambda: to_thread(queries.collect, server.database, query_id),
        is_ready=lambda reply: reply is not None or not server.runner.reachable,
        nudge=lambda: server.runner.nudge(Job("query", query_id), query.subject),
    )
    try:
        stored = await while_connected(request, waiting)
    finally:
        await to_thread(queries.discard, server.database, query_id)
    if stored is None:
        raise Unavailable(
            "The server is restarting. Try again." if server.switchboard.closing else BROKER_AWAY
        )
    return stored


async def answer_by_worker(
    server: Context, request: Request, query: queries.Query, replay: Replay[Any]
) -> Response:
    stored = await ask_worker(server, request, query)

    def settled() -> BaseModel:
        scope = f"{query.kind} {query.subject}"
        return replay.settle(server.database, scope, replay.reply_type.model_validate(stored))

    return json_reply(await to_thread(settled), omit_null=True)
