"""Reading request bodies: bounded in size, and strictly JSON where a route takes JSON."""

import json
from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from starlette.requests import ClientDisconnect

from app.api.context import ClientLeft
from app.api.problems import PROBLEM_RESPONSES
from app.schemas import limits
from app.schemas.errors import Invalid, TooLarge, WrongMediaType


def media_type(request: Request) -> str:
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()


async def read_body(request: Request) -> bytes:
    too_large = TooLarge(f"The body is over the limit of {limits.BODY_BYTES // 2**20} MiB. Send it in parts.")
    if int(request.headers.get("content-length", 0)) > limits.BODY_BYTES:
        raise too_large
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > limits.BODY_BYTES:
                raise too_large
    except ClientDisconnect:
        raise ClientLeft("The client closed the connection.") from None
    return bytes(body)


def _parse(body: bytes) -> Any:
    try:
        return json.loads(body.decode("utf-8-sig"))
    except UnicodeDecodeError as error:
        raise Invalid("", f"The body is not UTF-8: see byte {error.start}. Send JSON in UTF-8.") from None
    except json.JSONDecodeError as error:
        raise Invalid(
            "", f"The body is not JSON: {error.msg}, at line {error.lineno}, column {error.colno}."
        ) from None
    except RecursionError:
        raise Invalid("", "The JSON is nested too deeply.") from None
    except ValueError:
        raise Invalid("", "The JSON holds a number with too many digits.") from None


class _ParsedRequest(Request):
    def __init__(self, request: Request, body: bytes) -> None:
        super().__init__(request.scope, request.receive)
        self._content = body
        self._document = _parse(body) if body else None

    async def body(self) -> bytes:
        return self._content

    async def json(self) -> Any:
        return self._document


class _JsonRoute(APIRoute):
    """FastAPI's own parsing has no size limit, and guesses at the encoding."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_parsed(request: Request) -> Response:
            body = await read_body(request)
            given = media_type(request)
            if body and given not in ("application/json", "application/merge-patch+json"):
                raise WrongMediaType(
                    f"Send the header Content-Type: application/json, not {given or 'none'}."
                )
            return await handle(_ParsedRequest(request, body))

        return handle if self.body_field is None else handle_parsed


def api_router(prefix: str, tag: str) -> APIRouter:
    """A route that takes something other than JSON declares no body, and calls `read_body`."""
    return APIRouter(prefix=prefix, tags=[tag], route_class=_JsonRoute, responses=PROBLEM_RESPONSES)
