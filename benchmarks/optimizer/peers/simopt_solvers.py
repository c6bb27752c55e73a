"""SimOpt's solvers on SimOpt's problems, as shipped: with their defaults, their start and common random numbers."""

import math
import time
import warnings
from typing import Any

from simopt.base import VariableType
from simopt.directory import solver_directory
from simopt.experiment.run_solver import _run_mrep

from benchmarks.optimizer.problems.case import Case
from benchmarks.optimizer.problems.simopt_library import simopt_problem
from benchmarks.optimizer.runs import Job, Run, judged

# DASSO inverts a dense matrix over the lattice of each half of the axes, so it cannot hold more points than this.
_LARGEST_DASSO_GROUP = 10_000


def takes(name: str, case: Case) -> bool:
    """By SimOpt's own rules, and where the solver can run at all."""
    solver, problem = solver_directory[name.upper()], simopt_problem(case.name)
    suits = solver.variable_type in (VariableType.MIXED, problem.variable_type)
    if not suits or solver.constraint_type.value < problem.constraint_type.value:
        return False
    if name == "fcsa":
        return bool(case.limits)
    return name != "dasso" or math.prod(map(len, case.box.levels)) <= _LARGEST_DASSO_GROUP**2


def run(name: str, case: Case, job: Job) -> Run:
    """A solver that breaks down keeps its last answer, and the error becomes the run's `stop`."""
    solver, problem = solver_directory[name.upper()](), simopt_problem(case.name, job.budget)
    simulate, batches, simulating = problem.simulate, [], 0.0

    def counted(solution: Any, num_macroreps: int = 1) -> None:
        nonlocal simulating
        started = time.process_time()
        simulate(solution, num_macroreps)
        batches.append((tuple(solution.x), num_macroreps))
        simulating += time.process_time() - started

    problem.simulate = counted
    started = time.process_time()
    try:
        with warnings.catch_warnings(action="ignore"):
            stop, answer = "budget_spent", _run_mrep(solver, problem, job.seed)[0]["solution"].iloc[-1]
    except (ArithmeticError, ValueError) as error:
        stop, answer = f"error: {type(error).__name__}", solver.recommended_solns[-1].x
    return judged(
        case,
        stop,
        [dict(zip(case.box.names, answer, strict=True))],
        seconds=time.process_time() - started - simulating,
        replications=sum(count for _, count in batches),
        trials=len(batches),
        points=len(dict(batches)),
    )
