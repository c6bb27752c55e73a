"""A trial's values in a program's arguments."""

import json
import re
from collections.abc import Collection, Sequence
from typing import Any

from simtell import Trial

_TRIAL_FIELDS = ("id", "seed", "seeds", "replications", "time", "json", "results")
# After a $, these have always been left to a shell.
_NOT_AFTER_A_DOLLAR = ("seeds", "results")


def trial_json(trial: Trial) -> str:
    return json.dumps(
        trial.model_dump(include={"id", "point", "replications", "seed", "seeds", "time"}, exclude_none=True)
    )


class Template:
    """Only a name in braces is replaced, and within its own argument. Other braces, as in JSON, are left alone.

    A parameter may take a name such as `seed`; the trial's is then `{trial.seed}`. `{{name}}` gives `{name}`.
    """

    def __init__(self, command: Sequence[str], parameters: Collection[str]) -> None:
        self._command = command
        self._parameters = parameters
        self._fields = {prefix + field: field for field in _TRIAL_FIELDS for prefix in ("", "trial.")}
        for name in parameters:
            self._fields.pop(name, None)
        name = "|".join([*map(re.escape, parameters), r"[^\W\d][\w.]*"])
        shell_names = "|".join(field for field in _NOT_AFTER_A_DOLLAR if field not in parameters) or "(?!)"
        self._pattern = re.compile(
            rf"\{{(?P<escaped>\{{(?:{name})\}})\}}|(?!(?<=\$)\{{(?:{shell_names})\}})\{{(?P<name>{name})\}}"
        )
        self._found = [
            found for argument in command for found in self._pattern.finditer(argument) if found["name"]
        ]

    def uses(self, field: str) -> bool:
        """Whether an argument takes this field of the trial."""
        return any(self._fields.get(found["name"]) == field for found in self._found)

    def unknown_names(self) -> list[str]:
        """Likely typos. `${NAME}` is taken for a shell's variable."""
        return [
            found["name"]
            for found in self._found
            if found["name"] not in (*self._parameters, *self._fields)
            and not found.string.endswith("$", 0, found.start())
        ]

    def fill(self, trial: Trial, results: str = "") -> list[str]:
        """`results` is the path of the file that this run may write."""
        fields: dict[str, Any] = {**trial.model_dump(), "json": trial_json(trial), "results": results}
        fields["seeds"] = ",".join(map(str, trial.replication_seeds())) if self.uses("seeds") else ""
        values = {**{name: fields[field] for name, field in self._fields.items()}, **trial.point}

        def replacement(found: re.Match[str]) -> str:
            value = found["escaped"] or values.get(found["name"], found[0])
            return json.dumps(value) if isinstance(value, bool) else str(value)

        return [self._pattern.sub(replacement, argument) for argument in self._command]
