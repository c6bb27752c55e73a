"""From the forms in which a result may be told to a `Record`, with the checks that depend on the study."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from simtell_app.schemas.definition import UNNAMED, StudyDefinition
from simtell_app.schemas.errors import Invalid, pointer_to
from simtell_app.schemas.results import Result
from simtell_app.service.layout import Record, Slots, Values


@dataclass(frozen=True)
class Expected:
    """The outputs that a result may hold, those that it must, and the one that a bare number stands for."""

    known: Collection[str]
    required: Sequence[str]
    plain: str | None

    @classmethod
    def now(cls, definition: StudyDefinition) -> "Expected":
        names = definition.output_names
        return cls(names, definition.required_outputs, names[0] if len(names) == 1 else None)

    @classmethod
    def ever(cls, definition: StudyDefinition, slots: Slots) -> "Expected":
        """For a trial that was handed out before an edit, whose simulator could not know of it."""
        plain = cls.now(definition).plain
        return cls(slots.outputs, (), slots.plain if plain is None else plain)


def record_of(result: Result, values: Values, definition: StudyDefinition, expected: Expected) -> Record:
    """Raises `Invalid`, with a pointer within the result, if the study cannot use it."""
    if result.error is not None:
        return Record(values, error=result.error)
    if result.time is not None and not definition.counts_time:
        raise Invalid("/time", "This study counts replications, so a result has no time.")
    if result.time is None and result.trial is None and definition.counts_time:
        raise Invalid("/time", "This study counts in time, so a warm start must give its time.")
    if result.outputs is not None:
        return Record(values, _raw(result.outputs, expected), seeds=result.seeds, time=result.time)
    if definition.common_random_numbers:
        raise Invalid("/outputs", "Common random numbers need the raw outputs, not a summary.")
    mean = _by_name(result.mean, "/mean", expected, expected.required)
    _check_any(mean, "/mean")
    variance = {} if result.n == 1 else _by_name(result.variance, "/variance", expected, list(mean))
    return Record(values, n=result.n, mean=mean, variance=variance, time=result.time)


def _raw(outputs: Any, expected: Expected) -> Mapping[str, Sequence[float]]:
    if isinstance(outputs, list) and isinstance(outputs[0], dict):
        rows = [
            _by_name(row, f"/outputs/{index}", expected, expected.required)
            for index, row in enumerate(outputs)
        ]
        given = [name for name in expected.known if any(name in row for row in rows)]
        _check_any(given, "/outputs")
        return {name: [row.get(name, math.nan) for row in rows] for name in given}
    columns = {}
    for name, column in _by_name(outputs, "/outputs", expected, expected.required).items():
        values = column if isinstance(column, list) else [column]
        if isinstance(outputs, dict) and None in values:
            if name in expected.required:
                raise Invalid(pointer_to("outputs", name, values.index(None)), _needed(name))
            if not any(value is not None for value in values):
                continue
            values = [math.nan if value is None else value for value in values]
        columns[name] = values
    _check_any(columns, "/outputs")
    return columns


def _by_name(given: Any, pointer: str, expected: Expected, required: Sequence[str]) -> dict[str, Any]:
    """Without the outputs that are null."""
    if not isinstance(given, dict):
        if expected.plain is None:
            example = ", ".join(f'"{name}": …' for name in list(expected.known)[:3])
            raise Invalid(pointer, f"This study has several outputs, so name them: {{{example}}}.")
        given = {expected.plain: given}
    for name in given:
        if name not in expected.known:
            advice = (
                "This study has one unnamed output. Tell plain numbers, or list its `outputs` with a PATCH."
                if UNNAMED in expected.known
                else f"The outputs are {', '.join(map(repr, expected.known))}."
            )
            raise Invalid(pointer + pointer_to(name), f"No output is named {name!r}. {advice}")
    for name in required:
        if name == UNNAMED and name not in given:
            raise Invalid(pointer, "This study has one unnamed output, so tell plain numbers.")
        if given.get(name) is None:
            unpaired = f"{name!r} has a mean, so it needs a variance."
            raise Invalid(pointer + pointer_to(name), unpaired if pointer == "/variance" else _needed(name))
    return {name: value for name, value in given.items() if value is not None}


def _needed(name: str) -> str:
    return f"The goal uses {name!r}, so every replication must give it. To report a run that failed, tell an `error`."


def _check_any(outputs: Collection[str], pointer: str) -> None:
    if not outputs:
        raise Invalid(pointer, "The result holds no output. To report a run that failed, tell an `error`.")
