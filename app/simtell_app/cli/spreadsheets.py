"""`simtell import` and `simtell export`."""

import io
import re
import sys
from pathlib import Path
from typing import Any

import click

from simtell_app.cli.connecting import connected
from simtell_app.cli.study_files import read_bytes
from simtell_app.cli.study_lookup import find_study
from simtell_app.cli.terminal import Failure, json_option, json_text, remark, say, say_json

# The server's advice names the options as its query takes them.
_AS_FLAGS = {
    r'(?<= )columns=\{"([^"]+)": (?:"([^"]+)"|null)\}': r'--column "\1=\2"',
    r"(?<= )(wide|force)=true": r"--\1",
    r"(?<= )(output|decimal|sheet|outside)=": r"--\1=",
}


def _with_flags(advice: str) -> str:
    for query, flag in _AS_FLAGS.items():
        advice = re.sub(query, flag, advice)
    return advice


def _column_map(_context: object, _option: object, given: tuple[str, ...]) -> dict[str, str | None]:
    columns: dict[str, str | None] = {}
    for text in given:
        heading, _, name = text.rpartition("=")
        if not heading:
            raise click.BadParameter(f"{text!r} is not HEADING=NAME.")
        if heading in columns:
            raise click.BadParameter(f"The column {heading!r} is given twice.")
        columns[heading] = name or None
    return columns


@click.command("import")
@click.argument("study")
@click.argument("file")
@click.option("--dry-run", is_flag=True, help="Show how the file would be read, and store nothing.")
@click.option("--output", metavar="COLUMN", help="The column of outputs, where several could be.")
@click.option(
    "--column",
    "columns",
    multiple=True,
    metavar="HEADING=NAME",
    callback=_column_map,
    help="Read this column as that parameter or output. #3 is the third column, and no NAME ignores it.",
)
@click.option("--wide", is_flag=True, help="The file has a column per replication.")
@click.option(
    "--outside",
    type=click.Choice(["refuse", "skip", "keep"]),
    help="What becomes of a row outside the ranges or the constraints. [default: refuse]",
)
@click.option("--decimal", type=click.Choice(["point", "comma"]), help="For a file that leaves it in doubt.")
@click.option("--sheet", help="For a workbook in which several sheets would fit.")
@click.option("--force", is_flag=True, help="Count every row, even if the study has this file already.")
@json_option
def import_results(study: str, file: str, as_json: bool, **options: Any) -> None:
    """Add the results in a CSV or .xlsx file to a study."""
    content = io.BytesIO(read_bytes(file))
    with connected() as client:
        from simtell import Conflict, Invalid
        from simtell_app.cli import wording

        try:
            reply = find_study(client, study).import_file(content, **options)
        except (Invalid, Conflict) as refusal:
            faults = [_with_flags(fault["detail"]) for fault in refusal.errors]
            if len(faults) < 2:
                raise Failure(faults[0] if faults else _with_flags(refusal.detail)) from None
            for fault in faults:
                remark(fault)
            raise Failure("Nothing was imported.") from None
        if as_json:
            say_json(reply)
            return
        say(*wording.imported(reply))
        for warning in reply.warnings:
            remark(f"Warning: {_with_flags(warning)}")


@click.command("export")
@click.argument("study")
@click.argument("file", default="-")
@click.option("--all", "everything", is_flag=True, help="Add the failed runs and the withdrawn results.")
@click.option("--json", "as_json", is_flag=True, help="Write the study, its trials and its points as JSON.")
def export_results(study: str, file: str, everything: bool, as_json: bool) -> None:
    """Write a study's results as CSV, to FILE or standard output."""
    if file.lower().endswith((".xlsx", ".xls")):
        raise Failure("An export is CSV, which any spreadsheet program opens. Give FILE the ending .csv.")
    content = io.BytesIO()
    with connected() as client:
        found = find_study(client, study)
        if as_json:
            whole = {"study": found.read(), "trials": found.trials(), "points": found.points()}
            content.write(f"{json_text(whole)}\n".encode())
        else:
            found.export_file(content, all=everything)
    if file == "-":
        sys.stdout.buffer.write(content.getvalue())
        return
    try:
        Path(file).write_bytes(content.getvalue())
    except OSError as error:
        raise Failure(f"Cannot write {file}: {error.strerror}.") from None
    remark(f"Wrote {file}.")
