"""The processor time and memory of planning, after a warm start at random points, for several solvers in one run."""

import resource
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.optimizer import ours, solvers
from benchmarks.optimizer.problems.case import VALUE, Case
from benchmarks.optimizer.problems.catalog import CASES
from benchmarks.optimizer.report import table
from benchmarks.optimizer.runs import Job

_BATCH = 10
_SETTINGS: dict[str, dict[str, Any]] = {
    "fixed": {"batch": _BATCH},
    "adaptive": {},
    "shared-seeds": {"shared_seeds": True},
}


def peak_megabytes() -> str:
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000:,.0f} MB"


def milliseconds(seconds: float) -> str:
    return f"{1000 * seconds:,.1f} ms"


def _on_one_thread(measure: Callable[..., list[str]], *arguments: object) -> list[str]:
    with threadpool_limits(1):
        return measure(*arguments)


def in_new_process(measure: Callable[..., list[str]], *arguments: object) -> list[str]:
    """So that the peak memory is this measurement's own."""
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        return pool.submit(_on_one_thread, measure, *arguments).result()


def _cells(first: float, later: list[float], trials: int) -> list[str]:
    if not later:
        return [f"{first:.2f} s", "", "", peak_megabytes()]
    return [f"{first:.2f} s", milliseconds(sum(later) / trials), f"{max(later):.2f} s", peak_megabytes()]


def _objective_alone(case: Case) -> Case:
    return replace(case, study={**case.study, "goal": {**case.study["goal"], "subject_to": []}})


def time_simtell(
    job: Job, visited: int, trials: int, alone: bool = False, checkout: Path | None = None
) -> list[str]:
    """The study has a tenth of its tolerance: it pays for deciding whether to stop, but does not stop."""
    case = _objective_alone(CASES[job.problem]) if alone else CASES[job.problem]
    definition, rng = ours.definition_of(case, job), np.random.default_rng(job.seed)
    goal = definition["goal"]
    if case.is_trade_off:
        goal["objectives"] = [{**each, "tolerance": each["tolerance"] / 10} for each in goal["objectives"]]
    else:
        goal["tolerance"] /= 10
    study, seeds = ours.new_study(definition, checkout), tuple(range(_BATCH)) if job.shared_seeds else None
    for point in {tuple(point.values()): point for point in case.box.sample(visited, rng)}.values():
        outputs = case.run(point, _BATCH, rng, seeds)
        study.warm_start(point, outputs.get(VALUE, outputs), **({"seeds": seeds} if seeds else {}))
    study.ask()
    planned_first = len(study.asked) + len(study.queued)
    study.run(ours.simulator_for(case), until=lambda study: len(study.asked) >= planned_first + trials)
    first, *later = study.planning_seconds
    return _cells(first, later, max(len(study.asked) + len(study.queued) - planned_first, 1))


def time_peer(solver: str, name: str, visited: int, trials: int) -> list[str]:
    peer = solvers.bayesian_peer(solver)(CASES[name], 0)
    peer.as_shipped = True
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        for point in peer.box.sample(visited, peer.rng):
            peer.step(_BATCH, point)
        first, *later = (peer.step(_BATCH) for _ in range(trials + 1))
    return _cells(first, later, trials)


def _rows(options: Namespace, case: Case, visited: int) -> Iterator[tuple[str, list[str]]]:
    for setting in options.settings:
        job = Job(case.name, 0, **_SETTINGS[setting])
        yield setting, in_new_process(time_simtell, job, visited, options.trials)
        if case.limits:
            yield (
                f"{setting}, without the limits",
                in_new_process(time_simtell, job, visited, options.trials, True),
            )
    # The first release has one output, and takes a warm start only on its levels.
    if options.revision and "outputs" not in case.study and all(case.box.levels):
        arguments = (
            Job(case.name, 0, batch=_BATCH),
            visited,
            options.trials,
            False,
            ours.unpacked(options.revision),
        )
        yield f"{options.revision}, fixed", in_new_process(time_simtell, *arguments)
    for solver in options.peers:
        yield solver, in_new_process(time_peer, solver, case.name, visited, options.peer_trials)


def main() -> None:
    parser = ArgumentParser(prog="python -m benchmarks.optimizer.timing", description=__doc__)
    add = parser.add_argument
    add(
        "problems",
        nargs="+",
        choices=[name for name, case in CASES.items() if not case.budget],
        metavar="PROBLEM",
    )
    add(
        "--visited",
        type=int,
        nargs="+",
        default=[200],
        help=f"points to start from, with {_BATCH} replications each",
    )
    add(
        "--settings",
        nargs="*",
        choices=_SETTINGS,
        default=list(_SETTINGS),
        help="shared seeds are adaptive too",
    )
    add("--revision", help="also time the Simtell of this commit or folder")
    add("--peers", nargs="+", choices=solvers.BAYESIAN, default=[], help="also time these")
    add("--trials", type=int, default=100, help="to time, after the first plan")
    add("--peer-trials", type=int, default=5, help="the same, for a peer")
    options = parser.parse_args()
    print(
        table(
            [
                "Problem",
                "Visited points",
                "Solver",
                "First plan",
                "Per later trial",
                "Slowest later plan",
                "Peak memory",
            ],
            [],
        )
    )
    for name in options.problems:
        for visited in options.visited:
            for label, cells in _rows(options, CASES[name], visited):
                print(f"| `{name}` | {visited:,} | {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
