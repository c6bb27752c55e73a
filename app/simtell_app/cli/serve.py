"""`simtell serve` and `simtell worker`."""

import click


@click.command()
@click.option(
    "--host", default="127.0.0.1", show_default=True, help="Any but a loopback address needs SIMTELL_TOKEN."
)
@click.option(
    "--port", default=8000, show_default=True, type=click.IntRange(0, 65535), help="0 takes a free one."
)
def serve(host: str, port: int) -> None:
    """Migrate the database, then serve the API and the dashboard."""
    from simtell_app.cli.hosting import host_api

    host_api(host, port)


@click.command()
@click.option(
    "--concurrency", type=click.IntRange(1), help="Jobs to run at once. [default: SIMTELL_JOB_PROCESSES]"
)
def worker(concurrency: int | None) -> None:
    """Run jobs for the servers that share SIMTELL_DATABASE_URL and SIMTELL_BROKER_URL."""
    from simtell_app.cli.hosting import host_worker

    host_worker(concurrency)
