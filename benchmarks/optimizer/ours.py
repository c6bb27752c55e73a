"""Simtell's side of the benchmark."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from benchmarks.local_study import LocalStudy, Simulator
from benchmarks.optimizer.runs import Job, Run
from simtell_app.numerics.space.sampling import space_filling
from simtell_app.problems.catalog import PROBLEMS
from simtell_app.problems.problem import Problem


def simulator_of(problem: Problem) -> Simulator:
    return lambda point, trial, rng: problem.simulate(point, trial.replications, rng)


def _definition(problem: Problem, job: Job) -> Mapping[str, Any]:
    goal = {**problem.study["goal"], "method": job.solver}
    if job.to_stop:
        return {**problem.study, "seed": job.seed, "goal": goal}
    return {
        **problem.study,
        "seed": job.seed,
        "goal": {**goal, "tolerance": None},
        "budget": job.replications,
    }


def run_simtell(job: Job, problem: Problem | None = None) -> Run:
    problem = problem or PROBLEMS[job.problem]
    run = Run()

    def note_and_check(study: LocalStudy) -> bool:
        if (best := study.best) is not None:
            run.note(study.replications_used, abs(problem.truth(best) - problem.optimum))
        return study.stop is not None or (job.to_stop and study.replications_used >= job.replications)

    study = LocalStudy(_definition(problem, job))
    study.run(simulator_of(problem), in_flight=job.in_flight, until=note_and_check)
    note_and_check(study)
    # Trials that are in flight at the stop were paid for.
    run.replications = study.replications_used + sum(trial.replications for trial in study.running)
    run.stop, run.points, run.trials = study.stop, len(study.planner.data), len(study.asked)
    run.planning_seconds = sum(study.planning_seconds)
    return run


def seconds_per_trial(problem: Problem, points: int) -> float:
    """The mean planning time while the visited points grow from 0.8 to 1.25 times `points`, refits included."""
    study = LocalStudy(_definition(problem, Job("auto", problem.name, 0, 10**9)))
    rng, codec = np.random.default_rng(0), study.planner.codec
    for codes in space_filling(codec.space, points * 4 // 5, rng):
        point = codec.decode(codes.tolist())
        study.warm_start(point, problem.simulate(point, study.definition.replications, rng))
    study.run(
        simulator_of(problem),
        until=lambda s: len(s.planner.data) > 1.25 * points or len(s.asked) > 2 * points,
    )
    # The first plan fits the warm start from nothing.
    return sum(study.planning_seconds[1:]) / (len(study.asked) - 1)
