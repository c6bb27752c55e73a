"""What a simulator tells, and what becomes of it."""

from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag, model_validator

from simtell_app.schemas import limits
from simtell_app.schemas.base import ACCEPT_5_0, Name, Number, Positive, Request, whole
from simtell_app.schemas.errors import Invalid, pointer_to, printable
from simtell_app.schemas.pages import PageQuery
from simtell_app.schemas.parameters import Point, ShownPoint

Outside = Literal["refuse", "skip", "keep"]
OUTSIDE = (
    "What becomes of a point outside the ranges or the constraints. "
    "A kept one informs the model, and is never the answer."
)
Variance = Annotated[float, Field(strict=True, ge=0, le=limits.MAGNITUDE**2)]
ReplicationSeed = Annotated[int, whole(0, 2**63 - 1), ACCEPT_5_0]

_PER_REPLICATION = Field(min_length=1, max_length=limits.OUTPUTS_PER_RESULT, fail_fast=True)
# `import` is a keyword in Python.
_WITH_IMPORT = ConfigDict(serialize_by_alias=True)


def _storable_message(message: Any) -> Any:
    """A crash report is never refused for what it holds. Of a long one, both ends are kept."""
    if not isinstance(message, str):
        return message
    half = limits.ERROR_CHARACTERS // 2
    return printable(message if len(message) <= 2 * half else f"{message[: half - 1]}…{message[-half:]}")


def _form(value: Any) -> str:
    """The member of a union to check a value against, so that an error speaks of the form that was meant."""
    if isinstance(value, list):
        return "<objects>" if value and isinstance(value[0], dict) else "<list>"
    return "<object>" if isinstance(value, dict) else "<number>"


def _one_of(forms: str) -> Discriminator:
    return Discriminator(_form, custom_error_type="form", custom_error_message=f"Input should be {forms}")


_Column = Annotated[
    Annotated[list[Number | None], _PER_REPLICATION, Tag("<list>")] | Annotated[Number, Tag("<number>")],
    _one_of("a list of numbers"),
]
RawOutputs = Annotated[
    Annotated[list[Number], _PER_REPLICATION, Tag("<list>")]
    | Annotated[dict[Name, _Column | None], Tag("<object>")]
    | Annotated[list[dict[Name, Number | None]], _PER_REPLICATION, Tag("<objects>")],
    _one_of("a list, or an object with a list for each output"),
]
Means = Annotated[
    Annotated[Number, Tag("<number>")] | Annotated[dict[Name, Number | None], Tag("<object>")],
    _one_of("a number, or an object with a number for each output"),
]
Variances = Annotated[
    Annotated[Variance, Tag("<number>")] | Annotated[dict[Name, Variance | None], Tag("<object>")],
    _one_of("a number, or an object with a number for each output"),
]


class Result(Request):
    """A `trial` or a `point`, with raw `outputs`, a summary (`n`, `mean`, `variance`) or an `error`."""

    trial: Name | None = Field(default=None, description="The id that `ask` gave.")
    point: Point | None = Field(default=None, description="For data that nobody asked for: a warm start.")
    outputs: RawOutputs | None = Field(
        default=None,
        description="One number per replication; more or fewer than were asked for are accepted. "
        "Named outputs come as an object of such lists, or as a list with an object per replication.",
    )
    seeds: Annotated[list[ReplicationSeed], _PER_REPLICATION] | None = Field(
        default=None, description="The seed of each replication. For a trial the default is its own `seeds`."
    )
    n: Annotated[int, whole(1, limits.REPLICATIONS_PER_SUMMARY), ACCEPT_5_0] | None = None
    mean: Means | None = None
    variance: Variances | None = Field(
        default=None, description="The sample variance of single replications (divisor n - 1)."
    )
    time: Positive | None = Field(
        default=None, description="The simulated time behind this result, in a study that counts in time."
    )
    error: Annotated[str, BeforeValidator(_storable_message)] | None = Field(
        default=None, description="Why the trial failed."
    )

    @model_validator(mode="after")
    def _is_one_form(self) -> Self:
        if (self.trial is None) == (self.point is None):
            raise Invalid("/trial", "Give the trial's id or, for a warm start, a point; one and not both.")
        summarised = not (self.n is None and self.mean is None and self.variance is None)
        if (self.outputs is not None) + summarised + (self.error is not None) != 1:
            raise Invalid("/outputs", "Give exactly one of: outputs; n, mean and variance; error.")
        if self.error is not None and self.trial is None:
            raise Invalid("/error", "Only a trial can fail. Leave this point out of the warm start.")
        if summarised:
            for field in ("n", "mean") if self.n == 1 else ("n", "mean", "variance"):
                if getattr(self, field) is None:
                    raise Invalid(f"/{field}", "A summary needs n, mean and, unless n is 1, variance.")
        if self.seeds is not None and self.outputs is None:
            raise Invalid("/seeds", "Seeds go with raw outputs, one for each replication.")
        if isinstance(self.outputs, dict):
            _check_lengths(self.outputs)
        if self.seeds is not None and len(self.seeds) != self.replications:
            raise Invalid(
                "/seeds", f"There are {len(self.seeds):,} seeds for {self.replications:,} replications."
            )
        return self

    @property
    def replications(self) -> int:
        if isinstance(self.outputs, dict):
            return max(map(_length, self.outputs.values()), default=0)
        return len(self.outputs) if self.outputs else self.n or 0

    @property
    def size(self) -> int:
        """About how many raw numbers it holds."""
        if isinstance(self.outputs, dict):
            return self.replications * len(self.outputs)
        first = self.outputs[0] if self.outputs else None
        return len(self.outputs or ()) * (len(first) if isinstance(first, dict) else 1)


def _length(column: list[float | None] | float | None) -> int:
    return len(column) if isinstance(column, list) else int(column is not None)


def _check_lengths(columns: dict[str, Any]) -> None:
    lengths = [(name, _length(column)) for name, column in columns.items() if column is not None]
    for name, length in lengths[1:]:
        if length != lengths[0][1]:
            raise Invalid(
                pointer_to("outputs", name),
                f"{name!r} has {length:,} values, but {lengths[0][0]!r} has {lengths[0][1]:,}. "
                "Give each output one value per replication.",
            )


class TellRequest(Request):
    results: list[Result] = Field(min_length=1, max_length=limits.RESULTS_PER_TELL, fail_fast=True)


class TellReply(BaseModel):
    accepted: int = Field(description="The results stored by this call.")
    duplicates: int = Field(description="The results that were already stored.")
    skipped: int | None = Field(default=None, description="With `outside=skip`: the results left out.")


class OutputSummary(BaseModel):
    n: int = Field(description="The replications that gave this output.")
    mean: float
    variance: float | None


class ToldOutput(OutputSummary):
    values: list[float | None] | None = Field(description="One per replication. Null for a summary.")


class ToldNumbers(BaseModel):
    """`mean`, `variance` and `outputs` speak of the first objective."""

    n: int | None = None
    mean: float | None = None
    variance: float | None = None
    outputs: list[float] | None = None
    named_outputs: dict[str, ToldOutput] = {}
    error: str | None = None
    withdrawn: bool = Field(default=False, description="The result stays stored, and counts nowhere.")


class ResultQuery(PageQuery):
    withdrawn: bool | None = Field(
        default=None, description="Only the withdrawn results, or only the others."
    )


class ResultRecord(ToldNumbers):
    model_config = _WITH_IMPORT

    number: int = Field(description="Its place in the order of telling, from 0.")
    trial: str | None
    import_id: str | None = Field(alias="import", description="The import that brought it.")
    point: ShownPoint
    seeds: list[int] | None
    time: float | None
    told_at: datetime


class ResultSelection(Request):
    """Results to withdraw or restore. Give one or more of the fields."""

    model_config = _WITH_IMPORT

    trials: list[Name] = Field(default=[], max_length=limits.RESULTS_PER_TELL, fail_fast=True)
    results: list[Annotated[int, whole(0, 2**53), ACCEPT_5_0]] = Field(
        default=[],
        max_length=limits.RESULTS_PER_TELL,
        fail_fast=True,
        description="Numbers from the list of results.",
    )
    import_id: Name | None = Field(default=None, alias="import", description="The id that an import gave.")

    @model_validator(mode="after")
    def _selects_something(self) -> Self:
        if not (self.trials or self.results or self.import_id):
            raise Invalid("", "Say which results: give `trials`, `results` or `import`.")
        return self


class SelectionReply(BaseModel):
    changed: int = Field(description="The results that this call withdrew or restored.")
    unchanged: int = Field(description="The results that were so already.")
