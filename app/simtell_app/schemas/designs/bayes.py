"""Bayes D-, A- and G-optimal designs."""

from typing import Literal, Self

from pydantic import BaseModel, Field, model_validator

from simtell_app.schemas.base import Count, NonNegative, Request, Seed
from simtell_app.schemas.designs.common import PerSite, SpaceSpec
from simtell_app.schemas.errors import Invalid
from simtell_app.schemas.functions import KernelSpec


class BayesRequest(Request):
    """Where to put a fixed number of noisy runs to learn a whole response surface."""

    kind: Literal["bayes"]
    space: SpaceSpec
    kernel: KernelSpec
    criterion: Literal["D", "A", "G"] = Field(
        description="D: the most information. A: the least average posterior variance. G: the least worst one."
    )
    form: Literal["exact", "asymptotic", "measure"] = Field(
        "exact",
        description="n runs by the exact criterion, n runs by its limit for large noise, or shares of runs.",
    )
    runs: Count | None = Field(None, description="The number of runs. A measure may omit it.")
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

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        self.kernel.check_dimension(self.space.dimension, "/kernel")
        if self.runs is None and self.form != "measure":
            raise Invalid("/runs", f"An {self.form} design needs the number of runs.")
        if self.weights is not None:
            self.space.check_weights(self.weights)
        return self


class AxisMeasure(BaseModel):
    points: list[float]
    weights: list[float]


class BayesResult(BaseModel):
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
