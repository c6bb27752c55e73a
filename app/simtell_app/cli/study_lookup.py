"""From a file, a name or an id to the study that it stands for."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from simtell_app.cli.points import point_from
from simtell_app.cli.study_files import is_file, read_definition
from simtell_app.cli.terminal import Failure, remark

if TYPE_CHECKING:
    from simtell import Client, Study

fill_option = click.option(
    "--fill",
    multiple=True,
    metavar="NAME=VALUE",
    help="The value that a parameter which is new in the file had in the earlier runs.",
)


def take_edits(study: Study, definition: dict[str, Any], fill: Sequence[str]) -> list[str]:
    """Pass the file's definition on to the study. Gives the names of what changed."""
    from simtell import Invalid
    from simtell._resuming import note_changes, redefine

    try:
        changed = redefine(study, definition, fill_from(definition, fill))
    except Invalid as refusal:
        if refusal.errors and refusal.errors[0]["pointer"].startswith("/fill"):
            raise Failure(f"{refusal} On the command line, that is --fill NAME=VALUE.") from None
        raise
    note_changes(changed, "the file")
    return changed


def fill_from(fields: dict[str, Any], options: Sequence[str]) -> Any:
    """The `fill` of a file, or that of the options."""
    if not options:
        return fields.get("fill")
    # What has the wrong shape is left for the server to refuse.
    listed = parameters if isinstance(parameters := fields.get("parameters"), list) else []
    named = [each for each in listed if isinstance(each, dict) and isinstance(each.get("name"), str)]
    return point_from(options, named)


def open_study(client: Client, definition: dict[str, Any], fill: Sequence[str] = ()) -> Study:
    """Create it, or find it and pass on what has been edited in the file.

    A file that is as it was at first changes nothing, so that it cannot undo what others have changed since.
    """
    from simtell import _resuming

    try:
        study, is_edited = _resuming.open_study(
            client, {field: value for field, value in definition.items() if field != "fill"}
        )
    except _resuming.CannotEdit as refusal:
        raise Failure(
            f"A study named {definition['name']!r} exists, and differs in {', '.join(refusal.fields)}, which cannot "
            "change. Choose another with --name, or remove that one with `simtell delete`."
        ) from None
    if is_edited:
        take_edits(study, definition, fill)
    elif (state := study.read(wait=0)).updated_at > state.created_at and (
        terms := " and ".join(_resuming.differing_terms(definition, state))
    ):
        remark(
            f"The study keeps the {terms} that it was last given, in place of the file's. "
            "`simtell edit` with the file goes back to those."
        )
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
