"""A study as it is read and changed."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from simtell_app.schemas.base import ACCEPT_5_0, Positive, Request
from simtell_app.schemas.definition import Budget, StudyDefinition
from simtell_app.schemas.goals import Confidence
from simtell_app.schemas.parameters import ShownPoint

Status = Literal["running", "paused", "finished", "failed"]


class Contender(BaseModel):
    point: ShownPoint
    mean: float = Field(description="The posterior mean.")
    std_error: float = Field(description="The posterior standard deviation.")
    replications: int
    sample_mean: float | None = Field(description="The plain average of the outputs here.")


class Assurance(BaseModel):
    probability: float | None = Field(
        description="The model's probability, or a lower bound on it, that no point beats `best` by more "
        "than the tolerance. Null without a tolerance."
    )
    max_cei: float | None = Field(description="The largest expected improvement over `best`.")
    scope: Literal["all", "regions", "sampled"] = Field(
        description="`all`: every feasible point was weighed."
    )


class Estimate(BaseModel):
    value: float
    std: float


class Findings(BaseModel):
    best: Contender | None = None
    alternatives: list[Contender] = Field(default=[], description="The closest rivals of `best`.")
    assurance: Assurance | None = None
    estimate: Estimate | None = Field(default=None, description="The integral, or the weighted average.")
    model: dict[str, Any] = Field(
        default={}, description="The fitted model; its fields depend on the method."
    )
    warnings: list[str] = []


class TrialCounts(BaseModel):
    queued: int
    running: int
    done: int
    failed: int


class Study(Findings, StudyDefinition):
    """The definition, and what is known so far."""

    model_config = ConfigDict(extra="ignore")

    id: str
    status: Status
    stop_reason: Literal["tolerance_met", "budget_spent", "complete", "error"] | None
    error: str | None = Field(description="Why the study failed.")
    replications_used: int = Field(description="All that were told, warm starts included.")
    budget_used: float = Field(description="The effort handed out so far.")
    points_simulated: int
    trial_counts: TrialCounts
    levels: dict[str, list[float]] = Field(
        description="The levels of each float parameter that was given no `step`, if there are at most 1,001."
    )
    up_to_date: bool = Field(description="Whether `best` and the rest reflect every tell.")
    created_at: datetime
    updated_at: datetime


class GoalPatch(Request):
    tolerance: Positive | None = None
    confidence: Confidence = 0.95


class StudyPatch(Request):
    """Only the fields given are changed. Null removes a budget or a tolerance."""

    budget: Annotated[Budget, ACCEPT_5_0] | None = None
    goal: GoalPatch = GoalPatch()
    status: Literal["running", "paused"] = Field(
        default="running", description="`running` resumes a paused or failed study."
    )


class ProgressRecord(BaseModel):
    """The answer as it stood after `replications_used`."""

    replications_used: int
    value: float | None = Field(description="`best.mean`, or else `estimate.value`.")
    std: float | None
    probability: float | None
