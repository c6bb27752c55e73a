"""Bayes D-, A- and G-optimal designs."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field, model_validator

from simtell_app.schemas import limits
from simtell_app.schemas.base import ACCEPT_5_0, Count, NonNegative, Request, Seed, whole
from simtell_app.schemas.designs.common import (
    AxisNames,
    Coordinates,
    PerSite,
    Scored,
    SpaceSpec,
    check_axis_names,
)
from simtell_app.schemas.errors import Invalid
from simtell_app.schemas.functions import KernelSpec

MOST_DISTINCT_RUNS = 2_000


class GivenRuns(Request):
    points: list[Coordinates] = Field(min_length=1, max_length=limits.DESIGN_SITES, fail_fast=True)
    counts: list[Annotated[int, whole(0, limits.BUDGET), ACCEPT_5_0]] | None = Field(
        None, max_length=limits.DESIGN_SITES, description="The runs at each point. Left out, each has one."
    )
    weights: PerSite | None = Field(None, description="For a measure: the points' shares, in any scale.")

    @property
    def amounts(self) -> list[float]:
        return [float(amount) for amount in self.weights or self.counts or [1] * len(self.points)]

    @model_validator(mode="after")
    def _has_one_amount_a_point(self) -> Self:
        if self.counts is not None and self.weights is not None:
            raise Invalid("/weights", "Give counts or weights, not both.")
        for pointer, amounts in (("/counts", self.counts), ("/weights", self.weights)):
            if amounts is not None and len(amounts) != len(self.points):
                raise Invalid(
                    pointer, f"Give one per point: there are {len(self.points):,}, not {len(amounts):,}."
                )
            if amounts is not None and not any(amounts):
                raise Invalid(pointer, "These are all zero, so the design has no runs.")
        used = {tuple(point) for point, amount in zip(self.points, self.amounts, strict=True) if amount}
        if len(used) > MOST_DISTINCT_RUNS:
            raise Invalid(
                "/points", f"A design of at most {MOST_DISTINCT_RUNS:,} distinct points can be scored."
            )
        return self


class BayesRequest(Request):
    """Where to put a fixed number of noisy runs to learn a whole response surface."""

    kind: Literal["bayes"]
    space: SpaceSpec
    axes: AxisNames = None
    kernel: KernelSpec
    criterion: Literal["D", "A", "G"] = Field(
        description="D: the most information. A: the least average posterior variance. G: the least worst one."
    )
    form: Literal["exact", "asymptotic", "measure"] = Field(
        "exact",
        description="n runs by the exact criterion, n runs by its limit for large noise, or shares of runs.",
    )
    runs: Count | None = Field(
        None, description="The number of runs. A measure, or a request with `given`, may omit it."
    )
    noise: NonNegative = Field(
        1.0, description="σ², the variance of one run's error over the kernel's variance."
    )
    mean_variance: NonNegative = Field(
        1.0, description="v, the prior variance of the overall mean over the kernel's variance."
    )
    weights: PerSite | None = Field(
        None, description="π, how much each site matters to criterion A. Left out, all matter alike."
    )
    seed: Seed | None = Field(None, description="Seeds the search's random starts. Left out, it is 0.")
    given: GivenRuns | None = Field(None, description="Your own design, to be scored.")

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        self.kernel.check_dimension(self.space.dimension, "/kernel")
        check_axis_names(self.axes, self.space.dimension)
        if self.given is not None:
            self._check_points(self.given.points)
            if self.form != "measure":
                self._take_runs_from(self.given)
        if self.runs is None and self.form != "measure":
            raise Invalid("/runs", f"An {self.form} design needs the number of runs.")
        if self.weights is not None:
            self.space.check_weights(self.weights)
        return self

    def _check_points(self, points: list[list[float]]) -> None:
        """Runs need not be on the sites of a grid or a list, but those of a box must be inside it."""
        space = self.space
        sides = list(zip(space.low or (), space.high or (), strict=True)) if space.site_count is None else []
        for index, point in enumerate(points):
            if len(point) != space.dimension:
                raise Invalid(
                    f"/given/points/{index}",
                    f"Every point needs {space.dimension} coordinates, as the space has.",
                )
            for axis, (low, high) in enumerate(sides):
                if not low <= point[axis] <= high:
                    raise Invalid(
                        f"/given/points/{index}/{axis}", f"{point[axis]} is outside the box, {low} to {high}."
                    )

    def _take_runs_from(self, given: GivenRuns) -> None:
        if given.weights is not None:
            raise Invalid(
                "/given/weights", f"An {self.form} design has counts. Weights need the form `measure`."
            )
        total = int(sum(given.amounts))
        if self.runs not in (None, total):
            raise Invalid("/runs", f"The given design has {total:,} runs. Leave runs out.")
        self.runs = total


class AxisMeasure(BaseModel):
    points: list[float]
    weights: list[float]


class BayesResult(Scored):
    points: list[list[float]] = Field(description="The distinct sites.")
    counts: list[int] | None = Field(None, description="The runs at each point of an n-run design.")
    weights: list[float] | None = Field(None, description="The share of runs at each point of a measure.")
    value: float = Field(
        description="The criterion of the requested form, in units of the kernel's variance."
    )
    exact_value: float | None = Field(
        None, description="The exact criterion of an n-run design, of either form."
    )
    gap: float | None = Field(None, description="For a measure: how far `value` can be from the optimum.")
    marginals: list[AxisMeasure] | None = Field(
        None, description="The axes' measures, if this is their product."
    )
    warnings: list[str] = Field(default_factory=list)
