"""The `simtell` command. A command imports what it needs when it runs, so that the others start quickly."""

import click

from simtell_app import VERSION
from simtell_app.cli import demo, designs, predict, run, serve, spreadsheets, studies


@click.group(
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Commands use the server at SIMTELL_URL. Without it, they work on this machine's own database.",
)
@click.version_option(VERSION)
def main() -> None:
    """Simtell tells a slow, noisy simulator what to run next, and predicts what it has not run."""


for command in (
    serve.serve,
    serve.worker,
    demo.demo,
    run.run,
    studies.create,
    studies.list_all,
    studies.show,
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
