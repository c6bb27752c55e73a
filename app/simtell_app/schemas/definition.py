"""The definition of a study."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from simtell_app.schemas import limits
from simtell_app.schemas.base import ACCEPT_5_0, Name, Request, Seed, whole
from simtell_app.schemas.errors import Invalid, pointer_to
from simtell_app.schemas.goals import Goal, MetamodelGoal, OptimizeGoal
from simtell_app.schemas.parameters import CategoricalParameter, Constraint, OrdinalParameter, Parameter


def _fits_in_a_path(name: str) -> str:
    if re.search(r"[/\x00-\x1f\x7f]", name) or name in (".", ".."):
        raise ValueError(
            "A study's name is part of its URL: no '/', no control character, and not '.' or '..'."
        )
    return name


Budget = (
    Annotated[int, whole(1, limits.BUDGET)] | Annotated[float, Field(strict=True, gt=0, le=limits.BUDGET)]
)


class StudyDefinition(Request):
    name: Annotated[Name, AfterValidator(_fits_in_a_path)] | None = Field(
        None, description="With a name, creating the same study again returns the first one."
    )
    parameters: list[Parameter] = Field(min_length=1, max_length=limits.PARAMETERS)
    constraints: list[Constraint] = Field(default_factory=list, max_length=limits.CONSTRAINTS)
    goal: Goal
    replications: Annotated[int, whole(1, limits.REPLICATIONS_PER_TRIAL), ACCEPT_5_0] = Field(
        10, description="The batch that one trial asks for."
    )
    budget: Annotated[Budget, ACCEPT_5_0] | None = Field(
        None, description="A cap on the effort handed out. A warm start is not charged to it."
    )
    seed: Seed | None = Field(
        None, description="The same seed and tells give the same asks. Left out, one is drawn."
    )
    lease_seconds: float = Field(
        600,
        strict=True,
        gt=0,
        le=366 * 86_400,
        description="A trial not told in this time is handed out again.",
    )

    @property
    def counts_time(self) -> bool:
        return isinstance(self.goal, MetamodelGoal) and self.goal.effort == "time"

    @property
    def hands_out_trials(self) -> bool:
        return self.budget is not None or not isinstance(self.goal, MetamodelGoal)

    @property
    def common_random_numbers(self) -> bool:
        return isinstance(self.goal, MetamodelGoal) and self.goal.common_random_numbers

    @model_validator(mode="after")
    def _names_resolve(self) -> Self:
        by_name: dict[str, Parameter] = {}
        for index, parameter in enumerate(self.parameters):
            if by_name.setdefault(parameter.name, parameter) is not parameter:
                raise Invalid(f"/parameters/{index}/name", f"Two parameters are named {parameter.name!r}.")
        for index, constraint in enumerate(self.constraints):
            for name in constraint.terms:
                pointer = pointer_to("constraints", index, "terms", name)
                term = by_name.get(name)
                if term is None:
                    raise Invalid(pointer, f"No parameter is named {name!r}.")
                if isinstance(term, OrdinalParameter | CategoricalParameter) and not term.numeric:
                    raise Invalid(pointer, f"A constraint adds up numbers, but {name!r} has text values.")
        return self

    @model_validator(mode="after")
    def _can_end(self) -> Self:
        if isinstance(self.goal, OptimizeGoal) and self.goal.tolerance is None and self.budget is None:
            raise Invalid("/goal/tolerance", "Give a tolerance or a budget, or the study could never end.")
        if isinstance(self.budget, float) and not self.counts_time:
            raise Invalid("/budget", "The budget counts replications, so it must be a whole number.")
        return self
