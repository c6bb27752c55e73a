"""Commands that show and change studies."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from simtell_app.cli.connecting import connected
from simtell_app.cli.study_files import read_definition
from simtell_app.cli.study_lookup import fill_option, find_study, open_study
from simtell_app.cli.terminal import Failure, json_option, plain, say, say_json, table

if TYPE_CHECKING:
    from simtell import DesignState, Study, StudyState

name_option = click.option("--name", help="The study's name, in place of the one in the file.")


def say_state(state: StudyState, as_json: bool) -> None:
    from simtell_app.cli import wording

    if as_json:
        say_json(state)
    else:
        say(*wording.report(state))


def say_changed(study: Study, as_json: bool) -> None:
    """The reply to a change still has the findings from before it."""
    say_state(study.read(wait=2), as_json)


@click.command()
@click.argument("file", metavar="STUDY.json")
@name_option
@fill_option
@json_option
def create(file: str, name: str | None, fill: tuple[str, ...], as_json: bool) -> None:
    """Create a study without running it, as before an import."""
    definition = read_definition(file, name)
    with connected() as client:
        say_state(open_study(client, definition, fill).read(), as_json)


def _design_table(designs: list[DesignState]) -> list[str]:
    rows = [
        (each.id, each.kind, each.status, f"{each.created_at.astimezone():%Y-%m-%d %H:%M}")
        for each in designs
    ]
    return table([("DESIGN", "KIND", "STATUS", "CREATED"), *rows]) if rows else ["No designs yet."]


@click.command("list")
@click.option("--designs", is_flag=True, help="List the designs instead.")
@click.option("--search", metavar="TEXT", help="List only the studies whose name holds this.")
@json_option
def list_all(designs: bool, search: str | None, as_json: bool) -> None:
    """List the studies, with their answers."""
    from simtell_app.cli import wording

    with connected() as client:
        if as_json:
            say_json(client.designs() if designs else client.studies(search))
        elif designs:
            say(*_design_table(client.designs()))
        else:
            say(*wording.study_list(client.studies(search)))


@click.command()
@click.argument("study")
@json_option
def show(study: str, as_json: bool) -> None:
    """Show a study's answer so far. STUDY is its name, its id or its file."""
    from simtell_app.cli import wording

    with connected() as client:
        state = find_study(client, study).read()
        say_state(state, as_json)
        if not as_json and (lines := wording.alternatives(state)):
            say(*lines)


@click.command()
@click.argument("study")
@json_option
def pause(study: str, as_json: bool) -> None:
    """Hand out no more trials until the study is resumed."""
    with connected() as client:
        found = find_study(client, study)
        found.pause()
        say_changed(found, as_json)


@click.command()
@click.argument("study")
@json_option
def resume(study: str, as_json: bool) -> None:
    """Let a paused or failed study go on."""
    with connected() as client:
        found = find_study(client, study)
        found.resume()
        say_changed(found, as_json)


@click.command()
@click.argument("study")
@click.argument("amount")
@json_option
def budget(study: str, amount: str, as_json: bool) -> None:
    """Set a study's budget. AMOUNT is a total, +N for N more, or `none`."""
    try:
        total = None if amount == "none" else float(amount)
    except ValueError:
        raise Failure(f"{amount!r} is not a budget. Give a number, +N for N more, or none.") from None
    with connected() as client:
        found = find_study(client, study)
        if total is not None and amount.startswith("+"):
            state = found.read(wait=0)
            total += state.budget or state.budget_used
        found.update(budget=total)
        say_changed(found, as_json)


@click.command()
@click.argument("study")
@click.option("--design", is_flag=True, help="STUDY is the id of a design.")
@click.option("--yes", "-y", is_flag=True, help="Do not ask first.")
@json_option
def delete(study: str, design: bool, yes: bool, as_json: bool) -> None:
    """Remove a study and all its results, for good."""
    with connected() as client:
        doomed = client.design(study) if design else find_study(client, study)
        if not yes:
            click.confirm(plain(f"Delete {study} for good?"), abort=True, err=True)
        doomed.delete()
        if as_json:
            say_json({"deleted": doomed.id})
        else:
            say(f"Deleted {study}.")
