"""From the short forms that `minimize` and its siblings take, to the definition of a study."""

import json
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

from simtell._connection import as_json

Parameters = Mapping[str, Any] | Sequence[Mapping[str, Any]]

LARGEST_BATCH = 50
_STUDY_FIELDS = (
    "name",
    "constraints",
    "outputs",
    "baseline",
    "replications",
    "max_replications",
    "deterministic",
    "budget",
    "seed",
    "lease_seconds",
)
_FORMS = "Give a range for whole numbers, a (low, high) tuple for a continuous value, or a list of choices."


def _parameter(name: str, values: Any) -> dict[str, Any]:
    if isinstance(values, Mapping):
        return {"name": name, **values}
    if isinstance(values, range):
        if not values:
            raise ValueError(f"The range of {name!r} is empty.")
        low, high = sorted((values[0], values[-1]))
        return {"name": name, "type": "int", "low": low, "high": high, "step": abs(values.step)}
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise TypeError(f"The parameter {name!r} is {values!r}. {_FORMS}")
    listed = json.loads(as_json(sorted(values, key=repr) if isinstance(values, set | frozenset) else values))
    if len(listed) == 2 and all(isinstance(value, bool) for value in listed) and listed[0] != listed[1]:
        return {"name": name, "type": "bool"}
    if isinstance(values, tuple) and all(isinstance(value, Real) for value in listed):
        if len(listed) != 2:
            raise TypeError(f"The parameter {name!r} is a tuple of {len(listed)} numbers. {_FORMS}")
        return {"name": name, "type": "float", "low": listed[0], "high": listed[1], "continuous": True}
    return {"name": name, "type": "categorical", "values": listed}


def parameters_from(parameters: Parameters) -> list[Any]:
    if isinstance(parameters, Mapping):
        return [_parameter(name, values) for name, values in parameters.items()]
    return list(parameters)


def _as_list(items: Any) -> list[Any]:
    return [items] if isinstance(items, str | Mapping) else list(items)


def _in_full(field: str, value: Any) -> Any:
    if value is None:
        return None
    if field == "parameters":
        return parameters_from(value)
    if field == "constraints":
        return [{"expression": each} if isinstance(each, str) else each for each in _as_list(value)]
    if field == "outputs" and isinstance(value, Mapping):
        return [{"name": name, "unit": unit} for name, unit in value.items()]
    if field == "objectives" and isinstance(value, Mapping):
        return [{"output": name, "direction": direction} for name, direction in value.items()]
    if field == "baseline" and hasattr(value, "to_dict"):
        return value.to_dict()
    return _as_list(value) if field in ("outputs", "subject_to") else value


def in_full(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The API's own forms, as plain data."""
    return dict(json.loads(as_json({field: _in_full(field, value) for field, value in fields.items()})))


def outputs_used(goal: Mapping[str, Any]) -> list[str]:
    aims = [goal, *(goal.get("objectives") or ()), *(goal.get("subject_to") or ())]
    return list(
        dict.fromkeys(aim["output"] for aim in aims if isinstance(aim, Mapping) and aim.get("output"))
    )


def with_tolerances(objectives: list[Any], tolerance: Mapping[str, float] | None) -> list[Any]:
    """A trade-off has a tolerance for each objective."""
    if tolerance is None:
        return objectives
    if not isinstance(tolerance, Mapping) or set(tolerance) - {aim.get("output") for aim in objectives}:
        raise TypeError("A trade-off's `tolerance` is a dict, with a number for each objective's name.")
    return [
        {**aim, "tolerance": tolerance.get(aim.get("output"), aim.get("tolerance"))} for aim in objectives
    ]


def define(kind: str, parameters: Parameters, options: Mapping[str, Any]) -> dict[str, Any]:
    """An option that is no field of the study is the goal's."""
    goal = in_full({"kind": kind, "parameters": parameters, **options})
    study = {field: goal.pop(field) for field in ("parameters", *_STUDY_FIELDS) if field in goal}
    if kind == "pareto":
        goal["objectives"] = with_tolerances(goal["objectives"], goal.pop("tolerance", None))
    if goal.get("subject_to") and kind != "pareto" and not goal.get("output"):
        raise TypeError(
            'With `subject_to` there are several outputs. Name the objective, as in output="cost".'
        )
    study["outputs"] = study.get("outputs") or outputs_used(goal) or None
    is_noisy_search = kind != "metamodel" and not study.get("deterministic")
    method = goal.get("method") or "auto"
    if is_noisy_search and method == "auto" and study.get("replications") is None:
        study.setdefault("max_replications", LARGEST_BATCH)
    if is_noisy_search and method in ("auto", "kn"):
        goal.setdefault("common_random_numbers", True)
    return {**_without_none(study), "goal": _without_none(goal)}


def _without_none(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {field: value for field, value in fields.items() if value is not None}
