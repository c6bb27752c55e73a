"""The outputs in what a program prints or writes."""

import json
import re
from collections.abc import Sequence
from typing import Any

from simtell import TrialFailed
from simtell._outputs import RESULT_FIELDS
from simtell_app.cli.program.named_outputs import NamedOutputs
from simtell_app.cli.program.numbers import numbers_on

# An item for each replication, or else the fields of a result, such as a summary.
Printed = list[Any] | dict[str, Any]

_SHOWN_CHARACTERS = 200
_COLOURS = re.compile(r"\x1b\[[0-9;]*m")


def _json(text: str) -> Any:
    try:
        return json.loads(text) if text.startswith(("[", "{")) else None
    except (ValueError, RecursionError):
        return None


def _as_result(document: Any) -> Printed | None:
    if not isinstance(document, dict):
        return document
    result = {field: document[field] for field in RESULT_FIELDS if document.get(field) is not None}
    if "error" in result:
        raise TrialFailed(str(result["error"]))
    if set(result) == {"outputs"} and isinstance(result["outputs"], list):
        return result["outputs"]
    return result if "outputs" in result or "mean" in result else None


def _named_rows(document: Any, named: NamedOutputs) -> list[Any]:
    """From an object of numbers or of lists, a list of objects, or either under `outputs`."""
    if isinstance(document, list):
        return [row for item in document if isinstance(item, dict) for row in _named_rows(item, named)]
    if not isinstance(document, dict):
        return []
    if not any(name in document for name in named.required):
        return _named_rows(document.get("outputs"), named)
    if "error" not in named.names and document.get("error"):
        raise TrialFailed(str(document["error"]))
    given = {name: document[name] for name in named.names if document.get(name) is not None}
    named.check(given)
    columns = {name: values if isinstance(values, list) else [values] for name, values in given.items()}
    if len({len(values) for values in columns.values()}) > 1:
        raise TrialFailed(f"The program's lists of {', '.join(columns)} differ in length.")
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _read_named(printed: str, lines: Sequence[str], named: NamedOutputs) -> Printed | None:
    documents = [whole] if (whole := _json(printed)) else [_json(line.strip()) for line in lines]
    found = [row for document in documents for row in _named_rows(document, named)]
    result = found or _as_result(documents[-1] if documents else None)
    if result := result or named.from_pairs(lines) or named.from_table(lines):
        return result
    rows = list(filter(None, map(numbers_on, lines)))
    if len(named.names) == 1:
        return [number for row in rows for number in row]
    if all(len(row) == len(named.names) for row in rows):
        return [dict(zip(named.names, row, strict=True)) for row in rows]
    return None


def read_outputs(printed: str, named: NamedOutputs | None = None) -> Printed:
    """From JSON, or else from the lines of text. `named` is for a study that names its outputs."""
    printed = _COLOURS.sub("", printed).strip()
    lines = printed.splitlines()
    if named is not None:
        result = _read_named(printed, lines, named)
        advice = (
            f"give {' and '.join(named.required)}, as in `{named.required[0]}: 12.5`, JSON or a CSV table."
        )
    else:
        result = _as_result(_json(printed)) or _as_result(_json(lines[-1].strip() if lines else ""))
        result = result or [output for line in lines for output in numbers_on(line)]
        advice = (
            "print its outputs on lines that hold only numbers, unless the study lists `outputs` by name."
        )
    if not result:
        ending = f"It ended with: {printed[-_SHOWN_CHARACTERS:]}" if printed else "It printed nothing."
        raise TrialFailed(f"The program must {advice} {ending}")
    return result
