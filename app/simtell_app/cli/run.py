"""`simtell run`."""

from __future__ import annotations

import re
from contextlib import closing
from typing import TYPE_CHECKING

import click

from simtell_app.cli.connecting import connected
from simtell_app.cli.studies import name_option, say_state
from simtell_app.cli.study_files import is_file, read_definition
from simtell_app.cli.study_lookup import fill_option, find_study, open_study
from simtell_app.cli.terminal import Failure, json_option, remark

if TYPE_CHECKING:
    from simtell import Client, StudyState

_RETRY_SECONDS = 3600


def _announce(client: Client, state: StudyState) -> None:
    if state.status == "finished":
        return
    name = state.name or state.id
    start = f"Running {name}"
    if state.trial_counts.done:
        start = f"Resuming {name} after {state.replications_used:,} replications"
    remark(f"{start}. Watch it at {client.url}/studies/{state.id}")


def _point_to_earlier_studies(client: Client, state: StudyState) -> None:
    """A file with no name starts a new study when it is edited, which may not be what its user meant."""
    stem = re.fullmatch(r"(.+-)[0-9a-f]{8}", state.name or "")
    if stem is None or state.replications_used:
        return
    namesakes = [
        each
        for each in client.studies(stem[1])
        if re.fullmatch(rf"{re.escape(stem[1])}[0-9a-f]{{8}}", each.name or "")
    ]
    if earlier := next((each for each in reversed(namesakes) if each.replications_used), None):
        remark(
            f"This is a new study. If the file is an edit of {earlier.name}, stop and add --name {earlier.name} "
            f"to keep its {earlier.replications_used:,} replications."
        )


class _CommandWithProgram(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            hint = "If it is your program's, put -- before the program."
            raise click.UsageError(f"No such option {error.option_name!r}. {hint}", ctx) from None


@click.command(cls=_CommandWithProgram)
@click.argument("source", metavar="STUDY.json")
@click.argument("command", nargs=-1, required=True, metavar="-- PROGRAM [ARGUMENT]...")
@click.option(
    "--jobs", "-j", default=1, show_default=True, type=click.IntRange(1), help="Programs to run at once."
)
@click.option(
    "--timeout",
    metavar="SECONDS",
    type=click.FloatRange(0, 10**8, min_open=True),
    help="Kill a run of the program after this long, and count its trial as failed.",
)
@click.option(
    "--reads-seeds",
    is_flag=True,
    help="The program takes a trial's `seeds` from its JSON, so it is not run once for each.",
)
@name_option
@fill_option
@json_option
def run(
    source: str,
    command: tuple[str, ...],
    jobs: int,
    timeout: float | None,
    reads_seeds: bool,
    name: str | None,
    fill: tuple[str, ...],
    as_json: bool,
) -> None:
    """Run a study, with any program as its simulator.

    \b
    simtell run study.json --jobs 8 -- ./my_sim --stock {s} --seed {seed}

    In the arguments, {NAME} is a parameter's value, and {seed}, {replications} and {time} are the trial's. The whole
    trial is also on standard input, as JSON. The program prints a number per replication, or the study's named outputs
    as `cost: 12.5`, JSON or a CSV table. Or it writes them to the file {results}. Without {replications}, it is run
    with new seeds until there are enough. With common random numbers it is run once per seed, unless it takes {seeds}.

    After Ctrl-C or an edit to the file, the same command resumes. An existing study's name may stand for STUDY.json.
    """
    from simtell._progress import showing_progress
    from simtell._resuming import clear_the_way
    from simtell_app.cli.program.runner import Program, check_executable

    definition = read_definition(source, name) if is_file(source) else None
    if definition is None and name is not None:
        raise Failure("--name goes with a study's file, not with an existing study.")
    check_executable(command[0])
    if_interrupted = "Interrupted. Finished trials are kept, and the same command resumes."
    with connected(retry_seconds=_RETRY_SECONDS, if_interrupted=if_interrupted) as client:
        study = find_study(client, source) if definition is None else open_study(client, definition, fill)
        state = study.read(wait=0)
        program = Program(command, timeout, state, reads_seeds)
        clear_the_way(study, state, (definition or {}).get("budget"))
        _point_to_earlier_studies(client, state)
        _announce(client, state)
        with closing(program), showing_progress() as show:
            state = study.optimize(program.simulate, jobs=jobs, on_progress=show)
        say_state(state, as_json)
