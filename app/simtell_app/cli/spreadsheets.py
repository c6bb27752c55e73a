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
_QUERY_OPTION = re.compile(r"(?<= )(output|decimal|sheet)=")


@click.command("import")
@click.argument("study")
@click.argument("file")
@click.option("--output", metavar="COLUMN", help="The column of outputs, if it is not `output`.")
@click.option("--decimal", type=click.Choice(["point", "comma"]), help="For a file that leaves it in doubt.")
@click.option("--sheet", help="For a workbook in which several sheets would fit.")
@click.option("--force", is_flag=True, help="Count every row, even if the study has this file already.")
@json_option
def import_results(study: str, file: str, as_json: bool, **options: Any) -> None:
    """Add the results in a CSV or .xlsx file to a study."""
    content = io.BytesIO(read_bytes(file))
    with connected() as client:
        from simtell import Invalid

        try:
            reply = find_study(client, study).import_file(content, **options)
        except Invalid as refusal:
            faults = [_QUERY_OPTION.sub(r"--\1=", fault["detail"]) for fault in refusal.errors]
            if len(faults) < 2:
                raise Failure(faults[0] if faults else refusal.detail) from None
            for fault in faults:
                remark(fault)
            raise Failure("Nothing was imported.") from None
        if as_json:
            say_json(reply)
        else:
            repeats = f" The study had {reply.duplicates:,} already; --force counts them again."
            say(f"Rows imported: {reply.accepted:,}.{repeats if reply.duplicates else ''}")


@click.command("export")
@click.argument("study")
@click.argument("file", default="-")
@click.option("--json", "as_json", is_flag=True, help="Write the study, its trials and its points as JSON.")
def export_results(study: str, file: str, as_json: bool) -> None:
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
            found.export_file(content)
    if file == "-":
        sys.stdout.buffer.write(content.getvalue())
        return
    try:
        Path(file).write_bytes(content.getvalue())
    except OSError as error:
        raise Failure(f"Cannot write {file}: {error.strerror}.") from None
    remark(f"Wrote {file}.")
