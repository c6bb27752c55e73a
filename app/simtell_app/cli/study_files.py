"""Requests kept in JSON files."""

import hashlib
import json
import re
import sys
from pathlib import Path
from typing import Any

from simtell_app.cli.terminal import Failure

_GOAL_TERMS = ("tolerance", "confidence")
# A string is matched first, and kept, so that nothing inside one counts as a comment or a comma.
_STRING = r'(?P<string>"(?:[^"\\\n]|\\.)*+")'
_COMMENT = re.compile(rf"{_STRING}|(?://|#)[^\r\n]*|/\*(?s:.*?)\*/")
_TRAILING_COMMA = re.compile(rf"(?P<start>[\[{{]\s*,)|{_STRING}|,(?=\s*[\]}}])")
_SYNONYMS = {
    "integer": "int",
    "real": "float",
    "double": "float",
    "boolean": "bool",
    "minimise": "minimize",
    "maximise": "maximize",
}


def is_file(reference: str) -> bool:
    """As against the name or id of something on the server, which never holds a slash."""
    path = Path(reference)
    return reference == "-" or path.name != reference or path.suffix.lower() == ".json"


def read_bytes(path: str) -> bytes:
    try:
        return sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    except OSError as error:
        raise Failure(f"Cannot read {path}: {error.strerror}.") from None


def _strict_json(text: str) -> str:
    """Comments and trailing commas become spaces, so that an error's line and column stay true."""
    for extra in (_COMMENT, _TRAILING_COMMA):
        text = extra.sub(lambda found: found[0] if found.lastgroup else re.sub(r".", " ", found[0]), text)
    return text


def read_json(path: str) -> Any:
    from simtell_app.schemas.errors import Invalid
    from simtell_app.schemas.validation import checked_object
    from simtell_app.spreadsheets.encoding import decode

    try:
        return json.loads(_strict_json(decode(read_bytes(path))), object_pairs_hook=checked_object)
    except Invalid as refusal:
        raise Failure(f"{path}: {refusal}") from None
    except json.JSONDecodeError as error:
        raise Failure(
            f"{path} is not JSON: {error.msg}, at line {error.lineno}, column {error.colno}."
        ) from None
    except (ValueError, RecursionError):
        raise Failure(f"{path} cannot be read as JSON. Save it as UTF-8 text.") from None


def read_request(path: str) -> dict[str, Any]:
    request = read_json(path)
    if not isinstance(request, dict):
        raise Failure(f"{path} must hold one JSON object, in braces.")
    return request


def _respell(objects: Any, *fields: str) -> None:
    """The API's keywords, from any letter case. What has the wrong shape is left for the server to refuse."""
    for item in objects if isinstance(objects, list) else [objects]:
        for field in fields:
            if isinstance(item, dict) and isinstance(word := item.get(field), str):
                word = word.strip().lower()
                item[field] = _SYNONYMS.get(word, word)


def read_definition(path: str, name: str | None = None) -> dict[str, Any]:
    """With a name, so that the same file finds the same study again."""
    definition = read_request(path)
    _respell(definition.get("parameters"), "type")
    _respell(goal := definition.get("goal"), "kind", "method")
    if isinstance(goal, dict):
        _respell(goal.get("objectives"), "direction")
    return {**definition, "name": name or definition.get("name") or _name_for(path, definition)}


def _name_for(path: str, definition: dict[str, Any]) -> str:
    """The same definition in another folder may well be for another simulator, so the place counts too."""
    fixed = {field: value for field, value in definition.items() if field != "budget"}
    if isinstance(goal := fixed.get("goal"), dict):
        fixed["goal"] = {field: value for field, value in goal.items() if field not in _GOAL_TERMS}
    identity = json.dumps([str(Path(path).resolve()), fixed], sort_keys=True)
    stem = re.sub(r"[^\w.]+", "-", Path(path).stem)[:40].strip("-") or "study"
    return f"{stem}-{hashlib.sha256(identity.encode()).hexdigest()[:8]}"
