"""The `simtell` command. A command imports what it needs when it runs, so that the others start quickly."""

import click

from app import VERSION
from app.cli import serve


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION)
def main() -> None:
    """Simtell tells a slow, noisy simulator what to run next, and predicts what it has not run."""


main.add_command(serve.serve)
main.add_command(serve.worker)
