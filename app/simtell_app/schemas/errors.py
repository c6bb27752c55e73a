"""What can be wrong with a request, and the RFC 9457 reply that says so."""

from collections.abc import Sequence

from pydantic import BaseModel, Field


class FieldError(BaseModel):
    pointer: str = Field(
        description="A JSON pointer to the field at fault.", examples=["/results/3/outputs/0"]
    )
    detail: str


class FileColumn(BaseModel):
    number: int = Field(description="Counted from 1.")
    heading: str
    name: str | None = Field(default=None, description="What the column is read as, unless it is ignored.")


class Problem(BaseModel):
    """An error, as `application/problem+json`."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str = Field(description="What is wrong, and what to do about it.")
    errors: list[FieldError] | None = None
    columns: list[FileColumn] | None = Field(default=None, description="Those of a file that was refused.")


class Refusal(Exception):
    """A request that cannot be met. The message is for the user."""

    status = 400
    errors: Sequence[FieldError] = ()
    columns: Sequence[FileColumn] = ()


class NotFound(Refusal):
    status = 404


class Conflict(Refusal):
    status = 409


class TooLittleData(Conflict):
    """The message says how much data is needed."""


class TooLarge(Refusal):
    status = 413


class WrongMediaType(Refusal):
    status = 415


class Unavailable(Refusal):
    """Worth trying again shortly."""

    status = 503


class Invalid(Refusal, ValueError):
    """A field that is wrong or past a limit. A schema's validator raises it with a pointer relative to itself."""

    status = 422

    def __init__(self, pointer: str, detail: str, more: Sequence[FieldError] = ()) -> None:
        super().__init__(f"{pointer}: {detail}" if pointer else detail)
        self.pointer = pointer
        self.detail = detail
        self.errors = [FieldError(pointer=printable(pointer), detail=printable(detail)), *more]


def pointer_to(*parts: str | int) -> str:
    """The JSON pointer (RFC 6901) of a path whose parts may be users' names."""
    return "".join("/" + str(part).replace("~", "~0").replace("/", "~1") for part in parts)


def printable(text: str) -> str:
    """Text that any database stores and UTF-8 encodes: no NUL and no lone surrogate."""
    return text.replace("\0", "\ufffd").encode(errors="replace").decode()
