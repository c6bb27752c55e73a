"""What a simulator tells."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, Field, model_validator

from simtell_app.schemas import limits
from simtell_app.schemas.base import ACCEPT_5_0, Name, Number, Positive, Request, whole
from simtell_app.schemas.errors import Invalid, printable
from simtell_app.schemas.parameters import Point


def _storable_message(message: Any) -> Any:
    """A crash report is never refused for what it holds. Of a long one, both ends are kept."""
    if not isinstance(message, str):
        return message
    half = limits.ERROR_CHARACTERS // 2
    return printable(message if len(message) <= 2 * half else f"{message[: half - 1]}…{message[-half:]}")


class Result(Request):
    """A `trial` or a `point`, with raw `outputs`, a summary (`n`, `mean`, `variance`) or an `error`."""

    trial: Name | None = Field(default=None, description="The id that `ask` gave.")
    point: Point | None = Field(default=None, description="For data that nobody asked for: a warm start.")
    outputs: list[Number] | None = Field(
        default=None,
        min_length=1,
        max_length=limits.OUTPUTS_PER_RESULT,
        fail_fast=True,
        description="One number per replication; more or fewer than were asked for are accepted.",
    )
    n: Annotated[int, whole(1, limits.REPLICATIONS_PER_SUMMARY), ACCEPT_5_0] | None = None
    mean: Number | None = None
    variance: Annotated[float, Field(strict=True, ge=0, le=limits.MAGNITUDE**2)] | None = Field(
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
        return self


class TellRequest(Request):
    results: list[Result] = Field(min_length=1, max_length=limits.RESULTS_PER_TELL, fail_fast=True)


class TellReply(BaseModel):
    accepted: int = Field(description="The results stored by this call.")
    duplicates: int = Field(description="The results that were already stored.")
