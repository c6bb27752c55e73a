"""What a study is for."""

from typing import Annotated, Literal

from pydantic import Field

from simtell_app.schemas import limits
from simtell_app.schemas.base import (
    ACCEPT_5_0,
    Count,
    Flag,
    Name,
    NonNegative,
    Number,
    Positive,
    Request,
    whole,
)
from simtell_app.schemas.functions import FunctionSpec, KernelSpec
from simtell_app.schemas.outputs import Limit, Objective

Confidence = Annotated[float, Field(strict=True, gt=0, lt=1)]
InitialCount = Annotated[int, whole(1, 10_000), ACCEPT_5_0]


class FieldModel(Request):
    """The Gaussian Markov random field of `gmia`, fixed in place of a fit."""

    theta: list[NonNegative] = Field(
        min_length=2,
        max_length=limits.PARAMETERS + 1,
        description="θ0, the precision of a point given its neighbours, then one θ per parameter.",
    )
    mean: Number | None = Field(None, description="β0. Left out, it is estimated.")


class SearchGoal(Request):
    """What the goals that look for good points have in common."""

    confidence: Confidence = Field(0.95, description="How sure the method must be before it stops.")
    subject_to: list[Limit] = Field(
        default_factory=list, max_length=limits.NAMED_OUTPUTS, description="Limits on the means of outputs."
    )
    common_random_numbers: Flag = Field(
        False, description="Give each replication a seed, and use the same seeds at different points."
    )
    initial_points: InitialCount | None = Field(
        None, description="The size of the initial design; for `mr-gmia`, per region."
    )


class OptimizeGoal(SearchGoal):
    """Find the best point. Needs a `tolerance`, or a `budget` on the study."""

    kind: Literal["minimize", "maximize"]
    output: Name | None = Field(None, description="The objective. Needed where there are several outputs.")
    tolerance: Positive | None = Field(
        None, description="The smallest difference in the output that matters."
    )
    method: Literal["auto", "gmia", "mr-gmia", "kn"] = "auto"
    confirm: Annotated[int, whole(2, limits.REPLICATIONS_PER_TRIAL), ACCEPT_5_0] | None = Field(
        None, description="When the search ends, run `best` and the baseline this many more times each."
    )
    region_size: list[Count] | None = Field(
        None, max_length=limits.PARAMETERS, description="`mr-gmia`: a region's levels on each axis."
    )
    initial_regions: InitialCount | None = Field(None, description="`mr-gmia`: the regions to start with.")
    neighbourhood: Literal["axis", "king"] = Field(
        "axis", description="`gmia` and `mr-gmia`: `king` also joins diagonal neighbours."
    )
    model: FieldModel | None = None


class ParetoGoal(SearchGoal):
    """Find the trade-off between outputs. Needs a `tolerance` on every objective, or a `budget` on the study."""

    kind: Literal["pareto"]
    objectives: list[Objective] = Field(min_length=2, max_length=limits.OBJECTIVES)


class KrigingModel(Request):
    """What is given here is fixed; the rest is fitted."""

    kernel: KernelSpec | None = None
    mean: Number | None = None
    trend: Literal["constant", "linear", "quadratic"] = Field(
        "constant",
        description="A polynomial in the parameters, with fitted coefficients, in place of a constant mean.",
    )


class MetamodelGoal(Request):
    """Learn the whole response. Needs a `budget` to hand out trials; without one it predicts from what it is told."""

    kind: Literal["metamodel"]
    output: Name | None = Field(
        None, description="The output that trials are planned for. Needed where there are several."
    )
    criterion: Literal["imse", "integral"] = Field(
        "imse", description="Lower the average variance of the predictions, or the variance of their average."
    )
    weight: dict[Name, FunctionSpec] = Field(
        default_factory=dict,
        description="How much each place matters: a function per parameter, multiplied. "
        "With `integral` it may be negative.",
    )
    tolerance: Positive | None = Field(
        None, description="Stop once the criterion's square root is below this."
    )
    effort: Literal["replications", "time"] = Field("replications", description="What the budget counts.")
    common_random_numbers: Flag = Field(
        False, description="Give the k-th batch at every point the same seed."
    )
    model: KrigingModel | None = None


class RoughFunctionGoal(Request):
    """Reconstruct or integrate a rough, noiseless function of one float. `budget` counts evaluations."""

    kind: Literal["reconstruct", "integrate"]
    norm: Annotated[float, Field(strict=True, ge=1, le=limits.MAGNITUDE)] = Field(
        2.0, description="The p of the L_p error of a reconstruction."
    )
    clusters: InitialCount | None = Field(
        None, description="The clusters of points that measure the roughness."
    )
    spacing: Positive | None = Field(None, description="The distance between the points of a cluster.")


class DesignGoal(Request):
    """Run the points of a finished design, and predict from the results."""

    kind: Literal["design"]
    design: Name = Field(description="The design's id.")


Goal = Annotated[
    OptimizeGoal | ParetoGoal | MetamodelGoal | RoughFunctionGoal | DesignGoal, Field(discriminator="kind")
]
