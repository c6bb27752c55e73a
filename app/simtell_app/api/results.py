"""The log of results, and taking results back."""

from asyncio import to_thread
from typing import Annotated

from fastapi import Body, Query, Response

from simtell_app.api.bodies import api_router
from simtell_app.api.context import Context, IdempotencyKey, Server, StudyReference, json_reply
from simtell_app.schemas import examples
from simtell_app.schemas.pages import Page
from simtell_app.schemas.results import ResultQuery, ResultRecord, ResultSelection, SelectionReply
from simtell_app.service import result_views
from simtell_app.service.replays import Replay
from simtell_app.service.withdrawals import set_withdrawn

router = api_router("/v1/studies/{study}", "results")

Selection = Annotated[ResultSelection, Body(openapi_examples=examples.SELECTIONS)]


@router.get("/results", response_model=Page[ResultRecord])
async def list_results(
    server: Server, study: StudyReference, query: Annotated[ResultQuery, Query()]
) -> Response:
    """Every result in the order told, with its trial or import, and whether it is withdrawn."""
    return json_reply(await to_thread(result_views.list_results, server.database, study, query))


@router.post("/withdraw", response_model=SelectionReply)
async def withdraw(
    server: Server, study: StudyReference, body: Selection, key: IdempotencyKey = None
) -> Response:
    """Take results back. They stay stored and count nowhere, and the study earns its answer again."""
    return await _set_withdrawn(server, study, body, key, withdrawn=True)


@router.post("/restore", response_model=SelectionReply)
async def restore(
    server: Server, study: StudyReference, body: Selection, key: IdempotencyKey = None
) -> Response:
    """Let withdrawn results count again."""
    return await _set_withdrawn(server, study, body, key, withdrawn=False)


async def _set_withdrawn(
    server: Context, study: str, body: ResultSelection, key: str | None, *, withdrawn: bool
) -> Response:
    replay = Replay(key, body, SelectionReply)
    study_id, reply = await to_thread(
        set_withdrawn, server.database, study, body, replay, withdrawn=withdrawn
    )
    server.switchboard.signal(study_id)
    return json_reply(reply)
