"""The numbers that a program prints."""

import json
import re
from typing import Any

from simtell import TrialFailed

# With Fortran's D exponent, and the spellings of a missing value, which must fail a trial and not pass for chatter.
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?", re.IGNORECASE | re.ASCII)
_NOT_FINITE = re.compile(r"[-+]?(nan(\(\w*\))?|na|inf|infinity|1\.#\w+)", re.IGNORECASE)
_MAYBE_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(e[-+]?\d+)?", re.IGNORECASE)
_SEPARATORS = re.compile(r"[\s,;]+")
_RESULT_FIELDS = ("outputs", "n", "mean", "variance", "time", "error")
_SHOWN_CHARACTERS = 200


def _from_json(text: str) -> list[Any] | dict[str, Any] | None:
    try:
        document = json.loads(text) if text.startswith(("[", "{")) else None
    except (ValueError, RecursionError):
        return None
    if not isinstance(document, dict):
        return document
    result = {field: document[field] for field in _RESULT_FIELDS if document.get(field) is not None}
    if "error" in result:
        raise TrialFailed(str(result["error"]))
    if set(result) == {"outputs"} and isinstance(result["outputs"], list):
        return result["outputs"]
    return result if "outputs" in result or "mean" in result else None


def _from_line(line: str) -> list[float]:
    """Nothing, unless the line holds only numbers."""
    words = [word for word in _SEPARATORS.split(line) if word]
    if not all(_NUMBER.fullmatch(word) or _NOT_FINITE.fullmatch(word) for word in words):
        return []
    if doubtful := next(filter(_MAYBE_DECIMAL_COMMA.fullmatch, line.replace(";", " ").split()), None):
        raise TrialFailed(
            f"The program printed {doubtful}, which may be one number or two. Print a decimal point, or a space."
        )
    if missing := next(filter(_NOT_FINITE.fullmatch, words), None):
        raise TrialFailed(f"The program printed {missing}, which is not a finite number.")
    return [float(word.lower().replace("d", "e")) for word in words]


def read_outputs(printed: str) -> list[Any] | dict[str, Any]:
    """Outputs or a summary: from JSON, which is all of the text or its last line, or else from its lines of numbers."""
    printed = printed.strip()
    lines = printed.splitlines()
    result = _from_json(printed) or _from_json(lines[-1].strip() if lines else "")
    result = result or [output for line in lines for output in _from_line(line)]
    if not result:
        ending = f"It ended with: {printed[-_SHOWN_CHARACTERS:]}" if printed else "It printed nothing."
        raise TrialFailed(f"The program must print its outputs, on lines that hold only numbers. {ending}")
    return result
