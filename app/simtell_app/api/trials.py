"""The simulator's loop: ask, and tell."""

from asyncio import to_thread
from typing import Annotated

from fastapi import Body, Path, Query, Request, Response

from simtell_app.api.bodies import api_router
from simtell_app.api.context import (
    BROKER_AWAY,
    IdempotencyKey,
    Server,
    StudyReference,
    json_reply,
    while_connected,
)
from simtell_app.schemas import examples
from simtell_app.schemas.pages import Page
from simtell_app.schemas.results import OUTSIDE, Outside, TellReply, TellRequest
from simtell_app.schemas.trials import (
    AskReply,
    AskRequest,
    QueueReply,
    QueueRequest,
    Trial,
    TrialQuery,
    TrialRecord,
)
from simtell_app.service import result_views
from simtell_app.service.ask import renew_lease
from simtell_app.service.replays import Replay
from simtell_app.service.requested_trials import queue_points
from simtell_app.service.tell import Tell

router = api_router("/v1/studies/{study}", "ask and tell")

TrialId = Annotated[str, Path(description="The trial's id.")]


@router.post("/ask", response_model=AskReply)
async def ask(
    server: Server,
    request: Request,
    study: StudyReference,
    body: Annotated[AskRequest | None, Body(openapi_examples=examples.ASKS)] = None,
    key: IdempotencyKey = None,
) -> Response:
    """Answers once it has one to `count` trials, the study has ended, or `wait` seconds have passed."""
    body = body or AskRequest()
    reply = await while_connected(request, server.asks.join(study, body, Replay(key, body, AskReply)))
    server.metrics.trials.inc(len(reply.trials))
    if reply.status == "running" and not (reply.trials or reply.detail or server.runner.reachable):
        reply.detail = BROKER_AWAY
    return json_reply(reply, omit_null=True)


@router.post("/tell", response_model=TellReply)
async def tell(
    server: Server,
    study: StudyReference,
    body: Annotated[TellRequest, Body(openapi_examples=examples.TELLS)],
    outside: Annotated[Outside, Query(description=OUTSIDE)] = "refuse",
    key: IdempotencyKey = None,
) -> Response:
    """Stores all the results or none, and answers once they are on disk. Telling a trial again is harmless."""
    reply = await server.tells.join(study, Tell(body, Replay(key, body, TellReply, (outside,)), outside))
    server.metrics.results.inc(reply.accepted)
    return json_reply(reply, omit_null=True)


@router.post("/trials/{trial}/heartbeat", response_model=Trial)
async def heartbeat(
    server: Server,
    study: StudyReference,
    trial: TrialId,
    key: IdempotencyKey = None,
) -> Response:
    """Renew a running trial's lease, so that it is not handed out again."""
    renewed = await to_thread(renew_lease, server.database, study, trial, Replay(key, None, Trial))
    return json_reply(renewed, omit_null=True)


@router.post("/trials/{trial}/release", response_model=Trial)
async def release(
    server: Server, study: StudyReference, trial: TrialId, key: IdempotencyKey = None
) -> Response:
    """End a running trial's lease now, as when its simulator is stopped, so that the next ask gets the trial."""
    replay = Replay(key, None, Trial)
    released = await to_thread(renew_lease, server.database, study, trial, replay, release=True)
    return json_reply(released, omit_null=True)


@router.post("/trials", status_code=201, response_model=QueueReply)
async def queue_trials(
    server: Server,
    study: StudyReference,
    body: Annotated[QueueRequest, Body(openapi_examples=examples.QUEUES)],
    key: IdempotencyKey = None,
) -> Response:
    """Queue points ahead of the method's. They are charged to the budget, and a finished study goes on."""
    study_id, reply = await to_thread(
        queue_points, server.database, study, body, Replay(key, body, QueueReply)
    )
    server.switchboard.signal(study_id)
    return json_reply(reply, 201)


@router.get("/trials", response_model=Page[TrialRecord])
async def list_trials(
    server: Server, study: StudyReference, query: Annotated[TrialQuery, Query()]
) -> Response:
    """The trials in the order they were planned, with their raw outputs."""
    return json_reply(await to_thread(result_views.list_trials, server.database, study, query))
