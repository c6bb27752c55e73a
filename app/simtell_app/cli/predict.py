"""`simtell predict`."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import click

from simtell_app.cli.connecting import connected
from simtell_app.cli.study_files import find_study, read_json
from simtell_app.cli.terminal import Failure, json_option, say, say_json, table
from simtell_app.cli.wording import number, with_error


def _value(text: str, parameter: Mapping[str, Any]) -> str | float:
    """What is neither a listed value nor a number is left for the server to refuse."""
    try:
        return text if text in parameter.get("values", ()) else float(text)
    except ValueError:
        return text


def _combinations(settings: Sequence[str], parameters: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    values: dict[str, list[str | float]] = {}
    longest_first = sorted(parameters, key=lambda parameter: -len(parameter["name"]))
    for setting in settings:
        parameter = next((each for each in longest_first if setting.startswith(f"{each['name']}=")), None)
        if parameter is None:
            names = ", ".join(each["name"] for each in parameters)
            raise Failure(f"{setting!r} is not NAME=VALUE for one of the parameters: {names}.")
        name = parameter["name"]
        values.setdefault(name, []).append(_value(setting.removeprefix(f"{name}="), parameter))
    return [dict(zip(values, chosen, strict=True)) for chosen in itertools.product(*values.values())]


@click.command()
@click.argument("study")
@click.argument("settings", nargs=-1, metavar="[NAME=VALUE]...")
@click.option("--points", "file", metavar="FILE", help="A JSON list of points, in place of NAME=VALUE.")
@json_option
def predict(study: str, settings: tuple[str, ...], file: str | None, as_json: bool) -> None:
    """Predict the mean response at a point. Repeat a NAME to get every combination.

    \b
    simtell predict inventory s=15 s=20 gap=35
    """
    if bool(settings) == bool(file):
        raise Failure("Give a point as NAME=VALUE for each parameter, or else --points FILE.")
    points = read_json(file) if file else None
    with connected() as client:
        found = find_study(client, study)
        if points is None:
            points = _combinations(settings, found.read(wait=0).parameters)
        predictions = found.predict(points)
        if as_json:
            say_json(predictions)
        else:
            rows = [
                (*map(number, each.point.values()), with_error(each.mean, each.std)) for each in predictions
            ]
            say(*table([(*predictions[0].point, "mean ± std"), *rows]))
