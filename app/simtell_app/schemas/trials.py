"""Asking for trials, and reading what became of them."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from simtell_app.schemas import limits
from simtell_app.schemas.base import ACCEPT_5_0, Name, Request, whole
from simtell_app.schemas.pages import PageQuery
from simtell_app.schemas.parameters import ShownPoint
from simtell_app.schemas.studies import Status

TrialStatus = Literal["queued", "running", "done", "failed"]


class AskRequest(Request):
    count: Annotated[int, whole(1, limits.TRIALS_PER_ASK), ACCEPT_5_0] = Field(
        default=1, description="The most trials to hand out."
    )
    wait: float = Field(
        default=30, strict=True, ge=0, le=limits.WAIT_SECONDS, description="Seconds to wait for the first."
    )
    worker: Name | None = Field(default=None, description="Who is asking, for the list of trials.")


class Trial(BaseModel):
    id: str
    point: ShownPoint
    replications: int
    seed: int = Field(description="Below 2^31. Seed the simulator's random numbers with it.")
    time: float | None = Field(
        default=None, description="Simulated time to run, if the study counts in time."
    )
    expires_at: datetime = Field(description="Not told or renewed by then, it is handed out again.")


class AskReply(BaseModel):
    """No trials and `running` means: ask again."""

    status: Status
    trials: list[Trial]
    detail: str | None = Field(default=None, description="Why there is no trial, if someone should act.")


class TrialQuery(PageQuery):
    status: TrialStatus | None = None


class TrialRecord(BaseModel):
    id: str
    number: int = Field(description="Its place in the order of planning, from 0.")
    status: TrialStatus
    point: ShownPoint
    replications: int
    seed: int
    time: float | None
    worker: str | None
    handouts: int = Field(description="How often it has been handed out.")
    expires_at: datetime | None
    n: int | None
    mean: float | None
    variance: float | None
    outputs: list[float] | None
    error: str | None


class PointQuery(PageQuery):
    sample: bool = Field(default=False, description="Of more than `limit` points, give a random `limit`.")


class PointRecord(BaseModel):
    """Everything told about one point, pooled."""

    point: ShownPoint
    replications: int
    sample_mean: float | None
    sample_variance: float | None
    effort: float = Field(description="The simulated time if the study counts in time, else `replications`.")
    failures: int = Field(description="Failed trials since the last result here.")
    avoided: bool = Field(description="It keeps failing, and is no longer handed out.")
    error: str | None = Field(description="The message of the last of these failures.")
