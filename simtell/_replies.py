"""The server's replies, under the names that the HTTP API gives them."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, ConfigDict


class Reply(BaseModel):
    """A field that a newer server adds is kept, and a new status is no error."""

    model_config = ConfigDict(extra="allow", frozen=True, defer_build=True)


class Trial(Reply):
    """One batch to simulate: `replications` outputs at `point`, with random numbers seeded by `seed`.

    In a study that counts in time, the outputs are the means of equal batches of a run of length `time`.
    """

    id: str
    point: dict[str, Any]
    replications: int
    seed: int
    time: float | None = None
    expires_at: datetime | None = None


class TrialRecord(Trial):
    """A trial, and what became of it. `status` is queued, running, done or failed."""

    number: int
    status: str
    worker: str | None
    handouts: int
    n: int | None
    mean: float | None
    variance: float | None
    outputs: list[float] | None
    error: str | None


class AskReply(Reply):
    """No trials and the status `running` means: ask again. `detail` says why, if someone should act."""

    status: str
    trials: list[Trial]
    detail: str | None = None


class TellReply(Reply):
    accepted: int
    duplicates: int


class Contender(Reply):
    """`mean` and `std_error` are the model's; `sample_mean` is the plain average."""

    point: dict[str, Any]
    mean: float
    std_error: float
    sample_mean: float | None
    replications: int


class Assurance(Reply):
    """`probability` is the model's, that no point in `scope` beats the best by more than the tolerance."""

    probability: float | None
    max_cei: float | None
    scope: str


class Estimate(Reply):
    value: float
    std: float


class TrialCounts(Reply):
    queued: int
    running: int
    done: int
    failed: int


class StudyState(Reply):
    """A study's definition and its answer so far. `status` is running, paused, finished or failed."""

    id: str
    name: str | None
    status: str
    stop_reason: str | None
    error: str | None
    best: Contender | None
    assurance: Assurance | None
    estimate: Estimate | None
    alternatives: list[Contender]
    warnings: list[str]
    up_to_date: bool
    replications_used: int
    budget_used: float
    points_simulated: int
    trial_counts: TrialCounts
    model: dict[str, Any]
    parameters: list[dict[str, Any]]
    levels: dict[str, list[float]]
    constraints: list[dict[str, Any]]
    goal: dict[str, Any]
    replications: int
    budget: int | float | None
    seed: int
    lease_seconds: float
    created_at: datetime
    updated_at: datetime


class Prediction(Reply):
    """`std` is that of the mean response. `point` is a dict for a study, and a number for a design."""

    point: Any
    mean: float
    std: float
    sampling_std: float | None = None


class PointRecord(Reply):
    """Everything told about one point, pooled."""

    point: dict[str, Any]
    replications: int
    effort: float
    sample_mean: float | None
    sample_variance: float | None
    failures: int
    avoided: bool
    error: str | None


class ProgressRecord(Reply):
    """The best mean or the estimate, as it stood after `replications_used`."""

    replications_used: int
    value: float | None
    std: float | None
    probability: float | None


class DesignState(Reply):
    """`status` is queued, running, done or failed. A list of designs leaves out `request` and `result`."""

    id: str
    kind: str
    status: str
    error: str | None
    created_at: datetime
    request: dict[str, Any] | None = None
    result: dict[str, Any] | None = None


class DesignEstimate(Reply):
    """An integral or a coefficient has `value` and `std`; a reconstruction has `predictions`."""

    value: float | None = None
    std: float | None = None
    predictions: list[Prediction] = []
