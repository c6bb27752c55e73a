"""The server's replies, under the names that the HTTP API gives them."""

import random
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, GetPydanticSchema

from simtell._frames import as_dataframe, record_row, replication_rows
from simtell._summary import summary

if TYPE_CHECKING:
    from pandas import DataFrame


class Reply(BaseModel):
    """A field that a newer server adds is kept, and a new status is no error."""

    model_config = ConfigDict(extra="allow", frozen=True, defer_build=True)


Record = TypeVar("Record", bound=Reply)


class Records(list[Record]):
    """A list that can also become a table."""

    def to_dataframe(self) -> "DataFrame":
        """A column for each parameter and each output. It needs pandas."""
        return as_dataframe(
            row
            for record in self
            for row in (
                replication_rows(record) if isinstance(record, ResultRecord) else [record_row(record)]
            )
        )


class Trial(Reply):
    """One batch to simulate: `replications` outputs at `point`, with random numbers seeded by `seed`.

    A study with common random numbers gives `seeds`: replication j is to be run on `seeds[j]`.
    In a study that counts in time, the outputs are the means of equal batches of a run of length `time`.
    """

    id: str
    point: dict[str, Any]
    replications: int
    seed: int
    seeds: list[int] | None = None
    time: float | None = None
    expires_at: datetime | None = None

    def replication_seeds(self) -> list[int]:
        """A seed for each replication, in any study: `seeds`, or else `seed` and more that are drawn from it."""
        if self.seeds:
            return list(self.seeds)
        draws = random.Random(self.seed)
        return [self.seed, *(draws.randrange(1, 2**31) for _ in range(self.replications - 1))]


class OutputSummary(Reply):
    """What was told of one named output. `values` are its raw outputs, where a single result has them."""

    n: int
    mean: float
    variance: float | None
    values: list[float | None] | None = None


class TrialRecord(Trial):
    """A trial, and what became of it. `status` is queued, running, done, failed or dropped."""

    number: int
    status: str
    worker: str | None
    handouts: int
    n: int | None
    mean: float | None
    variance: float | None
    outputs: list[float] | None
    error: str | None
    named_outputs: dict[str, OutputSummary] = {}
    withdrawn: bool = False
    requested: bool = False
    result: int | None = None


class ResultRecord(Reply):
    """One result as it was told, from a trial, an import or a warm start. `outputs` are the first objective's."""

    model_config = ConfigDict(serialize_by_alias=True)

    number: int
    trial: str | None
    import_id: str | None = Field(default=None, alias="import")
    point: dict[str, Any]
    n: int | None
    mean: float | None
    variance: float | None
    outputs: list[float] | None
    named_outputs: dict[str, OutputSummary] = {}
    seeds: list[int] | None = None
    time: float | None = None
    error: str | None = None
    withdrawn: bool = False
    told_at: datetime


class AskReply(Reply):
    """No trials and the status `running` means: ask again. `detail` says why, if someone should act."""

    status: str
    trials: list[Trial]
    detail: str | None = None


class TellReply(Reply):
    accepted: int
    duplicates: int
    skipped: int | None = None


class ImportReply(TellReply):
    """It counts rows. `reading` shows how the file was read, and `import_id` is what `Study.withdraw` takes."""

    model_config = ConfigDict(serialize_by_alias=True)

    import_id: str | None = Field(default=None, alias="import")
    dry_run: bool = False
    failed: int = 0
    withdrawn: int = 0
    outside: int = 0
    footer_rows: int = 0
    ignored_columns: list[str] = []
    warnings: list[str] = []
    reading: dict[str, Any] | None = None


class SelectionReply(Reply):
    """How many results were withdrawn or restored, and how many were so already."""

    changed: int
    unchanged: int


class OutputEstimate(Reply):
    mean: float
    std_error: float


class Contender(Reply):
    """`mean` and `std_error` are the model's; `sample_mean` is the plain average."""

    point: dict[str, Any]
    mean: float
    std_error: float
    sample_mean: float | None
    replications: int
    outputs: dict[str, OutputEstimate] = {}
    feasible_probability: float | None = None


# Read as a plain list, and then made into records.
Contenders = Annotated[
    Records[Contender], GetPydanticSchema(lambda _, read: read(list[Contender])), AfterValidator(Records)
]


class Comparison(OutputEstimate):
    """The best point minus the baseline, by the model."""

    outputs: dict[str, OutputEstimate] = {}


class Confirmation(OutputEstimate):
    """Plain averages of fresh replications at the best point. `difference` is that point minus the baseline."""

    replications: int
    outputs: dict[str, OutputEstimate] = {}
    difference: OutputEstimate | None = None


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
    alternatives: Contenders
    closest: Contender | None = None
    front: Contenders = Field(default_factory=Records)
    binding: list[str] = []
    comparison: Comparison | None = None
    confirmation: Confirmation | None = None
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
    outputs: list[dict[str, Any]] | None = None
    goal: dict[str, Any]
    baseline: dict[str, Any] | None = None
    replications: int
    max_replications: int | None = None
    deterministic: bool = False
    budget: int | float | None
    seed: int
    lease_seconds: float
    created_at: datetime
    updated_at: datetime

    def __str__(self) -> str:
        return summary(self.model_dump())


class OutputPrediction(Reply):
    """`std`, and the 95% interval from `low` to `high`, are of the mean. `noise_std` is of one replication."""

    mean: float
    std: float
    sampling_std: float | None = None
    low: float | None = None
    high: float | None = None
    noise_std: float | None = None


class Prediction(OutputPrediction):
    """`point` is a dict for a study, and a number for a design."""

    point: Any
    outputs: dict[str, OutputPrediction] = {}


class Effect(Reply):
    """A parameter's Sobol' indices: its share of the predicted mean's variance alone, and with interactions."""

    parameter: str
    main: float
    total: float
    curve: list[dict[str, Any]]


class Effects(Records[Effect]):
    """An effect for each parameter. `note` says how the space was averaged, and how its constraints were treated."""

    def __init__(self, reply: dict[str, Any]) -> None:
        super().__init__(Effect(**item) for item in reply["effects"])
        self.reply = reply
        self.note: str = reply.get("note", "")


class PointRecord(Reply):
    """Everything told about one point, pooled."""

    point: dict[str, Any]
    replications: int
    effort: float
    sample_mean: float | None
    sample_variance: float | None
    outputs: dict[str, OutputSummary] = {}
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
