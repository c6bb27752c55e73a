"""The `simtell` command. A command imports what it needs when it runs, so that the others start quickly."""

import io
import sys

import click

from simtell_app import VERSION
from simtell_app.cli import changes, demo, designs, predict, report, run, serve, spreadsheets, studies


@click.group(
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Commands use the server at SIMTELL_URL. Without it, they work on this machine's own database.",
)
@click.version_option(VERSION)
def main() -> None:
    """Simtell tells a slow, noisy simulator what to run next, and predicts what it has not run."""
    for stream in (sys.stdout, sys.stderr):
        # A console's code page, such as cp437, lacks many characters.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


for command in (
    serve.serve,
    serve.worker,
    demo.demo,
    run.run,
    studies.create,
    studies.list_all,
    studies.show,
    report.report,
    predict.effects,
    changes.results,
    changes.edit,
    changes.queue,
    changes.withdraw,
    changes.restore,
    studies.pause,
    studies.resume,
    studies.budget,
    studies.delete,
    spreadsheets.import_results,
    spreadsheets.export_results,
    predict.predict,
    designs.design,
):
    main.add_command(command)
