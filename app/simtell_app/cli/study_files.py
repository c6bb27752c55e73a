"""Requests kept in JSON files, and the studies that they stand for."""

from __future__ import annotations

import hashlib
import json
import os
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simtell_app.cli.terminal import Failure, remark

if TYPE_CHECKING:
    from simtell import Client, Study, StudyState

_GOAL_TERMS = ("tolerance", "confidence")
_CHANGEABLE = {"/budget", *(f"/goal/{term}" for term in _GOAL_TERMS)}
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


def differing_terms(definition: dict[str, Any], state: StudyState) -> dict[str, Any]:
    """The file's budget, tolerance and confidence, where the study has others."""
    goal, current = definition["goal"], {"budget": state.budget, **state.goal}
    wanted = {"budget": definition.get("budget"), "tolerance": goal.get("tolerance")}
    if "confidence" in goal:
        wanted["confidence"] = goal["confidence"]
    return {term: value for term, value in wanted.items() if value != current.get(term)}


def open_study(client: Client, definition: dict[str, Any]) -> Study:
    """Create it, or find it. A budget, tolerance or confidence that has been edited in the file is passed on."""
    from simtell import Conflict

    try:
        return client.create_study(**definition)
    except Conflict as conflict:
        differing = {error["pointer"] for error in conflict.errors}
        if not differing:
            raise
        if fixed := sorted(differing - _CHANGEABLE):
            raise Failure(
                f"A study named {definition['name']!r} exists, and differs in {', '.join(fixed)}. "
                "Choose another with --name, or remove that one with `simtell delete`."
            ) from None
    study = client.study(definition["name"])
    if changes := differing_terms(definition, study.read(wait=0)):
        study.update(**changes)
        remark(f"Took the new {' and '.join(changes)} from the file.")
    return study


def find_study(client: Client, reference: str) -> Study:
    """By its name, its id or its file."""
    from simtell import NotFound

    has_file = is_file(reference) and (reference == "-" or os.path.exists(reference))
    try:
        return client.study(str(read_definition(reference)["name"]) if has_file else reference)
    except NotFound as missing:
        if "title" not in missing.problem:
            raise  # It is not Simtell's own answer, and says what is wrong.
        if has_file:
            raise Failure(f"The study in {reference} does not exist yet. Use `simtell create`.") from None
        if os.path.isfile(reference):
            raise Failure(f"There is no study {reference!r}. For the file, write ./{reference}.") from None
        raise Failure(f"There is no study or file {reference!r}. `simtell list` lists the studies.") from None
