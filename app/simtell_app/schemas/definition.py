"""The definition of a study."""

import re
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from simtell_app.schemas import limits
from simtell_app.schemas.base import ACCEPT_5_0, Flag, Name, Request, Seed, whole
from simtell_app.schemas.constraints import read_constraints, with_implied_highs
from simtell_app.schemas.errors import Invalid
from simtell_app.schemas.goals import DesignGoal, Goal, MetamodelGoal, OptimizeGoal, ParetoGoal, SearchGoal
from simtell_app.schemas.outputs import Limit, Objective, Output
from simtell_app.schemas.parameters import AnyConstraint, FloatParameter, Parameter, Point

# No name that a user gives is empty.
UNNAMED = ""


def _fits_in_a_path(name: str) -> str:
    if re.search(r"[/\x00-\x1f\x7f]", name) or name in (".", ".."):
        raise ValueError(
            "A study's name is part of its URL: no '/', no control character, and not '.' or '..'."
        )
    return name


Budget = (
    Annotated[int, whole(1, limits.BUDGET)] | Annotated[float, Field(strict=True, gt=0, le=limits.BUDGET)]
)
BatchSize = Annotated[int, whole(1, limits.REPLICATIONS_PER_TRIAL), ACCEPT_5_0]
_ACCEPT_A_NAME = BeforeValidator(
    lambda output: {"name": output} if isinstance(output, str) else output,
    json_schema_input_type=Output | Name,
)


class StudyDefinition(Request):
    name: Annotated[Name, AfterValidator(_fits_in_a_path)] | None = Field(
        None, description="With a name, creating the same study again returns the first one."
    )
    parameters: list[Parameter] = Field(
        default_factory=list,
        max_length=limits.PARAMETERS,
        description="At least one. Only a `design` study may leave them out, to take them from the design's axes.",
    )
    constraints: list[AnyConstraint] = Field(default_factory=list, max_length=limits.CONSTRAINTS)
    outputs: list[Annotated[Output, _ACCEPT_A_NAME]] | None = Field(
        None,
        min_length=1,
        max_length=limits.NAMED_OUTPUTS,
        description="The names of what one replication gives. Left out, it gives one number.",
    )
    goal: Goal
    baseline: Point | None = Field(
        None, description="A point to compare the answer with, such as today's setting. It is run first."
    )
    replications: BatchSize = Field(
        10,
        description="The batch that one trial asks for. With `max_replications` it is the smallest batch. "
        "With that or `deterministic`, the default is 1.",
    )
    max_replications: BatchSize | None = Field(
        None, description="The method chooses each trial's batch, from `replications` up to this."
    )
    deterministic: Flag = Field(
        False, description="The simulator has no noise: one replication a trial, and no point twice."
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
        return isinstance(self.goal, MetamodelGoal | SearchGoal) and self.goal.common_random_numbers

    @property
    def seeds_each_replication(self) -> bool:
        """Whether trials carry `seeds`. A metamodel's common random numbers have one seed for a whole batch."""
        return isinstance(self.goal, SearchGoal) and self.goal.common_random_numbers

    @property
    def method(self) -> str | None:
        """The method that serves a search. A fixed `model` is a first-order field, which only `gmia` has."""
        if not isinstance(self.goal, OptimizeGoal):
            return "auto" if isinstance(self.goal, SearchGoal) else None
        return "gmia" if self.goal.method == "auto" and self.goal.model is not None else self.goal.method

    @property
    def needs_lattice(self) -> bool:
        """Whether the method can use results at feasible levels only."""
        return self.method in ("gmia", "mr-gmia")

    def as_created(self) -> Self:
        """What a new study, or a new space, stores: under `auto`, a plain float in an equality is continuous.

        Default grids meet an equality by luck only. A stored definition does not pass here, so it keeps its grid.
        """
        if self.method != "auto":
            return self
        held = read_constraints(self.parameters, self.constraints).in_equalities()
        parameters = [
            parameter.model_copy(update={"continuous": True})
            if axis in held and isinstance(parameter, FloatParameter) and parameter.plain
            else parameter
            for axis, parameter in enumerate(self.parameters)
        ]
        return self.model_copy(update={"parameters": parameters})

    def batches_of(self, replications: Sequence[int]) -> Iterator[Sequence[int]]:
        """Numbered replications, cut into the largest trials that the study allows."""
        size = 1 if self.deterministic else self.max_replications or self.replications
        return (replications[start : start + size] for start in range(0, len(replications), size))

    @property
    def output_names(self) -> list[str]:
        """A study that names no output has one, which is called `UNNAMED` inside the service."""
        return [output.name for output in self.outputs] if self.outputs else [UNNAMED]

    @property
    def main_output(self) -> str:
        """The output that the unnamed fields of a reply speak of: the first objective."""
        if isinstance(self.goal, ParetoGoal):
            return self.goal.objectives[0].output
        return getattr(self.goal, "output", None) or self.output_names[0]

    @property
    def objectives(self) -> list[Objective]:
        """Empty unless the goal is a search."""
        goal = self.goal
        if isinstance(goal, OptimizeGoal):
            fields: dict[str, Any] = {"direction": goal.kind, "tolerance": goal.tolerance}
            return [Objective.model_construct(output=self.main_output, **fields)]
        return goal.objectives if isinstance(goal, ParetoGoal) else []

    @property
    def subject_to(self) -> list[Limit]:
        return self.goal.subject_to if isinstance(self.goal, SearchGoal) else []

    @property
    def required_outputs(self) -> list[str]:
        """Those that the goal uses, so that every result must hold them. The main output is first."""
        used = [objective.output for objective in self.objectives] + [
            limit.output for limit in self.subject_to
        ]
        return list(dict.fromkeys([self.main_output, *used]))

    @model_validator(mode="before")
    @classmethod
    def _default_batch(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and (
            fields.get("max_replications") or fields.get("deterministic") is True
        ):
            return {"replications": 1, **fields}
        return fields

    @model_validator(mode="after")
    def _goal_takes_the_fields(self) -> Self:
        if not self.parameters and (self.constraints or not isinstance(self.goal, DesignGoal)):
            raise Invalid("/parameters", "This field is required. List at least one parameter.")
        if self.baseline is not None and not isinstance(self.goal, SearchGoal):
            raise Invalid(
                "/baseline",
                f"A baseline is compared with the best point, and the goal {self.goal.kind!r} seeks none. "
                "Leave it out, and predict at that point instead.",
            )
        return self

    @model_validator(mode="after")
    def _batches_agree(self) -> Self:
        if self.max_replications is not None and self.max_replications < self.replications:
            raise Invalid(
                "/max_replications",
                f"max_replications ({self.max_replications}) is below replications ({self.replications}).",
            )
        if self.deterministic and self.replications > 1:
            raise Invalid(
                "/replications", "A deterministic study runs one replication a trial. Leave this out."
            )
        return self

    @model_validator(mode="after")
    def _outputs_resolve(self) -> Self:
        names, goal = self.output_names, self.goal
        for index, name in enumerate(names):
            if name in names[:index]:
                raise Invalid(f"/outputs/{index}", f"Two outputs are named {name!r}.")
            if any(parameter.name == name for parameter in self.parameters):
                raise Invalid(f"/outputs/{index}", f"{name!r} names both a parameter and an output.")
        used = {
            f"/goal/subject_to/{index}/output": limit.output for index, limit in enumerate(self.subject_to)
        }
        if isinstance(goal, ParetoGoal):
            for index, objective in enumerate(goal.objectives):
                pointer = f"/goal/objectives/{index}/output"
                if any(other.output == objective.output for other in goal.objectives[:index]):
                    raise Invalid(pointer, f"{objective.output!r} is an objective twice.")
                used[pointer] = objective.output
        elif not isinstance(goal, OptimizeGoal | MetamodelGoal):
            if len(names) > 1:
                raise Invalid("/outputs", f"A study of the kind {goal.kind!r} has one output.")
        elif goal.output is not None:
            used["/goal/output"] = goal.output
        elif len(names) > 1:
            raise Invalid("/goal/output", "There are several outputs. Name the one that the goal is about.")
        for pointer, name in used.items():
            if name not in names:
                raise Invalid(pointer, f"No output is named {name!r}. List it in `outputs`.")
        return self

    @model_validator(mode="after")
    def _tolerances_agree(self) -> Self:
        tolerances = [objective.tolerance for objective in self.objectives]
        if not any(tolerances):
            return self
        if None in tolerances:
            raise Invalid(
                f"/goal/objectives/{tolerances.index(None)}/tolerance",
                "Give every objective a tolerance, or none of them.",
            )
        for index, limit in enumerate(self.subject_to):
            pointer = f"/goal/subject_to/{index}/tolerance"
            if limit.tolerance is None:
                raise Invalid(pointer, "The goal has a tolerance, so each limit needs one too.")
            if (
                limit.min is not None
                and limit.max is not None
                and 2 * limit.tolerance > limit.max - limit.min
            ):
                raise Invalid(
                    pointer, "No mean can be this far inside both min and max. Take a smaller tolerance."
                )
        return self

    @model_validator(mode="after")
    def _names_resolve(self) -> Self:
        by_name: dict[str, Parameter] = {}
        for index, parameter in enumerate(self.parameters):
            if by_name.setdefault(parameter.name, parameter) is not parameter:
                raise Invalid(f"/parameters/{index}/name", f"Two parameters are named {parameter.name!r}.")
        self.parameters = with_implied_highs(
            self.parameters, read_constraints(self.parameters, self.constraints).linear
        )
        return self

    @model_validator(mode="after")
    def _can_end(self) -> Self:
        if self.objectives and self.objectives[0].tolerance is None and self.budget is None:
            place = "/goal/objectives/0" if isinstance(self.goal, ParetoGoal) else "/goal"
            raise Invalid(f"{place}/tolerance", "Give a tolerance or a budget, or the study could never end.")
        if isinstance(self.budget, float) and not self.counts_time:
            raise Invalid("/budget", "The budget counts replications, so it must be a whole number.")
        return self
