"""Points written on the command line as NAME=VALUE."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import click

from simtell_app.cli.study_files import read_json
from simtell_app.cli.terminal import Failure

Parameters = Sequence[Mapping[str, Any]]

settings_argument = click.argument("settings", nargs=-1, metavar="[NAME=VALUE]...")
points_option = click.option(
    "--points", "file", metavar="FILE", help="A JSON list of points, in place of NAME=VALUE."
)

_TRUTHS = {"true": True, "false": False}


def _value(text: str, parameter: Mapping[str, Any]) -> str | float | bool:
    """What is neither a listed value, a truth value nor a number is left for the server to refuse."""
    if text in (parameter.get("values") or ()):
        return text
    try:
        return _TRUTHS[text.lower()] if text.lower() in _TRUTHS else float(text)
    except ValueError:
        return text


def combinations(settings: Sequence[str], parameters: Parameters) -> list[dict[str, Any]]:
    """A name that is repeated gives a point for each of its values."""
    values: dict[str, list[Any]] = {}
    longest_first = sorted(parameters, key=lambda parameter: -len(parameter["name"]))
    for setting in settings:
        parameter = next((each for each in longest_first if setting.startswith(f"{each['name']}=")), None)
        if parameter is None:
            names = ", ".join(each["name"] for each in parameters)
            raise Failure(f"{setting!r} is not NAME=VALUE for one of the parameters: {names}.")
        name = parameter["name"]
        values.setdefault(name, []).append(_value(setting.removeprefix(f"{name}="), parameter))
    return [dict(zip(values, chosen, strict=True)) for chosen in itertools.product(*values.values())]


def point_from(settings: Sequence[str], parameters: Parameters) -> dict[str, Any]:
    point, *others = combinations(settings, parameters)
    if others:
        raise Failure("Give each parameter one value.")
    return point


def listed_points(settings: Sequence[str], file: str | None) -> Any:
    """The points in the file, or None if they are given as settings."""
    if bool(settings) == bool(file):
        raise Failure("Give a point as NAME=VALUE for each parameter, or else --points FILE.")
    return read_json(file) if file else None
