"""Every error as RFC 9457 problem+json."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

import structlog
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from simtell_app.api.methods import allowed_methods
from simtell_app.schemas.errors import FieldError, FileColumn, Invalid, Problem, Refusal, printable
from simtell_app.schemas.validation import invalid_from
from simtell_app.store.database import DatabaseAway

log = structlog.get_logger()

MEDIA_TYPE = "application/problem+json"

_TITLES = {status.value: status.phrase for status in HTTPStatus}
_MEANINGS = {
    401: "The token is missing or wrong.",
    403: "The token only reads, or the request came from another site.",
    404: "No such study, trial or design.",
    409: "It conflicts with what is stored.",
    413: "The body is too large.",
    415: "The body has the wrong media type.",
    422: "A field is invalid or past a limit; `errors` points to it.",
    503: "The database or the workers are away. Try again after `Retry-After` seconds.",
}
_ROUTING = {
    404: "There is no such route. /docs lists them.",
    405: "This route does not take that method. /docs lists those it does.",
}

PROBLEM_RESPONSES: dict[int | str, dict[str, Any]] = {
    status: {
        "description": meaning,
        "content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}},
    }
    for status, meaning in _MEANINGS.items()
}


def problem(
    status: int,
    detail: str,
    errors: Sequence[FieldError] = (),
    headers: Mapping[str, str] | None = None,
    columns: Sequence[FileColumn] = (),
) -> Response:
    body = Problem(
        title=_TITLES.get(status, "Error"), status=status, detail=printable(detail), errors=[*errors] or None
    )
    body.columns = [*columns] or None
    retry = {"Retry-After": "1"} if status == 503 else {}
    return Response(body.model_dump_json(exclude_none=True), status, {**retry, **(headers or {})}, MEDIA_TYPE)


def _as_invalid(error: RequestValidationError) -> Invalid:
    errors = error.errors()
    place, *inside = errors[0]["loc"]
    if place != "body":
        name = str(inside[0]) if inside else ""
        invalid = invalid_from([{**errors[0], "loc": [name]}], {name: None})
        return Invalid(invalid.pointer, f"In the {place}: {invalid.detail}")
    if not inside and errors[0]["type"] == "missing":
        return Invalid("", "This request needs a JSON object as its body.")
    return invalid_from(
        [{**each, "loc": each["loc"][1:]} for each in errors if each["loc"][0] == "body"], error.body
    )


async def _reply_to(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        error = _as_invalid(error)
    if isinstance(error, DatabaseAway):
        log.warning("database away", cause=error.cause)
    if isinstance(error, Refusal):
        return problem(error.status, str(error), error.errors, columns=error.columns)
    if isinstance(error, HTTPException):
        headers = {"Allow": allowed_methods(request)} if error.status_code == 405 else error.headers
        return problem(error.status_code, _ROUTING.get(error.status_code, error.detail), headers=headers)
    return problem(
        500, "Simtell hit a fault of its own, and has logged it. Nothing that was acknowledged is lost."
    )


def reply_with_problems(app: FastAPI) -> None:
    for kind in (Refusal, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, _reply_to)
