"""Named outputs, and what a goal asks of them."""

from typing import Literal, Self

from pydantic import Field, model_validator

from simtell_app.schemas.base import Name, Number, Positive, Request
from simtell_app.schemas.errors import Invalid


class Output(Request):
    name: Name
    unit: Name | None = Field(default=None, description="Shown beside the output's values.")


class Limit(Request):
    """min ≤ the output's mean ≤ max."""

    output: Name
    min: Number | None = None
    max: Number | None = None
    tolerance: Positive | None = Field(
        default=None,
        description="A rival counts only if it meets the limit with this much to spare. "
        "Needed if the goal has a tolerance.",
    )

    @model_validator(mode="after")
    def _has_bounds(self) -> Self:
        if self.min is None and self.max is None:
            raise Invalid("", "A limit needs min, max or both.")
        if self.min is not None and self.max is not None and self.max < self.min:
            raise Invalid("/min", f"min ({self.min}) is above max ({self.max}), so no point meets the limit.")
        return self


class Objective(Request):
    output: Name
    direction: Literal["minimize", "maximize"]
    tolerance: Positive | None = Field(
        default=None, description="The smallest difference in this output that matters."
    )
