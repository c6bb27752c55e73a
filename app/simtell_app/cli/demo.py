"""`simtell demo`."""

from __future__ import annotations

import math
import os
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import click

from simtell_app.cli.connecting import connected
from simtell_app.cli.terminal import Failure, json_option, remark, say, say_json, table

if TYPE_CHECKING:
    from simtell import Study, StudyState
    from simtell_app.problems.problem import Problem


class _TimeIsUp(Exception):
    pass


def _definition(problem: Problem) -> dict[str, Any]:
    """As `simtell.minimize` would have it. Shared seeds would cancel all of a test function's added noise."""
    from simtell._definition import LARGEST_BATCH

    goal = {**problem.study["goal"], "common_random_numbers": problem.noise is None}
    return {**problem.study, "goal": goal, "replications": 1, "max_replications": LARGEST_BATCH}


def _optimize(study: Study, problem: Problem, deadline: float) -> StudyState:
    from numpy.random import default_rng

    from simtell._progress import showing_progress

    with showing_progress() as show, suppress(_TimeIsUp):

        def on_progress(state: StudyState) -> None:
            show(state)
            if time.monotonic() > deadline:
                raise _TimeIsUp

        return study.optimize(
            lambda point, seed: problem.simulate(point, 1, default_rng(seed))[0],
            on_progress=on_progress,
        )
    return study.read(wait=2)


def _report(state: StudyState, problem: Problem) -> list[str]:
    from simtell._format import number
    from simtell_app.cli import wording

    ran_out = "stopped, because the demo's time is up (--seconds gives it more)"
    rows = [
        ("Status", wording.status(state) if state.stop_reason else ran_out),
        *wording.findings(state),
    ]
    if state.best is not None:
        truth = problem.truth(state.best.point)
        rows.append(
            ("Truth", f"{number(truth, 6)} at this point, and {number(problem.optimum, 6)} at the optimum")
        )
    return table(rows)


@click.command()
@click.argument("name", metavar="[PROBLEM]", default="inventory")
@click.option("--list", "list_problems", is_flag=True, help="List the problems.")
@click.option("--seed", default=1, show_default=True, type=click.IntRange(0), help="The study's seed.")
@click.option(
    "--seconds",
    default=math.inf,
    type=click.FloatRange(0),
    help="Stop after this long, with the answer so far.",
)
@json_option
def demo(name: str, list_problems: bool, seed: int, seconds: float, as_json: bool) -> None:
    """Optimise a built-in simulation over HTTP.

    By default that is an (s, S) inventory policy. It uses a server and a database of its own, and removes both.
    """
    deadline = time.monotonic() + seconds
    from simtell_app.problems.catalog import PROBLEMS

    if list_problems:
        say(*table((problem.name, problem.summary) for problem in PROBLEMS.values()))
        return
    if name not in PROBLEMS:
        raise Failure(f"There is no problem {name!r}. Choose from: {', '.join(PROBLEMS)}.")
    problem = PROBLEMS[name]
    remark(problem.summary)
    environment = {key: value for key, value in os.environ.items() if not key.upper().startswith("SIMTELL_")}
    with connected(environment, scratch=True) as client:
        study = client.create_study(**_definition(problem), name=name, seed=seed)
        remark(f"Watch it at {client.url}/studies/{study.id}")
        state = _optimize(study, problem, deadline)
        if as_json:
            say_json(state)
        else:
            say(*_report(state, problem))
