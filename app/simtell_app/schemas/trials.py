"""Asking for trials, and reading what became of them."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from simtell_app.schemas import limits
from simtell_app.schemas.base import ACCEPT_5_0, Name, Positive, Request, whole
from simtell_app.schemas.definition import BatchSize
from simtell_app.schemas.pages import PageQuery
from simtell_app.schemas.parameters import Point, ShownPoint
from simtell_app.schemas.results import OutputSummary, ToldNumbers
from simtell_app.schemas.studies import Status

TrialStatus = Literal["queued", "running", "done", "failed", "dropped"]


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
    seeds: list[int] | None = Field(
        default=None,
        description="With shared seeds: run replication j on `seeds[j]`, and tell them in order.",
    )
    time: float | None = Field(
        default=None, description="Simulated time to run, if the study counts in time."
    )
    expires_at: datetime = Field(description="Not told or renewed by then, it is handed out again.")


class AskReply(BaseModel):
    """No trials and `running` means: ask again."""

    status: Status
    trials: list[Trial]
    detail: str | None = Field(default=None, description="Why there is no trial, if someone should act.")


class QueueRequest(Request):
    points: list[Point] = Field(min_length=1, max_length=limits.TRIALS_PER_ASK, fail_fast=True)
    replications: BatchSize | None = Field(
        default=None, description="For each point. The default is the study's `replications`."
    )
    time: Positive | None = Field(
        default=None, description="The simulated time for each point, in a study that counts in time."
    )


class TrialQuery(PageQuery):
    status: TrialStatus | None = None


class TrialRecord(ToldNumbers):
    id: str
    number: int = Field(description="Its place in the order of planning, from 0.")
    status: TrialStatus
    point: ShownPoint
    replications: int
    seed: int
    seeds: list[int] | None = None
    time: float | None
    worker: str | None
    handouts: int = Field(description="How often it has been handed out.")
    expires_at: datetime | None
    requested: bool = Field(default=False, description="A user queued this point.")
    result: int | None = Field(default=None, description="The number of its result.")


class QueueReply(BaseModel):
    trials: list[TrialRecord]


class PointQuery(PageQuery):
    sample: bool = Field(default=False, description="Of more than `limit` points, give a random `limit`.")


class PointRecord(BaseModel):
    """Everything told about one point, pooled."""

    point: ShownPoint
    replications: int
    sample_mean: float | None
    sample_variance: float | None
    outputs: dict[str, OutputSummary] = Field(default={}, description="Each named output.")
    effort: float = Field(description="The simulated time if the study counts in time, else `replications`.")
    failures: int = Field(description="Failed trials since the last result here.")
    avoided: bool = Field(description="It keeps failing, and is no longer handed out.")
    error: str | None = Field(description="The message of the last of these failures.")
