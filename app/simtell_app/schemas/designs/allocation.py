"""The `allocation` design: how much effort to spend at each site."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from simtell_app.schemas import limits
from simtell_app.schemas.base import Flag, NonNegative, Number, Request
from simtell_app.schemas.designs.common import AxisNames, PerSite, Scored, SpaceSpec, check_axis_names
from simtell_app.schemas.errors import Invalid
from simtell_app.schemas.functions import KernelSpec


class GivenAllocation(Request):
    effort: PerSite = Field(description="The new effort at each site.")


class AllocationRequest(Request):
    """Split a budget of simulation effort over sites, so that kriging predicts as well as it can."""

    kind: Literal["allocation"]
    space: SpaceSpec = Field(description="The sites: a grid or listed points.")
    axes: AxisNames = None
    kernel: KernelSpec
    budget: float = Field(
        default_factory=float,
        strict=True,
        gt=0,
        le=limits.BUDGET,
        description="The effort to hand out. Only with `given` may it be left out.",
    )
    criterion: Literal["integral", "imse"] = Field(
        "integral",
        description="Lower the variance of the weighted sum, or the weighted sum of the variances.",
    )
    noise: NonNegative | PerSite = Field(
        1.0, description="The variance of one unit of effort: a number, or one per site."
    )
    weights: Annotated[list[Number], Field(max_length=limits.DESIGN_SITES)] | None = Field(
        None, description="One mass per site; for `integral` it may be negative. Left out, each is 1/n."
    )
    spent: NonNegative | PerSite = Field(0.0, description="Effort already there: a number, or one per site.")
    integer: Flag = Field(False, description="Hand out whole replications.")
    given: GivenAllocation | None = Field(None, description="Your own allocation, to be scored.")

    @model_validator(mode="after")
    def _fits_the_sites(self) -> Self:
        if self.space.site_count is None:
            raise Invalid("/space/size", "An allocation needs a list of sites: give size, or points.")
        self.kernel.check_dimension(self.space.dimension, "/kernel")
        check_axis_names(self.axes, self.space.dimension)
        for pointer, values in (("/noise", self.noise), ("/spent", self.spent)):
            if isinstance(values, list):
                self.space.check_one_per_site(values, pointer)
        if self.weights is not None:
            self.space.check_weights(self.weights)
        for index, weight in enumerate(self.weights or ()):
            if weight < 0 and self.criterion == "imse":
                raise Invalid(
                    f"/weights/{index}",
                    "Only the criterion `integral` takes a negative weight, for a contrast.",
                )
        if self.given is not None:
            self._take_budget_from(self.given.effort)
        if not self.budget:
            raise Invalid("/budget", "Give the effort to hand out, or your own allocation in `given`.")
        if self.integer and not self.budget.is_integer():
            raise Invalid("/budget", "With integer set, the budget must be a whole number.")
        return self

    def _take_budget_from(self, effort: list[float]) -> None:
        self.space.check_one_per_site(effort, "/given/effort")
        total = math.fsum(effort)
        if not 0 < total <= limits.BUDGET:
            raise Invalid(
                "/given/effort", f"The efforts must sum to more than 0, and at most {limits.BUDGET:,}."
            )
        for index, amount in enumerate(effort if self.integer else ()):
            if not amount.is_integer():
                raise Invalid(
                    f"/given/effort/{index}", "With integer set, each effort must be a whole number."
                )
        if self.budget and not math.isclose(self.budget, total, rel_tol=1e-9):
            raise Invalid("/budget", f"The given efforts sum to {total:.10g}. Leave the budget out.")
        self.budget = self.budget or total


class AllocationResult(Scored):
    points: list[list[float]] = Field(description="Every site, in order.")
    effort: list[int] | list[float] = Field(description="The new effort at each site. It sums to the budget.")
    value: float = Field(description="The criterion once this effort is spent.")
    gap: float = Field(description="A proven bound on `value` minus the optimum.")
    uniform_value: float = Field(description="The criterion if the budget were split evenly.")
    warnings: list[str] = Field(default_factory=list)
