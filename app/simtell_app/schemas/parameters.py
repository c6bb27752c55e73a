"""Parameters, and the constraints between them."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from simtell_app.schemas import limits
from simtell_app.schemas.base import (
    ACCEPT_5_0,
    STORABLE,
    Count,
    Flag,
    Integer,
    Name,
    Number,
    Positive,
    Request,
    whole,
)
from simtell_app.schemas.errors import Invalid

DEFAULT_FLOAT_LEVELS = 101

Value = Annotated[int, whole(-(2**53), 2**53)] | Number | Flag | Name
Point = dict[Name, Value]
ShownPoint = dict[str, bool | int | float | str]

_HIGH = "Left out, it is the largest value that the linear constraints allow."


def value_key(value: Value) -> tuple[bool, Value]:
    """For sets and dictionaries, since Python takes `true` for 1 and `false` for 0."""
    return isinstance(value, bool), value


def value_text(value: Value) -> str:
    """A value as a message shows it."""
    return str(value).lower() if isinstance(value, bool) else repr(value)


def _check_range(parameter: "IntParameter | FloatParameter") -> None:
    low, high, step = parameter.low, parameter.high, parameter.step
    if parameter.log and low <= 0:
        raise Invalid("/low", "A log scale needs low above 0.")
    if "high" not in parameter.model_fields_set:
        return
    if high < low:
        raise Invalid("/high", f"high ({high}) is below low ({low}).")
    if step is not None and (high - low) / step >= limits.LEVELS:
        raise Invalid("/step", f"This step gives more than {limits.LEVELS:,} levels. Take a larger one.")


class IntParameter(Request):
    """The whole numbers low, low + step, ... up to high."""

    name: Name
    type: Literal["int"]
    low: Integer
    # The definition fills in a `high` that is left out.
    high: Integer = Field(default_factory=int, description=_HIGH)
    step: Count = 1
    log: Flag = Field(False, description="Search and measure distance on a log scale.")

    @model_validator(mode="after")
    def _has_levels(self) -> Self:
        _check_range(self)
        return self


class FloatParameter(Request):
    """A real number. Optimisation takes 101 levels unless `step`, `levels` or `continuous` is given."""

    name: Name
    type: Literal["float"]
    low: Number
    high: Number = Field(default_factory=float, description=_HIGH)
    step: Positive | None = None
    log: Flag = Field(False, description="Space the levels, and measure distance, on a log scale.")
    levels: Annotated[int, whole(2, limits.LEVELS), ACCEPT_5_0] | None = Field(
        None, description="The number of levels from low to high, in place of `step`."
    )
    continuous: Flag = Field(False, description="Any value in the range may be asked for.")

    @property
    def plain(self) -> bool:
        """Whether it is left to the goal which values are asked for."""
        return self.step is None and self.levels is None and not self.continuous

    @model_validator(mode="after")
    def _has_levels(self) -> Self:
        _check_range(self)
        if self.continuous and (self.step is not None or self.levels is not None):
            field = "levels" if self.step is None else "step"
            raise Invalid(f"/{field}", f"A continuous float has no {field}. Leave out one of the two.")
        if self.step is not None and (self.log or self.levels is not None):
            raise Invalid(
                "/step", "step cannot go with `log` or `levels`. Give the number of `levels` alone."
            )
        return self


class BoolParameter(Request):
    """`false` or `true`. In a constraint they count as 0 and 1."""

    name: Name
    type: Literal["bool"]

    @property
    def values(self) -> list[Value]:
        return [False, True]

    @property
    def numeric(self) -> bool:
        return True


class _ListedParameter(Request):
    name: Name
    values: list[Value] = Field(min_length=1, max_length=limits.LISTED_VALUES, fail_fast=True)

    @model_validator(mode="after")
    def _values_differ(self) -> Self:
        seen = set()
        for index, value in enumerate(self.values):
            if value_key(value) in seen:
                raise Invalid(f"/values/{index}", f"{value_text(value)} is listed twice.")
            seen.add(value_key(value))
        return self

    @property
    def numeric(self) -> bool:
        """Whether a constraint can add the values up: they are all numbers, or all `true` and `false`."""
        kinds = {type(value) for value in self.values}
        return kinds <= {int, float} or kinds == {bool}


class OrdinalParameter(_ListedParameter):
    """Numbers, strings or booleans in order: neighbours in the list are expected to behave alike."""

    type: Literal["ordinal"]


class CategoricalParameter(_ListedParameter):
    """Numbers, strings or booleans in no order."""

    type: Literal["categorical"]


RangedParameter = IntParameter | FloatParameter
ListedParameter = BoolParameter | OrdinalParameter | CategoricalParameter
Parameter = Annotated[RangedParameter | ListedParameter, Field(discriminator="type")]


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


class ExpressionConstraint(Request):
    """A comparison of arithmetic on parameters. It is parsed, and never run as code."""

    expression: Annotated[str, Field(min_length=1, max_length=limits.EXPRESSION_CHARACTERS), STORABLE] = (
        Field(examples=["agents * shift <= 240"])
    )


def _form(constraint: Any) -> str:
    written = isinstance(constraint, ExpressionConstraint) or (
        isinstance(constraint, dict) and "expression" in constraint
    )
    return "written out" if written else "by terms"


AnyConstraint = Annotated[
    Annotated[Constraint, Tag("by terms")] | Annotated[ExpressionConstraint, Tag("written out")],
    Discriminator(_form),
]
