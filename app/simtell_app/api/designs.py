"""Designs: plans made before any data."""

from asyncio import to_thread
from typing import Annotated

from fastapi import Body, Path, Query, Request, Response

from simtell_app.api.bodies import api_router
from simtell_app.api.context import Context, IdempotencyKey, Server, Wait, json_reply
from simtell_app.api.queries import answer_by_worker
from simtell_app.schemas import examples
from simtell_app.schemas.designs.regular import EstimateRequest, EstimateResult
from simtell_app.schemas.designs.resource import Design, DesignPatch, DesignRequest, DesignSummary
from simtell_app.schemas.pages import Page, PageQuery
from simtell_app.service import designs, queries
from simtell_app.service.leases import Job
from simtell_app.service.replays import Replay

router = api_router("/v1/designs", "designs")

DesignId = Annotated[str, Path(description="The design's id.")]


def _has_ended(design: DesignSummary) -> bool:
    return design.status in ("done", "failed")


async def _once_ended(server: Context, design_id: str, wait: float, status: int = 200) -> Response:
    if not _has_ended(await to_thread(designs.summarise_design, server.database, design_id)):
        await server.switchboard.wait_for(
            design_id,
            wait,
            look=lambda: to_thread(designs.summarise_design, server.database, design_id),
            is_ready=_has_ended,
            nudge=lambda: server.runner.nudge(Job("design", design_id)),
        )
    return json_reply(await to_thread(designs.read_design, server.database, design_id), status)


@router.post("", status_code=201, response_model=Design)
async def create_design(
    server: Server,
    body: Annotated[DesignRequest, Body(openapi_examples=examples.DESIGNS)],
    wait: Wait = 30,
    key: IdempotencyKey = None,
) -> Response:
    """Queue a design, and wait up to `wait` seconds for its result."""
    queued = await to_thread(designs.create_design, server.database, body, Replay(key, body, designs.Queued))
    reply = await _once_ended(server, queued.design_id, wait, 201)
    reply.headers["Location"] = f"{router.prefix}/{queued.design_id}"
    return reply


@router.get("", response_model=Page[DesignSummary])
async def list_designs(server: Server, paging: Annotated[PageQuery, Query()]) -> Response:
    """Every design, without its request and result."""
    return json_reply(await to_thread(designs.list_designs, server.database, paging))


@router.get("/{design}", response_model=Design)
async def read_design(server: Server, design: DesignId, wait: Wait = 0) -> Response:
    """It waits up to `wait` seconds for the design to be done, or to fail."""
    return await _once_ended(server, design, wait)


@router.patch("/{design}", response_model=Design)
async def retry_design(server: Server, design: DesignId, patch: DesignPatch, wait: Wait = 0) -> Response:
    """Queue a failed design again, as after a job's limits have been raised."""
    await to_thread(designs.retry_design, server.database, design)
    return await _once_ended(server, design, wait)


@router.delete("/{design}", status_code=204)
async def delete_design(server: Server, design: DesignId) -> None:
    """Remove a design that no study runs."""
    await to_thread(designs.delete_design, server.database, design)


@router.post("/{design}/estimate", response_model=EstimateResult)
async def estimate(
    server: Server,
    request: Request,
    design: DesignId,
    body: Annotated[EstimateRequest, Body(openapi_examples=examples.ESTIMATES)],
    key: IdempotencyKey = None,
) -> Response:
    """From what was observed at a `regular` design's points: the integral, the coefficient, or predictions."""
    query = await to_thread(queries.estimate_query, server.database, design, body)
    return await answer_by_worker(server, request, query, Replay(key, body, EstimateResult))
