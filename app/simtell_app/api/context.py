"""What routes are given: the server's parts, and the parameters that they share."""

import asyncio
from collections.abc import Awaitable
from dataclasses import dataclass
from typing import Annotated, TypeVar

from fastapi import Depends, Header, Path, Query, Request, Response
from pydantic import BaseModel

from simtell_app.api.metrics import Metrics
from simtell_app.api.switchboard import Switchboard
from simtell_app.api.waiting_asks import WaitingAsks
from simtell_app.api.waiting_tells import WaitingTells
from simtell_app.schemas import limits
from simtell_app.schemas.errors import Refusal
from simtell_app.schemas.examples import STUDY_NAME
from simtell_app.service.runner import Runner
from simtell_app.store.database import Database

Value = TypeVar("Value")

BROKER_AWAY = (
    "Redis cannot be reached, so no worker can be given work. It goes on by itself once Redis is back."
)


@dataclass(frozen=True)
class Context:
    database: Database
    runner: Runner
    switchboard: Switchboard
    asks: WaitingAsks
    tells: WaitingTells
    metrics: Metrics


async def _context(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


Server = Annotated[Context, Depends(_context)]
StudyReference = Annotated[
    str, Path(description="The study's id or name.", openapi_examples={"name": {"value": STUDY_NAME}})
]
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        max_length=255,
        description="Makes a retry safe: the same key and body get the first answer again, for seven days.",
    ),
]
Wait = Annotated[
    float, Query(ge=0, le=limits.WAIT_SECONDS, description="The most seconds to wait for a worker.")
]


class ClientLeft(Refusal):
    """Only the log sees this."""

    status = 499


def json_reply(model: BaseModel, status: int = 200, *, omit_null: bool = False) -> Response:
    return Response(model.model_dump_json(exclude_none=omit_null), status, media_type="application/json")


async def while_connected(request: Request, waiting: Awaitable[Value]) -> Value:
    """Cancels the wait if the client hangs up. The request's body must have been read."""

    async def until_hang_up() -> None:
        while (await request.receive())["type"] != "http.disconnect":
            pass

    outcome, hang_up = asyncio.ensure_future(waiting), asyncio.create_task(until_hang_up())
    try:
        await asyncio.wait([outcome, hang_up], return_when=asyncio.FIRST_COMPLETED)
        if not outcome.done():
            raise ClientLeft("The client closed the connection.")
        return outcome.result()
    finally:
        outcome.cancel()
        hang_up.cancel()
