"""`simtell report`."""

import re
import sys
from pathlib import Path

import click

from simtell_app.cli.connecting import connected
from simtell_app.cli.study_lookup import find_study
from simtell_app.cli.terminal import Failure, remark


@click.command()
@click.argument("study")
@click.argument("file", required=False)
def report(study: str, file: str | None) -> None:
    """Write a study's answer as one HTML file, which opens offline and prints well.

    FILE is by default the study's name with the ending .html, and - is standard output.
    """
    with connected() as client:
        found = find_study(client, study)
        content = found.report().encode()
    if file == "-":
        sys.stdout.buffer.write(content)
        return
    if file is None:
        stem = re.sub(r"[^\w.-]+", "-", found.name or "").strip(".-")[:100]
        file = f"{stem or found.id}.html"
    try:
        Path(file).write_bytes(content)
    except OSError as error:
        raise Failure(f"Cannot write {file}: {error.strerror}.") from None
    remark(f"Wrote {file}.")
