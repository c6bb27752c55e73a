"""The command-line options that the optimiser's benchmarks share."""

from argparse import ArgumentDefaultsHelpFormatter, ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path

from benchmarks.optimizer.report import Runs, plot
from benchmarks.optimizer.runs import PEERS, RESULTS, Job
from simtell_app.problems.catalog import PROBLEMS
from simtell_app.problems.problem import Problem


def shared_options(
    description: str | None, problems: Sequence[Problem], solvers: Sequence[str], *, seeds: int, budget: int
) -> ArgumentParser:
    parser = ArgumentParser(description=description, formatter_class=ArgumentDefaultsHelpFormatter)
    add = parser.add_argument
    add(
        "--problems",
        nargs="+",
        choices=PROBLEMS,
        default=[problem.name for problem in problems],
        help="to run",
    )
    add("--solvers", nargs="+", choices=["auto", "gmia", "mr-gmia", *PEERS], default=solvers, help="to run")
    add("--seeds", type=int, default=seeds, help="runs per problem")
    add("--peer-seeds", type=int, default=min(seeds, 10), help="at most this many for a peer")
    add("--first-seed", type=int, default=1000, help="lower seeds were used to develop the method")
    add("--budget", type=int, default=budget, help="replications at which the distance is compared")
    add("--redo", nargs="+", default=[], metavar="SOLVER", help="ignore the stored runs of these solvers")
    add("--stored-only", action="store_true", help="report on the stored runs, and run no more")
    add("--results", type=Path, default=RESULTS, help="the folder for runs, table and plot")
    return parser


def budget_jobs(options: Namespace, solver: str, seeds: int) -> list[Job]:
    seeds = min(seeds, options.peer_seeds) if solver in PEERS else seeds
    return [
        Job(solver, problem, options.first_seed + index, options.budget)
        for problem in options.problems
        for index in range(seeds)
        # DASSO splits the parameters into at least two groups.
        if solver != "dasso" or len(PROBLEMS[problem].study["parameters"]) > 1
    ]


def publish(options: Namespace, name: str, sections: Sequence[str], runs: Runs) -> None:
    text = "\n\n".join(sections) + "\n"
    print(text)
    (options.results / f"{name}.md").write_text(text)
    if runs:
        plot(runs, options.budget, options.results / f"{name}.png")
    print(f"Written to {options.results / name}.*")
