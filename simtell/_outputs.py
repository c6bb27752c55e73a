"""Turning what a simulator returns into a result to tell."""

import dataclasses
import json
import math
import threading
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from simtell._answer import UNNAMED, Answer
from simtell._connection import as_json
from simtell._errors import TrialFailed
from simtell._frames import is_dataframe
from simtell._replies import StudyState

if TYPE_CHECKING:
    from simtell._study import Study

Result = dict[str, Any]
Replication = float | dict[str, float | None]

RESULT_FIELDS = ("outputs", "seeds", "n", "mean", "variance", "time", "error")
_MOST_OUTPUTS = 50
_REREAD_SECONDS = 1


class Bug(TrialFailed):
    """A failure that is probably in the simulator's code, and not in the point. `__cause__` is what it raised."""


def plain_data(returned: Any, *, keep_names: bool) -> Any:
    """Lists, dicts and numbers. It is a copy, too: the simulator may reuse its array."""
    return json.loads(as_json(_as_mapping(returned) if keep_names else returned))


def _as_mapping(value: Any) -> Any:
    """The other ways in which Python code names its values."""
    if is_dataframe(value):
        return value.to_dict("list")
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    elif hasattr(value, "to_dict") and all(isinstance(label, str) for label in getattr(value, "index", ())):
        value = value.to_dict()
    if isinstance(value, list):
        return [_as_mapping(item) for item in value]
    if isinstance(value, Mapping):
        return {str(name): _sendable(item) for name, item in value.items()}
    return value


def _sendable(value: Any) -> Any:
    """Beside its outputs a simulator may return anything, such as its event log."""
    try:
        return json.loads(as_json(value))
    except (TypeError, ValueError):
        return f"<{type(value).__name__}>"


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def _finite(value: Any, name: str = UNNAMED) -> float:
    if _is_number(value) and math.isfinite(value):
        return float(value)
    role = f"for {name!r}" if name else "as an output"
    kind = TrialFailed if value is None or _is_number(value) else Bug
    raise kind(f"The simulator gave {value!r:.80} {role}, which is not a finite number.")


def required_outputs(answer: Answer) -> list[str]:
    """The named outputs that the goal uses, with the main one first."""
    used = [answer.main_output, *(each["output"] for each in [*answer.objectives, *answer.subject_to])]
    return [name for name in dict.fromkeys(used) if name != UNNAMED]


def add_outputs(study: "Study", state: StudyState, names: list[str]) -> StudyState:
    """The objective stays what it is. In a study that had no names, it is the first."""
    main = Answer(state.model_dump()).main_output or names[0]
    objective = {} if state.goal["kind"] == "pareto" else {"output": main}
    return study.update(outputs=[*(state.outputs or ()), *names], goal=objective)


class Outputs:
    """A study's outputs. With `adopts_names`, those that the simulator returns are added to the study."""

    def __init__(
        self, study: "Study", state: StudyState, notice: Callable[[str, str], None], adopts_names: bool
    ) -> None:
        self._study, self._notice, self._adopts_names = study, notice, adopts_names
        self._lock = threading.Lock()
        self._read(state)

    def _read(self, state: StudyState) -> None:
        answer = Answer(state.model_dump())
        self._state, self._read_at = state, time.monotonic()
        self.names = [name for name in answer.units if name != UNNAMED]
        self.required = required_outputs(answer)

    def replication(self, returned: Any) -> Replication:
        """From a number, a dict by name or, if the study lists its outputs, a sequence in their order."""
        if returned is None:
            raise Bug("The simulator returned None. Return its output: a number, or a dict of named numbers.")
        if isinstance(returned, list):
            if len(returned) == 1:
                return self.replication(returned[0])
            if self._adopts_names or len(returned) != len(self.names):
                raise Bug(
                    f"The simulator returned {len(returned)} values for one replication. "
                    'Return a number, or name the outputs: {"cost": 612.0, "wait": 3.1}.'
                )
            returned = dict(zip(self.names, returned, strict=True))
        if not isinstance(returned, dict):
            if not self.names:
                return _finite(returned)
            if len(self.required) > 1:
                raise Bug(f"The simulator gave one number. Return a dict of {', '.join(self.required)}.")
            returned = {self.required[0]: returned}
        self._check_names([name for name, value in returned.items() if _is_number(value)], returned)
        return {name: self._value(name, returned.get(name)) for name in self.names}

    def batch(self, returned: Any) -> Result:
        """The fields to tell, from all of a trial's replications."""
        if returned is None:
            raise Bug("The simulator returned None. Return its outputs, one number per replication.")
        if not isinstance(returned, dict):
            rows = returned if isinstance(returned, list) else [returned]
            if not rows:
                raise Bug("The simulator gave no outputs.")
            return {"outputs": [self.replication(row) if self.names else _finite(row) for row in rows]}
        if not self.names or (
            any(field in returned for field in RESULT_FIELDS)
            and not any(name in returned for name in self.required)
        ):
            return returned
        self._check_names(returned, returned)
        columns = {name: returned[name] for name in self.names if name in returned}
        return {
            "outputs": {
                name: [
                    self._value(name, value) for value in (column if isinstance(column, list) else [column])
                ]
                for name, column in columns.items()
                if column is not None or name in self.required
            }
        }

    def _value(self, name: str, value: Any) -> float | None:
        """An output that the goal does not use may be missing."""
        is_usable = _is_number(value) and math.isfinite(value)
        return _finite(value, name) if is_usable or name in self.required else None

    def _check_names(self, numeric: Iterable[str], given: Collection[str]) -> None:
        if missing := [name for name in self.required if name not in given]:
            raise Bug(f"The simulator gave no {missing[0]!r}, only: {', '.join(given) or 'an empty dict'}.")
        with self._lock:
            known = {*self.names, *(parameter["name"] for parameter in self._state.parameters)}
            if new := [name for name in numeric if name not in known]:
                (self._adopt if self._adopts_names else self._look_for)(new)
        if not self.names:
            raise Bug("The simulator gave a dict, but no output of the study. List their names in `outputs`.")

    def _adopt(self, new: list[str]) -> None:
        if not self.names and len(new) > 1 and self._state.goal["kind"] != "metamodel":
            raise Bug(f"The simulator gave {', '.join(new)}. Name the objective, as in output={new[0]!r}.")
        room = _MOST_OUTPUTS - len(self.names)
        if left_out := new[room:]:
            self._notice("outputs", f"A study holds {_MOST_OUTPUTS} outputs, so {left_out[0]!r} is left out.")
        if room:
            self._read(add_outputs(self._study, self._state, new[:room]))

    def _look_for(self, new: list[str]) -> None:
        """Someone may have added them to the study meanwhile."""
        if time.monotonic() - self._read_at > _REREAD_SECONDS:
            self._read(self._study.read(wait=0))
        if self.names and (unknown := [name for name in new if name not in self.names]):
            self._notice("outputs", f"The study has no output {unknown[0]!r}, so that value is not kept.")
