"""What the client raises."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from simtell._replies import StudyState


class SimtellError(Exception):
    """The base of every error here."""


class Unavailable(SimtellError):
    """There is no server at the URL, or it stayed away for longer than `retry_seconds`."""


class ApiError(SimtellError):
    """The server refused a request. `problem` is its whole reply, and `errors` point to the fields at fault."""

    def __init__(self, problem: Mapping[str, Any]) -> None:
        super().__init__(problem)
        self.problem = problem
        self.status: int = problem["status"]
        self.detail: str = problem["detail"]
        self.errors: list[dict[str, str]] = problem.get("errors") or []

    def __str__(self) -> str:
        return self.detail


class AccessDenied(ApiError):
    """401 or 403: the token is missing, is wrong, or only reads."""


class NotFound(ApiError):
    """404: no such study, trial or design."""


class Conflict(ApiError):
    """409: the request does not fit what is stored, as when there is too little data to predict."""


class Invalid(ApiError):
    """413, 415 or 422: the request is wrong, or past a limit."""

    def __str__(self) -> str:
        return " ".join([self.detail, *(f"{each['pointer']}: {each['detail']}" for each in self.errors[1:])])


class StudyFailed(SimtellError):
    """The study ended in an error. `state` is how it stands; `Study.resume` lets it go on."""

    def __init__(self, state: "StudyState") -> None:
        super().__init__(state)
        self.state = state

    def __str__(self) -> str:
        return f"The study failed. {self.state.error}"


class DesignFailed(SimtellError):
    """The design could not be computed."""


class TrialFailed(SimtellError):
    """For a simulator to raise: the trial is told as failed, with this message and no traceback."""


_BY_STATUS: dict[int, type[ApiError]] = {
    **dict.fromkeys((401, 403), AccessDenied),
    404: NotFound,
    409: Conflict,
    **dict.fromkeys((413, 415, 422), Invalid),
}


def error_for(problem: Mapping[str, Any]) -> ApiError:
    return _BY_STATUS.get(problem["status"], ApiError)(problem)
