"""Studies, and what is known of them."""

from asyncio import to_thread
from typing import Annotated

from fastapi import Body, Query, Request, Response

from simtell_app.api.bodies import api_router
from simtell_app.api.context import IdempotencyKey, Server, StudyReference, Wait, json_reply
from simtell_app.api.queries import answer_by_worker, ask_worker
from simtell_app.schemas import examples
from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.effects import Effects, EffectsQuery
from simtell_app.schemas.pages import Page, PageQuery
from simtell_app.schemas.predictions import PredictOptions, PredictReply, PredictRequest
from simtell_app.schemas.studies import ProgressRecord, Study, StudyPatch, StudyQuery
from simtell_app.schemas.trials import PointQuery, PointRecord
from simtell_app.service import edits, queries, result_views, studies, study_views
from simtell_app.service.leases import Job
from simtell_app.service.replays import Replay

router = api_router("/v1/studies", "studies")

Paging = Annotated[PageQuery, Query()]


@router.post(
    "",
    status_code=201,
    response_model=Study,
    responses={200: {"model": Study, "description": "It already exists."}},
)
async def create_study(
    server: Server,
    definition: Annotated[StudyDefinition, Body(openapi_examples=examples.STUDIES)],
    key: IdempotencyKey = None,
) -> Response:
    """The same name and definition give the existing study, so every simulator can start with this call."""
    replay = Replay(key, definition, studies.Creation)
    creation = await to_thread(studies.create_study, server.database, definition, replay)
    reply = json_reply(creation.study, 201 if creation.is_new else 200)
    reply.headers["Location"] = f"{router.prefix}/{creation.study.id}"
    return reply


@router.get("", response_model=Page[Study])
async def list_studies(server: Server, query: Annotated[StudyQuery, Query()]) -> Response:
    """Every study, with its findings as they stand."""
    return json_reply(await to_thread(study_views.list_studies, server.database, query))


@router.get("/{study}", response_model=Study)
async def read_study(server: Server, study: StudyReference, wait: Wait = 2) -> Response:
    """The definition and the answer so far. It waits up to `wait` seconds for the latest tells to be weighed."""
    view, version, assessed = await to_thread(study_views.read_study, server.database, study)
    if assessed < version and wait > 0:
        study_id = view.id
        view, *_ = await server.switchboard.wait_for(
            study_id,
            wait,
            look=lambda: to_thread(study_views.read_study, server.database, study_id),
            is_ready=lambda seen: seen[2] >= version,
            nudge=lambda: server.runner.nudge(Job("study", study_id)),
        )
    return json_reply(view)


@router.patch("/{study}", response_model=Study)
async def patch_study(
    server: Server,
    study: StudyReference,
    patch: Annotated[StudyPatch, Body(openapi_examples=examples.PATCHES)],
) -> Response:
    """Change the space, the outputs, the goal or the budget, or pause and resume. Every result is kept.

    A finished study goes on if it is given room, or if its answer has to be earned again.
    """
    view = await to_thread(edits.patch_study, server.database, study, patch)
    server.switchboard.signal(view.id)
    return json_reply(view)


@router.delete("/{study}", status_code=204)
async def delete_study(server: Server, study: StudyReference) -> None:
    """Remove the study and all its data, for good."""
    server.switchboard.signal(await to_thread(studies.delete_study, server.database, study))


@router.post("/{study}/predict", response_model=PredictReply)
async def predict(
    server: Server,
    request: Request,
    study: StudyReference,
    body: Annotated[PredictRequest, Body(openapi_examples=examples.PREDICTIONS)],
    options: Annotated[PredictOptions, Query()],
    key: IdempotencyKey = None,
) -> Response:
    """The mean response at each point, given every tell acknowledged so far. With too little data: 409."""
    query = await to_thread(queries.prediction_query, server.database, study, body, options.output)
    return await answer_by_worker(server, request, query, Replay(key, body, PredictReply, (options.output,)))


@router.get("/{study}/effects", response_model=Effects)
async def read_effects(
    server: Server, request: Request, study: StudyReference, options: Annotated[EffectsQuery, Query()]
) -> Response:
    """Which parameters matter: Sobol' indices of the predicted mean. With too little data: 409."""
    query = await to_thread(queries.effects_query, server.database, study, options.output)
    return json_reply(Effects.model_validate(await ask_worker(server, request, query)))


@router.get("/{study}/points", response_model=Page[PointRecord])
async def list_points(
    server: Server, study: StudyReference, query: Annotated[PointQuery, Query()]
) -> Response:
    """The results pooled by point, warm starts and failing points included."""
    return json_reply(await to_thread(result_views.list_points, server.database, study, query))


@router.get("/{study}/progress", response_model=Page[ProgressRecord])
async def list_progress(server: Server, study: StudyReference, paging: Paging) -> Response:
    """How the answer and its assurance have moved: a record for about every 2% more replications."""
    return json_reply(await to_thread(study_views.list_progress, server.database, study, paging))
