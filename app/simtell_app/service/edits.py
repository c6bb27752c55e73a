"""Patching a study. Every result is kept, so an edit that would change what one means is refused."""

import math
from typing import Any, get_args

from pydantic import ValidationError
from sqlalchemy import ColumnElement, Connection, exists, or_, select, union

from simtell_app.schemas.definition import UNNAMED, StudyDefinition
from simtell_app.schemas.errors import Conflict, FieldError, Invalid, pointer_to, printable
from simtell_app.schemas.goals import Goal
from simtell_app.schemas.parameters import Parameter, Point, Value
from simtell_app.schemas.studies import Study, StudyPatch
from simtell_app.schemas.validation import invalid_from
from simtell_app.service.definitions import terms_of
from simtell_app.service.designs import finished_design
from simtell_app.service.failures import forgive_failures
from simtell_app.service.layout import Slots, is_same, layout_of
from simtell_app.service.lumped_outputs import LumpedOutputs
from simtell_app.service.result_log import read_log
from simtell_app.service.revisions import save_revised
from simtell_app.service.studies import check_servable
from simtell_app.service.study_views import view_study
from simtell_app.service.trial_queue import drop_unfit, shorten_queue
from simtell_app.store.database import Database
from simtell_app.store.study_rows import StudyRow, find_study, save_study
from simtell_app.store.tables import results, studies, trials

_GOALS = {
    kind: goal
    for goal in get_args(get_args(Goal)[0])
    for kind in get_args(goal.model_fields["kind"].annotation)
}
# Between these kinds a result means the same.
_EXCHANGEABLE = {"minimize", "maximize", "pareto", "metamodel"}
# A method that is planned again checks these anew by itself.
_NOT_THE_QUESTION = {"tolerance", "confidence"}


def patch_study(database: Database, reference: str, patch: StudyPatch) -> Study:
    with database.write() as connection:
        study = find_study(connection, reference, lock=True)
        old = terms_of(study.definition).definition
        new = _patched(old, patch)
        _check_fill(old, new, patch.fill)
        asks_anew = _question(new) != _question(old)
        if new.model_dump_json() != old.model_dump_json():
            _redefine(connection, study, new, patch.fill, asks_anew=asks_anew)
        if asks_anew:
            same_objective = (new.main_output, new.goal.kind) == (
                old.main_output or new.main_output,
                old.goal.kind,
            )
            save_revised(connection, study, keep_chart=same_objective)
        status = "running" if study.status == "finished" and _has_more_room(study, old, new) else study.status
        if "status" in patch.model_fields_set:
            if patch.status == "paused" and status in ("finished", "failed"):
                raise Conflict(f"The study has {status}, so it cannot be paused.")
            status = patch.status
        if status != study.status:
            _reopen_or_pause(connection, study, status)
        save_study(connection, study)
        return view_study(connection, study.id)


def _patched(definition: StudyDefinition, patch: StudyPatch) -> StudyDefinition:
    fields = definition.model_dump()
    changes = patch.model_dump(exclude_unset=True, exclude={"status", "fill"})
    fields["goal"] = _patched_goal(fields["goal"], changes.pop("goal", {}))
    fields = {name: value for name, value in (fields | changes).items() if value is not None}
    try:
        new = StudyDefinition.model_validate(fields)
    except ValidationError as error:
        raise invalid_from(error.errors(), fields) from None
    is_new_space = changes.keys() & {"parameters", "constraints"} or new.method != definition.method
    return new.as_created() if is_new_space else new


def _patched_goal(goal: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    old, kind = goal["kind"], changes.get("kind") or goal["kind"]
    if kind in _GOALS and _GOALS[kind] is not _GOALS[old]:
        # A metamodel's tolerance and model are other things than a search's.
        shared = {"output", "common_random_numbers"} if "metamodel" in (old, kind) else goal.keys()
        goal = {name: goal[name] for name in goal if name in shared and name in _GOALS[kind].model_fields}
    known = _GOALS.get(kind, _GOALS[old]).model_fields
    merged = goal | changes | {"kind": kind}
    return {name: value for name, value in merged.items() if value is not None or name not in known}


def _question(definition: StudyDefinition) -> tuple[str, str, list[str]]:
    """What a claim is about. As JSON, in which true is not 1."""
    space = definition.model_dump_json(include={"parameters", "constraints", "baseline"})
    return space, definition.goal.model_dump_json(exclude=_NOT_THE_QUESTION), definition.required_outputs


def _names(definition: StudyDefinition) -> list[str]:
    return [parameter.name for parameter in definition.parameters]


def _check_fill(old: StudyDefinition, new: StudyDefinition, fill: Point) -> None:
    """A `fill` for a parameter that the study has already is let pass, so that a PATCH can be sent again."""
    for name, value in fill.items():
        if name not in _names(new):
            raise Invalid(pointer_to("fill", name), f"No parameter is named {name!r}.")
        if name not in _names(old) and _kind(value) not in _kinds(new.parameters[_names(new).index(name)]):
            raise Invalid(
                pointer_to("fill", name), f"{value!r} is not the kind of value that {name!r} takes."
            )


def _kind(value: Value) -> str:
    return "true or false" if isinstance(value, bool) else "text" if isinstance(value, str) else "numbers"


def _kinds(parameter: Parameter) -> set[str]:
    return {_kind(value) for value in getattr(parameter, "values", [True if parameter.type == "bool" else 0])}


def _refusal(pointer: str, reason: str) -> Conflict:
    conflict = Conflict(f"{pointer}: {reason}")
    conflict.errors = [FieldError(pointer=printable(pointer), detail=printable(reason))]
    return conflict


def _redefine(
    connection: Connection, study: StudyRow, new: StudyDefinition, fill: Point, *, asks_anew: bool
) -> None:
    old = terms_of(study.definition).definition
    if getattr(old.goal, "design", None) != getattr(new.goal, "design", None):
        raise _refusal("/goal", "A study keeps the design that it was created with. Create another study.")
    check_servable(new, finished_design(connection, study.design), space_is_new=asks_anew)
    has_runs = bool(study.next_result or study.handed_out)
    if has_runs:
        _check_meaning(connection, study, old, new)
        slots = _outputs_kept(connection, study, _parameters_kept(connection, study, new, fill), new)
    else:
        slots = Slots.of(new)
    other_trials = (old.seeds_each_replication, old.common_random_numbers, old.counts_time) != (
        new.seeds_each_replication,
        new.common_random_numbers,
        new.counts_time,
    )
    if other_trials or not (has_runs or slots.parameters == layout_of(study).slots.parameters):
        shorten_queue(connection, study)
    study.definition, study.slots, study.demand = new.model_dump_json(), slots.model_dump_json(), 0
    this_study = studies.update().where(studies.c.number == study.number)
    connection.execute(this_study.values(definition=study.definition, slots=study.slots))
    if asks_anew or new.outputs != old.outputs:
        drop_unfit(connection, study)
    shorten_queue(connection, study, down_to=new.budget or math.inf)
    study.note_change()


def _check_meaning(
    connection: Connection, study: StudyRow, old: StudyDefinition, new: StudyDefinition
) -> None:
    def any_row(table: Any, condition: ColumnElement[bool]) -> bool:
        return bool(connection.scalar(select(exists().where(table.c.study == study.number, condition))))

    kinds = {old.goal.kind, new.goal.kind}
    if len(kinds) > 1 and not (kinds <= _EXCHANGEABLE or kinds == {"reconstruct", "integrate"}):
        raise _refusal(
            "/goal/kind", f"The runs of a {old.goal.kind} study cannot serve this goal. Create another."
        )
    if new.counts_time != old.counts_time:
        raise _refusal(
            "/goal/effort", "The runs so far were counted in the other unit. Create another study."
        )
    pointer = "/goal/common_random_numbers"
    shared = (trials.c.status != "queued") & or_(trials.c.seeds.is_not(None), trials.c.stream.is_not(None))
    if old.common_random_numbers and not new.common_random_numbers and any_row(trials, shared):
        raise _refusal(pointer, "The runs so far share their seeds, and would pass for independent ones.")
    summary = results.c.outputs.is_(None) & results.c.n.is_not(None)
    if new.common_random_numbers and not old.common_random_numbers and any_row(results, summary):
        raise _refusal(pointer, "Common random numbers need raw outputs, and this study holds summaries.")


def _parameters_kept(connection: Connection, study: StudyRow, new: StudyDefinition, fill: Point) -> Slots:
    old, layout = terms_of(study.definition).definition, layout_of(study)
    slots = layout.slots.model_copy(deep=True)
    for place, name in enumerate(_names(old)):
        if name not in _names(new):
            slots.fill[name] = _only_value(connection, study, place)
    for index, parameter in enumerate(new.parameters):
        name, pointer = parameter.name, pointer_to("fill", parameter.name)
        if name in _names(old):
            held = _kinds(old.parameters[_names(old).index(name)])
            if held.isdisjoint(_kinds(parameter)):
                reason = (
                    f"The stored values of {name!r} are {' or '.join(sorted(held))}, which it would not take."
                )
                raise _refusal(f"/parameters/{index}", reason)
        elif name not in slots.fill:
            if name not in fill:
                raise Invalid(
                    pointer, f"{name!r} is new. Give in `fill` the value that it had in the runs so far."
                )
            slots.added.append(name)
            slots.fill[name] = fill[name]
        elif not is_same(fill.get(name, slots.fill[name]), slots.fill[name]):
            raise _refusal(
                pointer, f"The study had {name!r} before, and it was {slots.fill[name]!r} in every run."
            )
    return slots


def _only_value(connection: Connection, study: StudyRow, place: int) -> Value:
    """That of a parameter which is being removed. Withdrawn results count too, since they may be restored."""
    layout = layout_of(study)
    run = union(
        select(results.c.point).where(results.c.study == study.number),
        select(trials.c.point).where(trials.c.study == study.number, trials.c.status != "queued"),
    )
    first, *others = (layout.values(point)[place] for point in connection.scalars(run))
    for other in others:
        if not is_same(first, other):
            raise _refusal(
                "/parameters",
                f"{layout.names[place]!r} was {first!r} in some runs and {other!r} in others, so without it unlike "
                "runs would be pooled. To fix it, keep it with one value: `low` equal to `high`, or a list of one.",
            )
    return first


def _outputs_kept(connection: Connection, study: StudyRow, slots: Slots, new: StudyDefinition) -> Slots:
    old = terms_of(study.definition).definition
    if new.outputs == old.outputs:
        return slots
    if new.outputs is None:
        raise _refusal("/outputs", "The stored results have named outputs, so the study keeps its names.")
    if old.outputs is None:
        _check_not_lumped(connection, study, len(new.outputs))
        slots.outputs = [new.main_output]
    elif set(old.output_names).isdisjoint(new.output_names):
        names = ", ".join(map(repr, old.output_names))
        raise _refusal(
            "/outputs", f"The stored results hold {names}, and would all be lost. Keep one of these."
        )
    slots.units |= {output.name: output.unit for output in old.outputs or () if output.unit}
    for index, output in enumerate(new.outputs):
        if output.unit not in (None, unit := slots.units.get(output.name, output.unit)):
            reason = f"The stored values of {output.name!r} are in {unit}. Add an output with the new unit."
            raise _refusal(f"/outputs/{index}/unit", reason)
    if len(old.output_names) == 1:
        slots.plain = new.main_output if old.main_output == UNNAMED else old.main_output
    slots.outputs += [name for name in new.output_names if name not in slots.outputs]
    return slots


def _check_not_lumped(connection: Connection, study: StudyRow, outputs: int) -> None:
    """The results of an unnamed output go to the objective, unless they are plainly several outputs."""
    lumped = LumpedOutputs()
    for entry, _, asked in read_log(connection, study, 0, raw="seeded or short"):
        lumped.add(entry, asked)
    miscounted = lumped.wrong_count is not None and lumped.wrong_count[1] == outputs > 1
    if miscounted or lumped.unlike_positions():
        raise _refusal(
            "/outputs",
            "The results so far seem to hold several outputs that were averaged as one, and they would all go to "
            "the objective. Withdraw them first, and then tell them again by name.",
        )


def _has_more_room(study: StudyRow, old: StudyDefinition, new: StudyDefinition) -> bool:
    if study.stop_reason not in ("tolerance_met", "infeasible"):
        return (new.budget or math.inf) > (old.budget or 0) and new.budget != old.budget
    old_goal, new_goal = old.goal.model_dump(), new.goal.model_dump()
    tighter = (new_goal.get("tolerance") or 0) < (old_goal.get("tolerance") or 0)
    return bool(tighter or new_goal.get("confidence", 0) > old_goal.get("confidence", 0))


def _reopen_or_pause(connection: Connection, study: StudyRow, status: str) -> None:
    if study.status == "failed":
        forgive_failures(connection, study)
    study.status, study.stop_reason, study.error, study.demand = status, None, None, 0
    study.note_change()
