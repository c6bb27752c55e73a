"""The default optimiser's stops, answers and speed, beside Optuna and SimOpt (see requirements.txt)."""

import subprocess
import time
from argparse import Namespace
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.optimizer import report
from benchmarks.optimizer.options import budget_jobs, publish, shared_options
from benchmarks.optimizer.ours import seconds_per_trial
from benchmarks.optimizer.peers import gp_seconds_per_trial
from benchmarks.optimizer.runs import PEERS, Job, collect
from simtell_app.problems.catalog import FEW_PARAMETERS, PROBLEMS

MEASURES = ["stops", "parallel", "distance", "timing", "demo"]


def _jobs(options: Namespace) -> list[Job]:
    jobs = []
    for solver in options.solvers:
        if "distance" in options.measures:
            limit = options.gp_seeds if solver == "gp" else options.budget_seeds
            jobs += budget_jobs(options, solver, min(options.seeds, limit))
        for measure, in_flight, seeds in (
            ("stops", 1, options.seeds),
            ("parallel", 16, options.parallel_seeds),
        ):
            if measure in options.measures and solver not in PEERS:
                jobs += [
                    Job(solver, problem, options.first_seed + index, options.cut_off, True, in_flight)
                    for problem in options.problems
                    for index in range(min(seeds, options.seeds))
                ]
    return jobs


def _timing(name: str) -> str:
    ours, peer = seconds_per_trial(PROBLEMS[name], 200), gp_seconds_per_trial(PROBLEMS[name], 200)
    row = [f"`{name}`", f"{1000 * ours:.1f} ms", f"{1000 * peer:.0f} ms", f"{ours / peer:.3f}"]
    return report.table(["Problem", "auto", "GPSampler", "Ratio"], [row])


def _demo() -> str:
    started = time.perf_counter()
    subprocess.run(["./run", "demo"], cwd=Path(__file__).parents[2], check=True, capture_output=True)
    return f"`./run demo` took {time.perf_counter() - started:.1f} s."


def main() -> None:
    parser = shared_options(__doc__, FEW_PARAMETERS, ["auto", *PEERS], seeds=40, budget=2000)
    parser.add_argument("--measures", nargs="+", choices=MEASURES, default=MEASURES, help="to take")
    parser.add_argument("--budget-seeds", type=int, default=20, help="runs with a budget and no tolerance")
    parser.add_argument("--gp-seeds", type=int, default=4, help="runs of GPSampler, which is slow")
    parser.add_argument("--parallel-seeds", type=int, default=5, help="runs with 16 trials in flight")
    parser.add_argument("--cut-off", type=int, default=60_000, help="replications at which a run is given up")
    options = parser.parse_args()
    sections = []
    with threadpool_limits(1):
        runs = collect(
            _jobs(options), options.results / "runs", redo=options.redo, run=not options.stored_only
        )
        for solver in options.solvers:
            if report.select(runs, solver=solver, to_stop=True):
                sections += [f"## Stops of `{solver}` at confidence 0.95", report.stops_table(runs, solver)]
        if runs:
            sections += [f"## Mean distance from the optimum at {options.budget:,} replications (runs)"]
            sections += [report.distance_table(runs, options.budget)]
        if "timing" in options.measures and not options.stored_only:
            sections += ["## Planning per trial at 200 points", _timing(options.problems[0])]
    if "demo" in options.measures and not options.stored_only:
        sections += ["## The demo", _demo()]
    publish(options, "optimizer", sections, runs)


if __name__ == "__main__":
    main()
