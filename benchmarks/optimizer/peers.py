"""Optuna's samplers and SimOpt's DASSO, with their defaults, on a problem's lattice.

Each gets the problem's batch per trial, and answers with the point of lowest sample mean. None of them takes a
linear constraint on its proposals, so an infeasible one is moved toward the region's centre until it is feasible.
"""

import math
import resource
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import numpy as np
import psutil

from benchmarks.optimizer.runs import Job, Run
from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.space.sampling import space_filling
from simtell_app.problems.catalog import PROBLEMS
from simtell_app.problems.problem import Problem
from simtell_app.schemas.definition import StudyDefinition
from simtell_app.strategies.codec import Codec

_DASSO_GROUP_POINTS = 1000
_DASSO_SECONDS = 120
_DASSO_BYTES = 4 * 2**30


@contextmanager
def _memory_limit(more: int) -> Iterator[None]:
    """DASSO lists every combination of its groups' candidates, which can take all of a machine's memory."""
    soft, hard = resource.getrlimit(resource.RLIMIT_AS)
    wanted = psutil.Process().memory_info().vms + more
    resource.setrlimit(
        resource.RLIMIT_AS, (wanted if soft == resource.RLIM_INFINITY else min(soft, wanted), hard)
    )
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, (soft, hard))


@contextmanager
def _whole_lines() -> Iterator[None]:
    """GPSampler's line search asks for one value at a time. Given a whole line at once, it is several times faster.

    It chooses the same points. Its timing is taken without this.
    """
    from optuna._gp import optim_mixed

    search = optim_mixed._discrete_line_search

    def on_table(acqf: Any, start: Floats, value: float, axis: int, grid: Floats, xtol: float) -> Any:
        line = np.tile(start, (len(grid), 1))
        line[:, axis] = grid
        values = dict(zip(grid.tolist(), acqf.eval_acqf_no_grad(line).tolist(), strict=True))
        table = SimpleNamespace(eval_acqf_no_grad=lambda point: values[point[axis]])
        return search(table, start, value, axis, grid, xtol)

    with patch.object(optim_mixed, "_discrete_line_search", on_table):
        yield


class _BudgetSpent(Exception):
    pass


class _Oracle:
    """Simulates for a peer, keeps its budget, and traces its answer."""

    def __init__(self, problem: Problem, seed: int, budget: int) -> None:
        definition = StudyDefinition.model_validate(problem.study)
        self.problem, self.batch, self.budget = problem, definition.replications, budget
        self.codec = Codec(definition)
        self.shape = self.codec.space.shape
        self.run = Run(stop="budget_spent")
        self.own_seconds = 0.0
        self._rng = np.random.default_rng([seed, 1])
        self._centre = space_filling(self.codec.space, 200, self._rng).mean(axis=0)
        self._outputs: dict[tuple[float, ...], list[float]] = defaultdict(list)
        self._means: dict[tuple[float, ...], float] = {}

    def simulate(self, codes: Sequence[int]) -> Floats:
        if self.run.replications + self.batch > self.budget:
            raise _BudgetSpent
        started = time.process_time()
        path = np.round(np.linspace(np.array(codes, dtype=float), self._centre, 200))
        point = tuple(path[np.flatnonzero(self.codec.space.feasible(path))[0]].tolist())
        outputs = self.problem.simulate(self.codec.decode(point), self.batch, self._rng)
        self._outputs[point] += outputs.tolist()
        self._means[point] = float(np.mean(self._outputs[point]))
        best = self.codec.decode(min(self._means, key=self._means.__getitem__))
        run = self.run
        run.replications, run.trials, run.points = (
            run.replications + self.batch,
            run.trials + 1,
            len(self._means),
        )
        run.note(run.replications, abs(self.problem.truth(best) - self.problem.optimum))
        self.own_seconds += time.process_time() - started
        return outputs


def _optuna_study(solver: str, seed: int) -> Any:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.GPSampler if solver == "gp" else optuna.samplers.TPESampler
    return optuna.create_study(sampler=sampler(seed=seed))


def _optuna_trial(study: Any, oracle: _Oracle) -> None:
    trial = study.ask()
    codes = [trial.suggest_int(f"x{axis}", 0, levels - 1) for axis, levels in enumerate(oracle.shape)]
    study.tell(trial, float(oracle.simulate(codes).mean()))


def _dasso(oracle: _Oracle, seed: int) -> None:
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.solvers.dasso import DASSO

    deadline = time.process_time() + _DASSO_SECONDS

    def simulate(solution: Any, count: int) -> None:
        if time.process_time() > deadline:
            raise TimeoutError
        solution.outputs += oracle.simulate(solution.x).tolist()
        solution.n_reps = len(solution.outputs)
        solution.objectives_mean = [np.mean(solution.outputs)]
        solution.objectives_var = [np.var(solution.outputs, ddof=1)]

    # It inverts a dense matrix over each group of axes, so its default of two groups only works up to four axes.
    dimension = len(oracle.shape)
    size = max(int(math.log(_DASSO_GROUP_POINTS, max(oracle.shape))), 1)
    groups = [tuple(range(axis, min(axis + size, dimension))) for axis in range(0, dimension, size)]
    solver = DASSO(
        fixed_factors={"sample_size": oracle.batch, "decomposition": groups if dimension > 4 else []}
    )
    solver.attach_rngs([MRG32k3a(s_ss_sss_index=[2, seed, stream]) for stream in range(3)])
    solver.create_new_solution = lambda x, problem: SimpleNamespace(x=x, outputs=[])
    solver.run(
        SimpleNamespace(
            dim=dimension,
            lower_bounds=(0,) * dimension,
            upper_bounds=tuple(levels - 1 for levels in oracle.shape),
            minmax=(-1,),
            factors={"budget": 2 * oracle.budget},
            simulate=simulate,
        )
    )


def run_peer(job: Job) -> Run:
    """A peer that breaks down keeps its last answer, and the error becomes the run's `stop`."""
    oracle = _Oracle(PROBLEMS[job.problem], job.seed, job.replications)
    study = None if job.solver == "dasso" else _optuna_study(job.solver, job.seed)
    started = time.process_time()
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            _whole_lines() if job.solver == "gp" else nullcontext(),
        ):
            while study is not None:
                _optuna_trial(study, oracle)
            with _memory_limit(_DASSO_BYTES):
                _dasso(oracle, job.seed)
    except _BudgetSpent:
        pass
    except (ArithmeticError, ValueError, MemoryError, TimeoutError) as error:
        oracle.run.stop = f"error: {type(error).__name__}"
    oracle.run.planning_seconds = time.process_time() - started - oracle.own_seconds
    return oracle.run


def gp_seconds_per_trial(problem: Problem, points: int, timed: int = 10) -> float:
    """GPSampler's mean time per trial around `points` trials, after a space-filling start."""
    oracle, study = _Oracle(problem, 0, 10**9), _optuna_study("gp", 0)
    for codes in space_filling(oracle.codec.space, points - timed // 2 - 2, np.random.default_rng(0)):
        study.enqueue_trial({f"x{axis}": int(code) for axis, code in enumerate(codes)})
        _optuna_trial(study, oracle)
    seconds = []
    with warnings.catch_warnings(action="ignore"):
        for _ in range(timed + 2):
            started = time.process_time() - oracle.own_seconds
            _optuna_trial(study, oracle)
            seconds.append(time.process_time() - oracle.own_seconds - started)
    # The first two import torch and fit from nothing.
    return float(np.mean(seconds[2:]))
