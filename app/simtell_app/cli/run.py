"""`simtell run`."""

from __future__ import annotations

import socket
from contextlib import closing, suppress
from typing import TYPE_CHECKING

import click

from simtell_app.cli.connecting import connected
from simtell_app.cli.studies import name_option, say_state
from simtell_app.cli.study_files import differing_terms, find_study, is_file, open_study, read_definition
from simtell_app.cli.terminal import Failure, json_option, remark

if TYPE_CHECKING:
    from simtell import Study, StudyState

_RETRY_SECONDS = 3600


def _release_trials_of_the_dead(study: Study) -> None:
    """A run on this machine that was killed outright could not give its trials back."""
    import psutil

    from simtell import Conflict

    for trial in study.trials("running"):
        match (trial.worker or "").split(":"):
            case [host, pid, _] if host == socket.gethostname() and pid.isdecimal() and len(pid) < 10:
                if not psutil.pid_exists(int(pid)):
                    with suppress(Conflict):
                        study.release(trial.id)


def _make_up_for_failures(study: Study, state: StudyState, budget: float | None) -> None:
    """A slip in the program's first run must not cost the budget that the file gives."""
    from simtell import Invalid

    if budget is None or state.budget is None or state.trial_counts.done:
        return
    # Some goals limit their budget.
    with suppress(Invalid):
        if (total := budget + state.budget_used) > state.budget:
            study.update(budget=total)
            remark(f"No trial has worked yet, so the budget is raised to {total:,.12g} to make up for them.")


def _take_up(study: Study, state: StudyState, budget: float | None, page: str) -> None:
    """Say what is about to happen, and clear what an earlier run left in the way. `budget` is the file's."""
    name = study.name or study.id
    if state.status == "finished":
        remark(
            f"{name} has finished already. To go on, raise its budget or tighten its tolerance; --name starts anew."
        )
        return
    if state.status == "failed":
        remark(f"{name} had failed, and is tried again.")
        _make_up_for_failures(study, state, budget)
        study.resume()
    _release_trials_of_the_dead(study)
    start = (
        f"Resuming {name} after {state.replications_used:,} replications"
        if state.trial_counts.done
        else f"Running {name}"
    )
    remark(f"{start}. Watch it at {page}")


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
@name_option
@json_option
def run(
    source: str, command: tuple[str, ...], jobs: int, timeout: float | None, name: str | None, as_json: bool
) -> None:
    """Run a study, with any program as its simulator.

    \b
    simtell run study.json --jobs 8 -- ./my_sim --stock {s} --seed {seed}

    In the arguments, {NAME} is a parameter's value, and {seed}, {replications} and {time} are the trial's. The whole
    trial is also on standard input, as JSON. The program prints a number per replication; without {replications}, it
    is run with new seeds until there are enough.

    After Ctrl-C, the same command resumes. An existing study's name may stand for STUDY.json.
    """
    from simtell_app.cli.program.runner import Program, check_executable
    from simtell_app.cli.progress import showing_progress

    definition = read_definition(source, name) if is_file(source) else None
    if definition is None and name is not None:
        raise Failure("--name goes with a study's file, not with an existing study.")
    check_executable(command[0])
    if_interrupted = "Interrupted. Finished trials are kept, and the same command resumes."
    with connected(retry_seconds=_RETRY_SECONDS, if_interrupted=if_interrupted) as client:
        study = find_study(client, source) if definition is None else open_study(client, definition)
        state = study.read(wait=0)
        if definition is not None and (terms := " and ".join(differing_terms(definition, state))):
            remark(f"The study keeps the {terms} that it was last given, in place of the file's.")
        program = Program(command, timeout, state)
        _take_up(study, state, (definition or {}).get("budget"), f"{client.url}/studies/{study.id}")
        with closing(program), showing_progress() as show:
            state = study.optimize(program.simulate, jobs=jobs, on_progress=show)
        say_state(state, as_json)
