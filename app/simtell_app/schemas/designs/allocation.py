"""The `allocation` design: how much effort to spend at each site."""

from typing import Literal, Self

from pydantic import BaseModel, Field, model_validator

from simtell_app.schemas import limits
from simtell_app.schemas.base import Flag, NonNegative, Request
from simtell_app.schemas.designs.common import PerSite, SpaceSpec
from simtell_app.schemas.errors import Invalid
from simtell_app.schemas.functions import KernelSpec


class AllocationRequest(Request):
    """Split a budget of simulation effort over sites, so that kriging predicts as well as it can."""

    kind: Literal["allocation"]
    space: SpaceSpec = Field(description="The sites: a grid or listed points.")
    kernel: KernelSpec
    budget: float = Field(strict=True, gt=0, le=limits.BUDGET, description="The effort to hand out.")
    criterion: Literal["integral", "imse"] = Field(
        "integral",
        description="Lower the variance of the weighted sum, or the weighted sum of the variances.",
    )
    noise: NonNegative | PerSite = Field(
        1.0, description="The variance of one unit of effort: a number, or one per site."
    )
    weights: PerSite | None = Field(None, description="One mass per site. Left out, each is 1/n.")
    spent: NonNegative | PerSite = Field(0.0, description="Effort already there: a number, or one per site.")
    integer: Flag = Field(False, description="Hand out whole replications.")

    @model_validator(mode="after")
    def _fits_the_sites(self) -> Self:
        if self.space.site_count is None:
            raise Invalid("/space/size", "An allocation needs a list of sites: give size, or points.")
        self.kernel.check_dimension(self.space.dimension, "/kernel")
        for pointer, values in (("/noise", self.noise), ("/spent", self.spent)):
            if isinstance(values, list):
                self.space.check_one_per_site(values, pointer)
        if self.weights is not None:
            self.space.check_weights(self.weights)
        if self.integer and not self.budget.is_integer():
            raise Invalid("/budget", "With integer set, the budget must be a whole number.")
        return self


class AllocationResult(BaseModel):
    points: list[list[float]] = Field(description="Every site, in order.")
    effort: list[int] | list[float] = Field(description="The new effort at each site. It sums to the budget.")
    value: float = Field(description="The criterion once this effort is spent.")
    gap: float = Field(description="A proven bound on `value` minus the optimum.")
    uniform_value: float = Field(description="The criterion if the budget were split evenly.")
    warnings: list[str] = Field(default_factory=list)
