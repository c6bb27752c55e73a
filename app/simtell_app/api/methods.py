"""What HTTP expects of every route, and FastAPI leaves out: HEAD wherever there is GET, and a whole `Allow`."""

from fastapi import Request
from starlette.routing import Match, Mount
from starlette.types import ASGIApp, Receive, Scope, Send

_METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE")


class HeadAsGet:
    """uvicorn leaves out the body, as its own scope still says HEAD."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "HEAD":
            await self._app(scope, receive, send)
            return
        as_get = {**scope, "method": "GET"}
        try:
            await self._app(as_get, receive, send)
        finally:
            # The log wants the route that was found.
            scope.update(as_get, method="HEAD")


def allowed_methods(request: Request) -> str:
    """Each method of a path is a route of its own, and the router names only the first that it meets."""
    routes = [route for route in request.app.routes if not isinstance(route, Mount)]
    bare = {"type": "http", "path": request.scope["path"], "headers": []}
    allowed = {
        method
        for method in _METHODS
        if any(route.matches({**bare, "method": method})[0] == Match.FULL for route in routes)
    }
    # What no route matches is a static file.
    return ", ".join(sorted(allowed | {"GET", "HEAD"} if "GET" in allowed or not allowed else allowed))
