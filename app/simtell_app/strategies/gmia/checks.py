"""What a first-order field cannot serve, refused when the study is created."""

import math
from collections.abc import Sequence

from simtell_app.numerics.gmrf.costs import factor_entries, largest_factor
from simtell_app.numerics.gmrf.graph import Neighbourhood, smallest_eigenvalue
from simtell_app.numerics.space import Space
from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.errors import Invalid
from simtell_app.schemas.goals import OptimizeGoal

LARGEST_GRAPH = 2_000_000
_KING_AXES = 8
_KING_NEIGHBOURS = 30_000_000
_SMALLEST_SCALE = 1e-280
# Nearer to singular than this, rounding decides whether a factorisation succeeds.
_SMALLEST_EIGENVALUE = 1e-13


def check_effort(definition: StudyDefinition) -> None:
    asked = {
        "/max_replications": definition.max_replications,
        "/deterministic": definition.deterministic,
        "/goal/common_random_numbers": definition.common_random_numbers,
    }
    for pointer, value in asked.items():
        if value:
            raise Invalid(
                pointer,
                f"`{definition.method}` repeats points in equal batches on fresh seeds, as published. "
                "Leave this field out, or use method `auto` without a `model`.",
            )


def check_axes(space: Space, goal: OptimizeGoal) -> None:
    for index, (axis, levels) in enumerate(zip(space.axes, space.shape, strict=True)):
        if not axis.ordered and levels > 2:
            raise Invalid(
                f"/parameters/{index}/type",
                "This method joins neighbouring levels, and a category of over two values has none. "
                "Make it `ordinal` if its values have an order, or use method `auto` without a `model`.",
            )
    varied = sum(levels > 1 for levels in space.shape)
    if goal.neighbourhood == "king" and varied > _KING_AXES:
        raise Invalid(
            "/goal/neighbourhood",
            f"`king` serves up to {_KING_AXES} parameters: with {varied}, a point would have "
            f"{3**varied - 1:,} neighbours. Use `axis`.",
        )


def why_too_large(
    shape: Sequence[int], neighbourhood: Neighbourhood, size: int, *, needs_factor: bool = True
) -> str | None:
    """The reason, as a clause, why `size` points of a box cannot be one field; None if they can."""
    if size > LARGEST_GRAPH:
        return f"one field holds at most {LARGEST_GRAPH:,}"
    if neighbourhood == "king" and size * math.prod(min(levels, 3) for levels in shape) > _KING_NEIGHBOURS:
        return f"`king` would join more than {_KING_NEIGHBOURS:,} pairs of them"
    entries, limit = factor_entries(shape, neighbourhood, size), largest_factor()
    if needs_factor and entries > limit:
        return f"their Cholesky factor would hold about {entries:,.0f} numbers, past the limit of {limit:,}"
    return None


def check_model(goal: OptimizeGoal, shape: Sequence[int]) -> None:
    """A fixed θ must give a positive definite precision on a box of `shape`."""
    if goal.model is None:
        return
    scale, *weights = goal.model.theta
    if len(weights) != len(shape):
        raise Invalid(
            "/goal/model/theta",
            f"Give θ0 and one θ per parameter: {len(shape) + 1} numbers, not {len(weights) + 1}.",
        )
    if scale < _SMALLEST_SCALE:
        raise Invalid(
            "/goal/model/theta/0",
            f"The precision is not positive definite: θ0 must be above 0 (at least {_SMALLEST_SCALE}).",
        )
    if not smallest_eigenvalue(shape, goal.neighbourhood, weights) > _SMALLEST_EIGENVALUE:
        condition = (
            "Σ 2θj·cos(π/(levels + 1)) must be below 1, which Σθj ≤ 0.5 ensures"
            if goal.neighbourhood == "axis"
            else "Π(1 + 2θj·cos(π/(levels + 1))) must be below 2, which Π(1 + 2θj) ≤ 2 ensures"
        )
        raise Invalid(
            "/goal/model/theta", f"The precision is not positive definite: {condition}. Lower θ1, θ2, ..."
        )
