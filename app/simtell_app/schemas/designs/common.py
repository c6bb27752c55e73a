"""What the kinds of design share."""

import math
from typing import Annotated, Self

from pydantic import BaseModel, Field, model_validator

from simtell_app.schemas import limits
from simtell_app.schemas.base import Count, Name, NonNegative, Number, Request
from simtell_app.schemas.errors import Invalid

Coordinates = Annotated[list[Number], Field(min_length=1, max_length=limits.PARAMETERS)]
PerSite = Annotated[list[NonNegative], Field(max_length=limits.DESIGN_SITES)]
AxisNames = Annotated[
    Annotated[list[Name], Field(max_length=limits.PARAMETERS)] | None,
    Field(description="A name for each axis. A `design` study matches its parameters to them."),
]


def check_axis_names(names: list[str] | None, dimension: int) -> None:
    if names is None:
        return
    if len(names) != dimension:
        raise Invalid("/axes", f"Give one name per axis: the design has {dimension}, not {len(names)}.")
    for index, name in enumerate(names):
        if name in names[:index]:
            raise Invalid(f"/axes/{index}", f"Two axes are named {name!r}.")


class Scored(BaseModel):
    """What a result says about a design that the request gave."""

    optimal_value: float | None = Field(
        None, description="With `given`: the `value` of the best design of the same size that was found."
    )
    efficiency: float | None = Field(
        None, description="With `given`: how it compares with that design, from 0 up to 1 for as good."
    )


class SpaceSpec(Request):
    """A grid (`low`, `high`, `size`; last axis fastest), listed `points`, or a continuous box (`low`, `high`)."""

    low: Coordinates | None = None
    high: Coordinates | None = None
    size: list[Count] | None = Field(None, max_length=limits.PARAMETERS)
    points: list[Coordinates] | None = Field(
        None, min_length=1, max_length=limits.DESIGN_SITES, fail_fast=True
    )

    @property
    def dimension(self) -> int:
        return len(self.points[0] if self.points else self.low or [])

    @property
    def site_count(self) -> int | None:
        """None for a continuous box."""
        if self.points is not None:
            return len(self.points)
        return None if self.size is None else math.prod(self.size)

    def check_one_per_site(self, values: list[float], pointer: str) -> None:
        if (sites := self.site_count) is None:
            raise Invalid(pointer, "These are one per site, so give the space a size, or list its points.")
        if len(values) != sites:
            raise Invalid(pointer, f"Give one per site: there are {sites:,} sites, not {len(values):,}.")

    def check_weights(self, weights: list[float]) -> None:
        self.check_one_per_site(weights, "/weights")
        if not any(weights):
            raise Invalid("/weights", "Every weight is zero. Give at least one site a weight.")

    @model_validator(mode="after")
    def _is_one_form(self) -> Self:
        if self.points is not None:
            if not (self.low is None and self.high is None and self.size is None):
                raise Invalid("/points", "Give points, or low and high, but not both.")
            for index, point in enumerate(self.points):
                if len(point) != self.dimension:
                    raise Invalid(
                        f"/points/{index}", f"Every point needs {self.dimension} coordinates, as the first."
                    )
            return self
        if self.low is None or self.high is None:
            raise Invalid("/low" if self.low is None else "/high", "Give low and high, or points.")
        for field, per_axis in (("high", self.high), ("size", self.size)):
            if per_axis is not None and len(per_axis) != self.dimension:
                raise Invalid(f"/{field}", f"Give one per axis: low has {self.dimension}.")
        for index, (low, high) in enumerate(zip(self.low, self.high, strict=True)):
            if high < low:
                raise Invalid(f"/high/{index}", f"high ({high}) is below low ({low}).")
        if (sites := self.site_count or 0) > limits.DESIGN_SITES:
            raise Invalid("/size", f"The grid has {sites:,} sites; the limit is {limits.DESIGN_SITES:,}.")
        return self
