"""Taking up a named study again, after a stop, a failure or an edit to its definition."""

import socket
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from simtell._client import Client
from simtell._connection import log
from simtell._errors import Conflict, Invalid
from simtell._format import listing, number
from simtell._replies import StudyState
from simtell._study import Study

Definition = Mapping[str, Any]

# What a PATCH can change, with the values that a definition means by leaving them out.
_EDITABLE: Definition = {
    "parameters": ...,
    "constraints": [],
    "outputs": None,
    "baseline": None,
    "budget": None,
}
_GOAL_DEFAULTS: Definition = {"tolerance": None, "subject_to": [], "confirm": None}


class CannotEdit(Conflict):
    """The study of this name differs in `fields`, which no study can change."""

    def __init__(self, conflict: Conflict, fields: list[str]) -> None:
        super().__init__(conflict.problem)
        self.fields = fields


def open_study(client: Client, definition: Definition) -> tuple[Study, bool]:
    """Create the study or find it. Gives also whether `definition` is another than it was created with."""
    try:
        return client.create_study(**definition), False
    except Conflict as conflict:
        differing = [error["pointer"] for error in conflict.errors]
        if not differing:
            raise
        if fixed := [pointer for pointer in differing if pointer.split("/")[1] not in (*_EDITABLE, "goal")]:
            raise CannotEdit(conflict, fixed) from None
    return client.study(definition["name"]), True


def redefine(study: Study, definition: Definition, fill: Definition | None = None) -> list[str]:
    """Bring the study in line with `definition`, keeping its results. Gives the names of what changed."""
    before = study.read(wait=0)
    changes = {field: definition.get(field, default) for field, default in _EDITABLE.items()}
    # Null gives a field of the goal its default. One that the new kind of goal lacks is dropped.
    is_same_kind = definition["goal"].get("kind") == before.goal["kind"]
    goal = {**dict.fromkeys(before.goal if is_same_kind else ()), **definition["goal"]}
    if goal.get("confidence", ...) is None:
        goal["confidence"] = before.goal["confidence"]
    after = study.update(**changes, goal=goal, fill=fill or ...)
    old, new = _terms(before), _terms(after)
    return [term for term, value in new.items() if value != old.get(term)]


def _terms(state: StudyState) -> dict[str, Any]:
    return {**state.model_dump(include=set(_EDITABLE)), **state.goal}


def differing_terms(definition: Definition, state: StudyState) -> list[str]:
    """The names of what the study has otherwise than `definition`."""
    defaults = {**_EDITABLE, **_GOAL_DEFAULTS}
    given, terms = {**defaults, **definition, **definition["goal"]}, _terms(state)
    return [term for term, value in terms.items() if term in given and not _agrees(given[term], value)]


def _agrees(given: Any, stored: Any) -> bool:
    """The server has filled in the defaults, so `stored` may say more."""
    if given is ...:
        return True
    if isinstance(stored, dict):
        fields = given if isinstance(given, Mapping) else {"name": given}
        return all(field == "type" or _agrees(value, stored.get(field)) for field, value in fields.items())
    if isinstance(stored, list) and isinstance(given, list):
        return len(given) == len(stored) and all(map(_agrees, given, stored))
    return bool(given == stored)


def note_changes(changed: list[str], source: str) -> None:
    if changed:
        terms = ["limits" if term == "subject_to" else term for term in changed]
        log.warning("Took the new %s from %s. Every result is kept.", listing(terms), source)


def clear_the_way(study: Study, state: StudyState, budget: float | None) -> None:
    """Undo what an earlier run left behind. `budget` is the definition's."""
    if state.status == "failed":
        log.warning("%s had failed, and is tried again.", study.name or study.id)
        _make_up_for_failures(study, state, budget)
        study.resume()
    if state.trial_counts.running:
        _release_trials_of_the_dead(study)


def _make_up_for_failures(study: Study, state: StudyState, budget: float | None) -> None:
    """A slip in the simulator's first run must not cost the budget that the definition gives."""
    if budget is None or state.budget is None or state.trial_counts.done:
        return
    # Some goals limit their budget.
    with suppress(Invalid):
        if (total := budget + state.budget_used) > state.budget:
            study.update(budget=total)
            log.warning(
                "No trial has worked yet, so the budget is raised to %s to make up for them.",
                number(total, 12),
            )


def _release_trials_of_the_dead(study: Study) -> None:
    """A run on this machine that was killed outright could not give its trials back."""
    import psutil

    for trial in study.trials("running"):
        match (trial.worker or "").split(":"):
            case [host, pid, _] if host == socket.gethostname() and pid.isdecimal() and len(pid) < 10:
                if not psutil.pid_exists(int(pid)):
                    with suppress(Conflict):
                        study.release(trial.id)
