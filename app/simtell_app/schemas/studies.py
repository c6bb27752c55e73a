"""A study as it is read and changed."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from simtell_app.schemas import limits
from simtell_app.schemas.base import ACCEPT_5_0, STORABLE, Name, Positive, Request
from simtell_app.schemas.definition import Budget, StudyDefinition
from simtell_app.schemas.goals import Confidence
from simtell_app.schemas.outputs import Limit, Objective, Output
from simtell_app.schemas.pages import PageQuery
from simtell_app.schemas.parameters import AnyConstraint, Parameter, Point, ShownPoint

Status = Literal["running", "paused", "finished", "failed"]


class OutputEstimate(BaseModel):
    mean: float
    std_error: float


class Contender(BaseModel):
    point: ShownPoint
    mean: float = Field(description="The posterior mean.")
    std_error: float = Field(description="The posterior standard deviation.")
    replications: int
    sample_mean: float | None = Field(description="The plain average of the outputs here.")
    outputs: dict[str, OutputEstimate] = Field(
        default={},
        description="Each named output. One that the goal does not use has the plain average of its outputs here.",
    )
    feasible_probability: float | None = Field(
        default=None, description="The chance that this point meets every limit. Null without limits."
    )


class Assurance(BaseModel):
    probability: float | None = Field(
        description="The model's probability, or a lower bound on it, that the claim of a stop holds: without "
        "limits, that no point beats `best` by more than the tolerance. Null without a tolerance."
    )
    max_cei: float | None = Field(description="The largest expected improvement over `best`.")
    scope: Literal["all", "regions", "sampled"] = Field(
        description="`all`: the probability covers every feasible point. Otherwise it covers those that were weighed."
    )


class Estimate(BaseModel):
    value: float
    std: float


class Comparison(OutputEstimate):
    """`best` minus the baseline."""

    outputs: dict[str, OutputEstimate] = {}


class Confirmation(OutputEstimate):
    """Plain averages of fresh replications at `best`, which owe nothing to the model or the choice."""

    replications: int
    outputs: dict[str, OutputEstimate] = {}
    difference: OutputEstimate | None = Field(default=None, description="`best` minus the baseline, paired.")


class Findings(BaseModel):
    best: Contender | None = None
    alternatives: list[Contender] = Field(default=[], description="The closest rivals of `best`.")
    closest: Contender | None = Field(
        default=None, description="The nearest miss, while no point is shown to meet the limits."
    )
    front: list[Contender] = Field(default=[], description="The trade-off, sorted by the first objective.")
    binding: list[str] = Field(default=[], description="The outputs whose limits hold the answer back.")
    comparison: Comparison | None = None
    confirmation: Confirmation | None = None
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
    stop_reason: Literal["tolerance_met", "budget_spent", "complete", "infeasible", "error"] | None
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


class StudyQuery(PageQuery):
    search: Annotated[str, Field(max_length=200), STORABLE] | None = Field(
        default=None, description="Only the studies whose name holds this text, or whose id begins with it."
    )


class GoalPatch(Request):
    """Any field of the goal. Those left out keep their values, and null gives one its default."""

    # The other fields are checked once they are part of the goal.
    model_config = ConfigDict(extra="allow")

    kind: str | None = None
    output: Name | None = None
    objectives: list[Objective] | None = None
    subject_to: list[Limit] | None = None
    tolerance: Positive | None = None
    confidence: Confidence = 0.95


class StudyPatch(Request):
    """Only the fields given are changed. A list is replaced whole. Null removes a budget or a baseline."""

    parameters: list[Parameter] = Field(default=[], max_length=limits.PARAMETERS)
    constraints: list[AnyConstraint] | None = Field(default=None, max_length=limits.CONSTRAINTS)
    outputs: list[Output | Name] | None = Field(default=None, max_length=limits.NAMED_OUTPUTS)
    baseline: Point | None = None
    fill: Point = Field(default={}, description="The value that each added parameter had in earlier runs.")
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
