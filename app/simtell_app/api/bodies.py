"""Reading requests: bounded in size, strictly JSON where a route takes JSON, with no unknown or repeated query."""

import asyncio
import json
from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from starlette.requests import ClientDisconnect

from simtell_app.api.context import ClientLeft
from simtell_app.api.problems import PROBLEM_RESPONSES
from simtell_app.schemas import limits
from simtell_app.schemas.errors import Invalid, TooLarge, WrongMediaType, pointer_to
from simtell_app.schemas.validation import checked_object

# A larger body is read in a thread, and one at a time, since it takes many times its size in memory.
_SMALL_BYTES = 2**17
_large_body = asyncio.Lock()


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


# Calling Python for each object also lets other threads run.
_DECODER = json.JSONDecoder(object_pairs_hook=checked_object)


def _parse(body: bytes) -> Any:
    try:
        return _DECODER.decode(body.decode("utf-8-sig"))
    except Invalid:
        raise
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
    def __init__(self, request: Request, body: bytes, document: Any) -> None:
        super().__init__(request.scope, request.receive)
        self._content = body
        self._document = document

    async def body(self) -> bytes:
        return self._content

    async def json(self) -> Any:
        return self._document


class _StrictRoute(APIRoute):
    """FastAPI's own parsing has no size limit, guesses at the encoding, and ignores a typo in the query."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_parsed(request: Request) -> Response:
            self._check_query(request)
            if self.body_field is None:
                return await handle(request)
            body = await read_body(request)
            given = media_type(request)
            if body and given not in ("application/json", "application/merge-patch+json"):
                raise WrongMediaType(
                    f"Send the header Content-Type: application/json, not {given or 'none'}."
                )
            if len(body) <= _SMALL_BYTES:
                document = _parse(body) if body else None
            else:
                async with _large_body:
                    document = await asyncio.to_thread(self._validated, body)
            return await handle(_ParsedRequest(request, body, document))

        return handle_parsed

    def _check_query(self, request: Request) -> None:
        """Monitors add what they like to a health check, so only the API proper is strict."""
        if not (request.query_params and self.path.startswith("/v1/")):
            return
        known = [
            name
            for field in self.dependant.query_params
            for name in getattr(field.field_info.annotation, "model_fields", [field.alias])
        ]
        for name in request.query_params:
            if name not in known:
                takes = f"only {', '.join(known)}" if known else "none"
                raise Invalid(
                    pointer_to(name[:200]), f"No such field is known in the query. This route takes {takes}."
                )
            if len(request.query_params.getlist(name)) > 1:
                raise Invalid(pointer_to(name), "The query has this field more than once. Keep one.")

    def _validated(self, body: bytes) -> Any:
        """The route's model, which FastAPI then takes as it is."""
        assert self.body_field is not None
        document = _parse(body)
        model, errors = self.body_field.validate(document, loc=("body",))
        if errors:
            raise RequestValidationError(errors, body=document)
        return model


def api_router(prefix: str, tag: str) -> APIRouter:
    """A route that takes something other than JSON declares no body, and calls `read_body`."""
    return APIRouter(prefix=prefix, tags=[tag], route_class=_StrictRoute, responses=PROBLEM_RESPONSES)
