"""Commands that change what a study asks or knows."""

from typing import Any

import click

from simtell_app.cli.connecting import connected
from simtell_app.cli.points import combinations, listed_points, points_option, settings_argument
from simtell_app.cli.studies import say_changed
from simtell_app.cli.study_files import is_file, read_definition, read_request
from simtell_app.cli.study_lookup import fill_from, fill_option, find_study, take_edits
from simtell_app.cli.terminal import Failure, json_option, remark, say, say_json


@click.command()
@click.argument("study")
@click.argument("file", required=False, metavar="[CHANGES.json]")
@fill_option
@json_option
def edit(study: str, file: str | None, fill: tuple[str, ...], as_json: bool) -> None:
    """Change a study's space, outputs or goal, and keep its results.

    CHANGES.json holds only the fields to change. Without it, STUDY is a file, and the study takes its definition.

    \b
    echo '{"goal": {"tolerance": 0.5}}' | simtell edit inventory -
    """
    if file is None and (study == "-" or not is_file(study)):
        raise Failure("Give a file of the fields to change, or give the study as its edited file.")
    fields = read_definition(study) if file is None else read_request(file)
    with connected() as client:
        found = find_study(client, study)
        if file is not None:
            found._patch({**fields, "fill": fill_from(fields, fill) or {}})
        elif not take_edits(found, fields, fill):
            remark("The study is already as the file says.")
        say_changed(found, as_json)


@click.command()
@click.argument("study")
@settings_argument
@points_option
@click.option("--replications", type=click.IntRange(1), help="For each point. [default: the study's]")
@click.option("--time", type=float, help="For each point, in a study that counts in time.")
@json_option
def queue(study: str, settings: tuple[str, ...], file: str | None, as_json: bool, **effort: Any) -> None:
    """Have points run before the method's own. Repeat a NAME to get every combination.

    \b
    simtell queue inventory s=15 s=20 gap=35 --replications 50
    """
    points = listed_points(settings, file)
    with connected() as client:
        found = find_study(client, study)
        if points is None:
            points = combinations(settings, found.read(wait=0).parameters)
        trials = found.queue(points, **effort)
        if as_json:
            say_json(trials)
        else:
            say(f"Trials queued: {len(trials):,}. The study's simulators get them next.")


@click.command()
@click.argument("study")
@click.option("--withdrawn", is_flag=True, help="List only the withdrawn results.")
@json_option
def results(study: str, withdrawn: bool, as_json: bool) -> None:
    """List a study's results, with the numbers that `withdraw` takes."""
    from simtell_app.cli import wording

    with connected() as client:
        found = find_study(client, study)
        records = found.results(withdrawn=withdrawn or None)
        if as_json:
            say_json(records)
        else:
            say(*wording.results(found.read(wait=0), records))


def _selecting_command(name: str, done: str, summary: str) -> click.Command:
    @click.command(name, help=f"{summary} Give their numbers, as `simtell results` lists them, or an option.")
    @click.argument("study")
    @click.argument("results", nargs=-1, type=click.IntRange(0), metavar="[NUMBER]...")
    @click.option("--trial", "trials", multiple=True, metavar="ID", help="The result of this trial.")
    @click.option("--import", "import_id", metavar="ID", help="Every result of this import.")
    @json_option
    def command(study: str, as_json: bool, **selection: Any) -> None:
        if not any(selection.values()):
            raise Failure("Say which results: give their numbers, --trial or --import.")
        with connected() as client:
            reply = getattr(find_study(client, study), name)(**selection)
            if as_json:
                say_json(reply)
            else:
                rest = f" Unchanged: {reply.unchanged:,}." if reply.unchanged else ""
                say(f"Results {done}: {reply.changed:,}.{rest}")

    return command


withdraw = _selecting_command("withdraw", "withdrawn", "Stop counting wrong results. They stay stored.")
restore = _selecting_command("restore", "restored", "Count withdrawn results again.")
