"""`simtell predict` and `simtell effects`."""

import click

from simtell_app.cli.connecting import connected
from simtell_app.cli.points import combinations, listed_points, points_option, settings_argument
from simtell_app.cli.study_lookup import find_study
from simtell_app.cli.terminal import json_option, say, say_json


@click.command()
@click.argument("study")
@settings_argument
@points_option
@click.option("--output", metavar="NAME", help="Predict only this output.")
@json_option
def predict(
    study: str, settings: tuple[str, ...], file: str | None, output: str | None, as_json: bool
) -> None:
    """Predict the mean response at a point. Repeat a NAME to get every combination.

    \b
    simtell predict inventory s=15 s=20 gap=35
    """
    from simtell_app.cli import wording

    points = listed_points(settings, file)
    with connected() as client:
        found = find_study(client, study)
        state = found.read(wait=0)
        if points is None:
            points = combinations(settings, state.parameters)
        predictions = found.predict(points, output=output)
        if as_json:
            say_json(predictions)
        else:
            say(*wording.predictions(state, predictions, output))


@click.command()
@click.argument("study")
@click.option("--output", metavar="NAME", help="The output to explain. [default: the objective]")
@json_option
def effects(study: str, output: str | None, as_json: bool) -> None:
    """Show how much each parameter matters."""
    from simtell_app.cli import wording

    with connected() as client:
        found = find_study(client, study).effects(output)
        if as_json:
            say_json(found.reply)
        else:
            say(*wording.effects(found))
