"""Run an optimiser on problems with a known truth, and print its table. See docs/benchmarks/optimizer.md."""

import ast
import math
import sys
import time
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

from threadpoolctl import threadpool_limits

from benchmarks.optimizer import ours, report, solvers
from benchmarks.optimizer.problems.case import Case
from benchmarks.optimizer.problems.catalog import CASES, SETS, cases_named
from benchmarks.optimizer.runs import RECORDS, Job, Record, Run
from simtell_app.strategies.optimize import constants


def _assignment(text: str) -> tuple[str, object]:
    name, _, value = text.partition("=")
    if not hasattr(constants, name):
        raise ArgumentTypeError(f"the optimiser has no constant named {name!r}")
    try:
        return name, ast.literal_eval(value)
    except (SyntaxError, ValueError):
        raise ArgumentTypeError(f"{name} needs a number or a tuple, as in {name}=1") from None


def _parser() -> ArgumentParser:
    parser = ArgumentParser(prog="python -m benchmarks.optimizer", description=__doc__)
    add = parser.add_argument
    add("problems", nargs="*", default=["lattice"], help=f"problems, or the sets {', '.join(SETS)}")
    add("--list", action="store_true", help="describe these problems, and run nothing")
    add("--solver", choices=solvers.NAMES, default="auto", help="default: %(default)s")
    add("--revision", help="run the Simtell of this commit or folder, not the working tree's")
    add(
        "--set",
        type=_assignment,
        nargs="+",
        default=[],
        metavar="NAME=VALUE",
        help="change these constants of the working tree's optimiser",
    )
    add("--seeds", type=int, default=10, help="runs a problem; 0 only prints records (default: %(default)s)")
    add("--first-seed", type=int, default=0, help="the manual's figures start at 1000; tune on lower ones")
    add("--budget", type=int, help="replications to spend, with no tolerance; without it, run to the stop")
    batches = parser.add_mutually_exclusive_group().add_argument
    batches(
        "--adaptive", action="store_true", help=f"the method sizes each trial, up to {ours.LARGEST_BATCH}"
    )
    batches("--batch", type=int, help="replications a trial (default: the problem's, mostly 10)")
    add("--shared-seeds", action="store_true", help="use common random numbers")
    add("--in-flight", type=int, default=1, help="trials that run at once")
    add(
        "--cut-off",
        type=int,
        default=ours.CUT_OFF,
        help="replications at which a run without a budget is given up",
    )
    add("--record", metavar="NAME", help="keep the runs under this name, and resume from them")
    add("--beside", nargs="+", default=[], metavar="NAME", help="also print the runs kept under these names")
    add("--records", type=Path, default=RECORDS, metavar="FOLDER", help="where runs are kept")
    add("--minutes", type=float, default=math.inf, help="start no run after this much processor time")
    add("--jobs", type=int, default=1, help="processes")
    add("--quiet", action="store_true", help="print no line after each run")
    return parser


def _job(options: Namespace, case: Case, index: int = 0) -> Job:
    batch = None if options.adaptive else options.batch or case.study["replications"]
    budget = options.budget or case.budget
    return Job(case.name, options.first_seed + index, budget, batch, options.shared_seeds, options.in_flight)


def _execute(options: Namespace, checkout: Path | None, job: Job) -> tuple[Run, float]:
    started = time.process_time()
    with threadpool_limits(1), ExitStack() as patches:
        for name, value in options.set:
            patches.enter_context(patch.object(constants, name, value))
        run = solvers.run(options.solver, CASES[job.problem], job, cut_off=options.cut_off, checkout=checkout)
    return run, time.process_time() - started


def _results(execute: Callable[[Job], tuple[Run, float]], jobs: Sequence[Job], processes: int) -> Iterator:
    if processes == 1:
        yield from map(execute, jobs)
        return
    pool = ProcessPoolExecutor(processes)
    try:
        yield from pool.map(execute, jobs)
    finally:
        pool.shutdown(cancel_futures=True)


def _collect(options: Namespace, cases: Sequence[Case]) -> dict[Job, Run]:
    """Make the runs that the record lacks, and return all that it then has in this setting."""
    # Seed by seed, so that a benchmark that is cut short has about as many runs of every problem.
    jobs = [_job(options, case, index) for index in range(options.seeds) for case in cases]
    record = Record(options.record, options.records) if options.record else None
    runs = record.read() if record else {}
    due = [job for job in jobs if job not in runs]
    execute = partial(_execute, options, ours.unpacked(options.revision) if options.revision else None)
    spent = 0.0
    for done, (job, (run, seconds)) in enumerate(
        zip(due, _results(execute, due, options.jobs), strict=True), 1
    ):
        runs[job] = run
        if record:
            record.add(job, run)
        if not options.quiet:
            print(
                f"{done}/{len(due)} {job.problem}, seed {job.seed}: {run.stop}{' (WRONG)' * run.wrong} after "
                f"{run.replications} replications in {run.trials} trials, score {run.score}, {seconds:.1f} s",
                file=sys.stderr,
            )
        if (spent := spent + seconds) > 60 * options.minutes:
            break
    settings = {replace(_job(options, case), seed=0) for case in cases}
    return {job: run for job, run in runs.items() if replace(job, seed=0) in settings}


def tables(arguments: Sequence[str] | None = None) -> str:
    """Do what the command line asks, and return what it prints."""
    parser = _parser()
    options = parser.parse_args(arguments)
    try:
        cases = cases_named(options.problems)
    except KeyError as error:
        parser.error(f"no problem or set is named {error}; the sets are {', '.join(SETS)}")
    if options.list:
        return report.problems_table(cases)
    budgets = {case.name: options.budget or case.budget for case in cases}
    if any(budgets.values()) and not all(budgets.values()):
        parser.error("SimOpt's problems have budgets of their own, so run them apart, or give --budget")
    if options.set and (options.solver != "auto" or options.revision):
        parser.error("--set changes only the working tree's `auto`")
    if options.solver not in ours.METHODS:
        if options.adaptive or options.shared_seeds or options.in_flight > 1 or options.revision:
            parser.error("--adaptive, --shared-seeds, --in-flight and --revision are for Simtell's methods")
        if not any(budgets.values()):
            parser.error(f"{options.solver} does not stop by itself, so it needs --budget")
    if not (taken := [case for case in cases if solvers.takes(options.solver, case)]):
        parser.error(f"{options.solver} takes none of these problems")
    series = report.series_of(options.record or options.revision or options.solver, _collect(options, taken))
    has_runs = bool(series)
    for name in options.beside:
        kept = Record(name, options.records).read()
        alike = {job: run for job, run in kept.items() if budgets.get(job.problem, -1) == job.budget}
        if not alike:
            print(f"No such runs are kept under the name {name!r}.", file=sys.stderr)
        series |= report.series_of(name, alike)
    names, has_budget = list(budgets), any(budgets.values())
    if has_runs:
        return report.answers(names, series, solvers.SIMOPT) if has_budget else report.stops(names, series)
    if series and has_budget:
        return f"{report.NOT_MEASURED} Only the peers have runs.\n\n{report.answers_alone(names, series)}"
    return report.NOT_MEASURED


if __name__ == "__main__":
    print(tables())
