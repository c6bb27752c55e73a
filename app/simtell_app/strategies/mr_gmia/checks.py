"""The regions of a study, refused when the study is created if either level is too large."""

import math

from simtell_app.numerics.space import Space
from simtell_app.numerics.space.tiling import Tiling, balanced_region_size
from simtell_app.schemas.errors import Invalid
from simtell_app.schemas.goals import OptimizeGoal
from simtell_app.strategies.gmia.checks import check_model, why_too_large


def checked_tiling(space: Space, goal: OptimizeGoal) -> Tiling:
    if goal.region_size is not None and len(goal.region_size) != space.dimension:
        raise Invalid(
            "/goal/region_size",
            f"Give one size per parameter: {space.dimension} numbers, not {len(goal.region_size)}.",
        )
    tiling = Tiling(space, goal.region_size or balanced_region_size(space.shape))
    check_model(goal, tiling.region_size)
    for shape, counted, remedy in (
        (tiling.region_size, "points in a region", "Take smaller regions"),
        (tiling.shape, "regions", "Take larger regions"),
    ):
        if reason := why_too_large(shape, goal.neighbourhood, math.prod(shape)):
            raise Invalid(
                "/goal/region_size" if goal.region_size else "/parameters",
                f"The space is too large for `mr-gmia`: its {space.box_size:,} points make "
                f"{math.prod(shape):,} {counted}, and {reason}. "
                f"{remedy if goal.region_size else 'Take fewer levels'}, or use method `auto`.",
            )
    return tiling
