"""What is wrong with a JSON document, as pointers and advice. Its values are never echoed."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from simtell_app.schemas import limits
from simtell_app.schemas.errors import FieldError, Invalid, pointer_to, printable

_ERRORS_SHOWN = 20
_TAG_FIELDS = ("kind", "type")
_ADVICE = {
    "extra_forbidden": "No such field is known here. Check its spelling.",
    "finite_number": "This must be a finite number.",
    "missing": "This field is required.",
    "string_unicode": "This text is not valid Unicode.",
}


def checked_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """An `object_pairs_hook`. Of a repeated field, `json` would silently keep the last."""
    # Each unknown field would get an error of its own.
    if len(pairs) > limits.FIELDS_PER_OBJECT:
        raise Invalid("", f"An object has {len(pairs):,} fields; the limit is {limits.FIELDS_PER_OBJECT:,}.")
    fields = dict(pairs)
    if len(fields) < len(pairs):
        [(name, _)] = Counter(name for name, _ in pairs).most_common(1)
        raise Invalid("", f"An object has the field {name[:200]!r} more than once. Keep one.")
    return fields


def invalid_from(errors: Sequence[Mapping[str, Any]], document: Any) -> Invalid:
    """`errors` come from validating `document`. Of the complaints of a union's members, the most telling is kept."""
    by_pointer: dict[str, list[Mapping[str, Any]]] = {}
    for error in errors[: 10 * _ERRORS_SHOWN]:
        by_pointer.setdefault(_pointer(error, document), []).append(error)
    found = []
    for pointer, complaints in by_pointer.items():
        telling = [error for error in complaints if not error["type"].endswith("_type")]
        if telling:
            found.append((pointer, _detail(telling[-1])))
        elif not any(other.startswith(pointer + "/") for other in by_pointer):
            expected = dict.fromkeys(
                _detail(error).removeprefix("Input should be ")[:-1] for error in complaints
            )
            found.append((pointer, f"Input should be {' or '.join(expected)}."))
    more = [
        FieldError(pointer=printable(at), detail=printable(detail)) for at, detail in found[1:_ERRORS_SHOWN]
    ]
    return Invalid(*found[0], more)


def _pointer(error: Mapping[str, Any], document: Any) -> str:
    """Pydantic's location also names the members of unions, which are not in the document."""
    path, node, tag_passed = [], document, False
    location = error["loc"]
    for depth, part in enumerate(location, start=1):
        is_last = depth == len(location)
        if isinstance(node, dict):
            is_tag = not tag_passed and any(node.get(field) == part for field in _TAG_FIELDS)
            if is_tag and not (is_last and part in node and error["type"] != "value_error"):
                tag_passed = True
            elif part in node or (is_last and error["type"] == "missing"):
                path.append(part)
                node, tag_passed = node.get(part), False
        elif isinstance(node, list) and isinstance(part, int) and part < len(node):
            path.append(part)
            node = node[part]
    context = error.get("ctx", {})
    if "discriminator" in context:
        path.append(context["discriminator"].strip("'"))
    cause = context.get("error")
    return pointer_to(*path) + (cause.pointer if isinstance(cause, Invalid) else "")


def _detail(error: Mapping[str, Any]) -> str:
    context = error.get("ctx", {})
    if isinstance(cause := context.get("error"), ValueError):
        return cause.detail if isinstance(cause, Invalid) else str(cause)
    if error["type"] == "union_tag_invalid":
        return f"This must be one of {context['expected_tags']}."
    if error["type"] == "union_tag_not_found":
        return _ADVICE["missing"]
    if error["type"] in ("model_type", "model_attributes_type", "dict_type"):
        return "Input should be an object."
    if error["type"] == "finite_number" and error["loc"][0] == "results" and "point" not in error["loc"]:
        return f"{_ADVICE['finite_number']} To report a run that failed, tell an `error`."
    for bound, side in (("le", "most"), ("ge", "least")):
        if isinstance(limit := context.get(bound), float):
            return f"This must be a finite number, at {side} {limit:g}."
    return _ADVICE.get(error["type"], error["msg"].replace(" after validation", "") + ".")
