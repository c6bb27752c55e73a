"""Parameters, and the linear constraints between them."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from simtell_app.schemas import limits
from simtell_app.schemas.base import ACCEPT_5_0, Count, Flag, Integer, Name, Number, Positive, Request, whole
from simtell_app.schemas.errors import Invalid

DEFAULT_FLOAT_LEVELS = 101

Value = Annotated[int, whole(-(2**53), 2**53)] | Number | Name
Point = dict[Name, Value]
ShownPoint = dict[str, int | float | str]


def _check_range(low: float, high: float, step: float | None) -> None:
    if high < low:
        raise Invalid("/high", f"high ({high}) is below low ({low}).")
    if step is not None and (high - low) / step >= limits.LEVELS:
        raise Invalid("/step", f"This step gives more than {limits.LEVELS:,} levels. Take a larger one.")


class IntParameter(Request):
    """The whole numbers low, low + step, ... up to high."""

    name: Name
    type: Literal["int"]
    low: Integer
    high: Integer
    step: Count = 1

    @model_validator(mode="after")
    def _has_levels(self) -> Self:
        _check_range(self.low, self.high, self.step)
        return self


class FloatParameter(Request):
    """A real number. Optimisation needs a lattice, and takes 101 levels unless `step` or `levels` is given."""

    name: Name
    type: Literal["float"]
    low: Number
    high: Number
    step: Positive | None = None
    log: Flag = Field(False, description="Space the levels, and measure distance, on a log scale.")
    levels: Annotated[int, whole(2, limits.LEVELS), ACCEPT_5_0] | None = Field(
        None, description="The number of levels from low to high, in place of `step`."
    )

    @model_validator(mode="after")
    def _has_levels(self) -> Self:
        _check_range(self.low, self.high, self.step)
        if self.log and self.low <= 0:
            raise Invalid("/low", "A log scale needs low above 0.")
        if self.step is not None and (self.log or self.levels is not None):
            raise Invalid(
                "/step", "step cannot go with `log` or `levels`. Give the number of `levels` alone."
            )
        return self


class _ListedParameter(Request):
    name: Name
    values: list[Value] = Field(min_length=1, max_length=limits.LISTED_VALUES, fail_fast=True)

    @model_validator(mode="after")
    def _values_differ(self) -> Self:
        seen: set[Value] = set()
        for index, value in enumerate(self.values):
            if value in seen:
                raise Invalid(f"/values/{index}", f"{value!r} is listed twice.")
            seen.add(value)
        return self

    @property
    def numeric(self) -> bool:
        return not any(isinstance(value, str) for value in self.values)


class OrdinalParameter(_ListedParameter):
    """Numbers or strings in order: neighbours in the list are expected to behave alike."""

    type: Literal["ordinal"]


class CategoricalParameter(_ListedParameter):
    """Numbers or strings in no order."""

    type: Literal["categorical"]


Parameter = Annotated[
    IntParameter | FloatParameter | OrdinalParameter | CategoricalParameter, Field(discriminator="type")
]


class Constraint(Request):
    """min ≤ the sum of coefficient × value ≤ max."""

    terms: dict[Name, Number] = Field(min_length=1, description="A coefficient per parameter name.")
    min: Number | None = None
    max: Number | None = None

    @model_validator(mode="after")
    def _has_bounds(self) -> Self:
        if self.min is None and self.max is None:
            raise Invalid("", "A constraint needs min, max or both.")
        if self.min is not None and self.max is not None and self.max < self.min:
            raise Invalid("/max", f"max ({self.max}) is below min ({self.min}), so no point is feasible.")
        return self
