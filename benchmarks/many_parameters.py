"""`auto` on 6 to 20 interacting parameters, beside TPESampler and DASSO (see requirements.txt)."""

import time
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.local_study import LocalStudy
from benchmarks.optimizer import report
from benchmarks.optimizer.options import budget_jobs, publish, shared_options
from benchmarks.optimizer.ours import simulator_of
from benchmarks.optimizer.runs import Job, collect
from simtell_app.numerics.space.sampling import random_feasible
from simtell_app.problems.catalog import MANY_PARAMETERS, PROBLEMS


def long_study(name: str, visited: int, trials: int = 200) -> list[str]:
    """A table row: the cost of planning after a warm start at `visited` points."""
    problem, rng = PROBLEMS[name], np.random.default_rng(0)
    study = LocalStudy({**problem.study, "goal": {"kind": "minimize"}, "budget": 10**9})
    codec = study.planner.codec
    for codes in random_feasible(codec.space, visited, rng):
        point = codec.decode(codes.tolist())
        study.warm_start(point, problem.simulate(point, 10, rng))
    study.run(simulator_of(problem), until=lambda study: len(study.asked) > trials and not study.queued)
    started = time.process_time()
    study.assess()
    seconds = time.process_time() - started
    tracemalloc.start()
    study.assess()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    first, per_trial = study.planning_seconds[0], sum(study.planning_seconds) / len(study.asked)
    return [
        f"{visited:,}",
        f"{first:.2f} s",
        f"{seconds:.2f} s",
        f"{1000 * per_trial:.1f} ms",
        f"{peak / 1e6:.0f} MB",
    ]


def main() -> None:
    parser = shared_options(__doc__, MANY_PARAMETERS, ["auto", "tpe", "dasso"], seeds=5, budget=10_000)
    parser.add_argument("--stop-seeds", type=int, default=5, help="runs with a tolerance and no budget")
    parser.add_argument(
        "--cut-off", type=int, default=30_000, help="replications at which such a run is given up"
    )
    parser.add_argument(
        "--visited", type=int, nargs="*", default=[1000, 10_000, 100_000], help="long studies"
    )
    parser.set_defaults(peer_seeds=3)
    options = parser.parse_args()
    jobs = [job for solver in options.solvers for job in budget_jobs(options, solver, options.seeds)]
    seeds = range(options.first_seed, options.first_seed + options.stop_seeds * ("auto" in options.solvers))
    stops = [Job("auto", name, seed, options.cut_off, True) for name in options.problems for seed in seeds]
    with threadpool_limits(1):
        runs = collect(jobs + stops, options.results / "runs", redo=options.redo, run=not options.stored_only)
        rows = [long_study(options.problems[-1], visited) for visited in options.visited]
    budgeted = {job: run for job, run in runs.items() if not job.to_stop}
    sections = [
        f"## Mean distance from the optimum at {options.budget:,} replications (runs)",
        report.distance_table(budgeted, options.budget),
        "## Milliseconds of planning per trial, refits included",
        report.planning_table(budgeted),
        "## Stops at confidence 0.95",
        report.stops_table(runs, "auto"),
        f"## Long studies of `{options.problems[-1]}`",
        report.table(
            ["Visited points", "First plan, with the fit", "A later pass", "Per trial", "Peak memory"], rows
        ),
    ]
    publish(options, "many-parameters", sections, budgeted)


if __name__ == "__main__":
    main()
