"""Every optimiser that the benchmark can run, by name. A peer's library is imported only when it is asked for."""

from pathlib import Path
from typing import Any

from benchmarks.optimizer import ours
from benchmarks.optimizer.problems.case import Case
from benchmarks.optimizer.runs import Job, Run

BAYESIAN = ("optuna", "botorch")
SIMOPT = ("rndsrch", "astrodf", "neldmd", "adam", "aloe", "strong", "spsa", "dasso", "fcsa")
NAMES = (*ours.METHODS, *BAYESIAN, *SIMOPT)


def bayesian_peer(solver: str) -> Any:
    if solver == "optuna":
        from benchmarks.optimizer.peers.optuna_gp import OptunaGP

        return OptunaGP
    from benchmarks.optimizer.peers.botorch_nei import BotorchNEI

    return BotorchNEI


def takes(solver: str, case: Case) -> bool:
    """SimOpt's solvers run on those of SimOpt's problems that they suit, and the other peers on all other problems."""
    if solver in SIMOPT and case.budget:
        from benchmarks.optimizer.peers import simopt_solvers

        return simopt_solvers.takes(solver, case)
    return solver in ours.METHODS or (solver in BAYESIAN and not case.budget)


def run(solver: str, case: Case, job: Job, *, cut_off: int, checkout: Path | None) -> Run:
    if solver in SIMOPT:
        from benchmarks.optimizer.peers import simopt_solvers

        return simopt_solvers.run(solver, case, job)
    if solver in BAYESIAN:
        from benchmarks.optimizer.peers import bayesian

        return bayesian.run(bayesian_peer(solver), case, job)
    return ours.run_simtell(case, job, solver, cut_off=cut_off, checkout=checkout)
