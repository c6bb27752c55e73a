"""Health, readiness and metrics."""

from asyncio import to_thread

from fastapi import Response
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.responses import PlainTextResponse

from simtell_app import VERSION
from simtell_app.api.bodies import api_router
from simtell_app.api.context import BROKER_AWAY, Server
from simtell_app.numerics.gmrf.library import factorization_library
from simtell_app.schemas.errors import Unavailable
from simtell_app.schemas.health import Health, Readiness
from simtell_app.service.liveness import NO_WORKER, check_writable, workers_alive

router = api_router("", "operations")


@router.get("/health")
async def health(server: Server) -> Health:
    """This process is up. It asks nothing of the database or the workers."""
    return Health(
        version=VERSION,
        database=server.database.dialect,
        queue=server.runner.name,
        factorization=factorization_library(),
    )


@router.get("/ready")
async def ready(server: Server) -> Readiness:
    """503 with the cause, unless the database takes writes, Redis (if used) answers, and a worker is alive."""
    await to_thread(check_writable, server.database)
    workers = await to_thread(workers_alive, server.database)
    if not server.runner.reachable:
        raise Unavailable(BROKER_AWAY)
    if not workers:
        raise Unavailable(NO_WORKER)
    return Readiness(workers=workers)


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(server: Server) -> Response:
    """For Prometheus. Counts of requests are this process's; those of studies, jobs and workers are shared."""
    text = await to_thread(server.metrics.scrape, server.database, len(server.asks))
    return Response(text, media_type=CONTENT_TYPE_LATEST)
