"""Designs on an interval for quadrature, regression and reconstruction, and estimates from their observations."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, Field, model_validator

from simtell_app.schemas import limits
from simtell_app.schemas.base import ACCEPT_5_0, Flag, NonNegative, Number, Request, whole
from simtell_app.schemas.designs.common import AxisNames, Scored, check_axis_names
from simtell_app.schemas.errors import Invalid
from simtell_app.schemas.functions import FunctionSpec

HIGHEST_ORDER = 4


class ProcessSpec(Request):
    """The random process X with X^(m) + Σ a_j(t)·X^(j) = √α(t)·(white noise), j < m."""

    order: Annotated[int, whole(1, HIGHEST_ORDER), ACCEPT_5_0] = Field(
        1, description="m. The process has m - 1 derivatives."
    )
    intensity: FunctionSpec = Field(1.0, description="α, how rough the process is at each place.")
    drift: list[FunctionSpec] | None = Field(None, max_length=HIGHEST_ORDER, description="a_0, ..., a_(m-1).")
    initial_variance: NonNegative = Field(
        1.0, description="The variance of X, and of each derivative, at `low`."
    )

    @model_validator(mode="after")
    def _drift_fits_order(self) -> Self:
        if self.drift and len(self.drift) != self.order:
            raise Invalid(
                "/drift",
                f"Give one function for X and each derivative ({self.order} in all, 0 for a term that is absent), "
                f"not {len(self.drift)}.",
            )
        return self


class GivenPoints(Request):
    points: list[Number] = Field(
        min_length=2,
        max_length=limits.DESIGN_SITES + 1,
        description="Rising. They need not include the ends.",
    )


class RegularRequest(Request):
    """Where to observe a random process on an interval, without noise."""

    kind: Literal["regular"]
    purpose: Literal["quadrature", "regression", "reconstruction"] = Field(
        description="Estimate ∫ρX, the θ of Y = θ·f + X, or X itself."
    )
    axes: AxisNames = None
    low: Number = 0.0
    high: Number = 1.0
    intervals: Annotated[int, whole(1, limits.DESIGN_SITES), ACCEPT_5_0] = Field(
        default_factory=int,
        description="The design has one more point than this. Only with `given` may it be left out.",
    )
    process: ProcessSpec = Field(default_factory=ProcessSpec)
    weight: FunctionSpec | None = Field(None, description="ρ. It is 1 if neither this nor `trend` is given.")
    trend: FunctionSpec | None = Field(None, description="f, in place of `weight`.")
    derivatives: Flag = Field(True, description="Whether the m - 1 derivatives are observed with each value.")
    norm: Annotated[float, Field(strict=True, ge=1, le=100)] = Field(
        2.0, description="The p of the L_p error of a reconstruction."
    )
    refine: Flag = Field(False, description="Move the inner points to lower the exact error.")
    given: GivenPoints | None = Field(None, description="Your own points, to be scored and given weights.")

    @property
    def columns(self) -> int:
        """How many numbers are observed at a point."""
        return self.process.order if self.derivatives else 1

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.high <= self.low:
            raise Invalid("/high", f"high ({self.high}) must be above low ({self.low}).")
        check_axis_names(self.axes, 1)
        if self.given is not None:
            self._take_intervals_from(self.given.points)
        if not self.intervals:
            raise Invalid("/intervals", "Give the number of intervals, or your own points in `given`.")
        if self.weight is not None and self.trend is not None:
            raise Invalid("/trend", "Give a weight or a trend, not both: each determines the other.")
        if self.purpose == "reconstruction" and (self.trend is not None or self.weight not in (None, 1)):
            field = "weight" if self.trend is None else "trend"
            raise Invalid(f"/{field}", f"A reconstruction depends on the process alone. Leave {field} out.")
        return self

    def _take_intervals_from(self, points: list[float]) -> None:
        for index, (left, right) in enumerate(pairwise(points), start=1):
            if right <= left:
                raise Invalid(f"/given/points/{index}", f"The points must rise, but {right} follows {left}.")
        for index in (0, len(points) - 1):
            if not self.low <= points[index] <= self.high:
                raise Invalid(
                    f"/given/points/{index}",
                    f"{points[index]} is outside the range, {self.low} to {self.high}.",
                )
        if self.intervals not in (0, len(points) - 1):
            raise Invalid("/intervals", f"The given design has {len(points):,} points. Leave intervals out.")
        self.intervals = len(points) - 1


class RegularResult(Scored):
    points: list[float]
    coefficients: list[list[float]] | None = Field(
        None, description="The estimate's weights: a row per point, a column per derivative."
    )
    value: float = Field(
        description="Exact: the integral's mean squared error, the variance of the estimate of θ, "
        "or the p-th root of the expected ∫|error|^p."
    )
    asymptotic_value: float | None = Field(
        description="The large-n formula for `value`; null where it breaks down, and with `given`."
    )
    uniform_value: float | None = Field(
        description="`value` for even spacing; null if that cannot estimate θ."
    )
    warnings: list[str] = Field(default_factory=list)


def _lone_number_as_row(row: Any) -> Any:
    return [row] if isinstance(row, int | float) else row


Observation = Annotated[
    list[Number], Field(min_length=1, max_length=HIGHEST_ORDER), BeforeValidator(_lone_number_as_row)
]


class EstimateRequest(Request):
    observations: list[Observation] = Field(
        max_length=limits.DESIGN_SITES + 1, description="A row per point of the design: y, y', and so on."
    )
    at: Annotated[list[Number], Field(max_length=limits.POINTS_PER_PREDICT)] | None = Field(
        None, description="Where to predict. A reconstruction needs it."
    )


class PointPrediction(BaseModel):
    point: float
    mean: float
    std: float


class EstimateResult(BaseModel):
    value: float | None = Field(None, description="The integral, or the regression coefficient.")
    std: float | None = None
    predictions: list[PointPrediction] | None = None
