"""Problems of SimOpt (Eckman, Henderson and Shashaani), unchanged. Only running one needs `simoptlib`.

Their optimum is unknown, so an answer is judged on fresh replications, which are the same for every answer.
"""

import os
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from benchmarks.optimizer.problems.box import Parameter, Point, real, whole
from benchmarks.optimizer.problems.case import (
    VALUE,
    Case,
    Draws,
    Outputs,
    limit,
    maximize,
    minimize,
    study_of,
)
from simtell_app.numerics.arrays import Floats
from simtell_app.problems.surfaces import numbered

# The same streams as SimOpt's default generator gives, several times faster.
os.environ.setdefault("MRG32K3A_BACKEND", "rust")
# SimOpt keeps this stream for judging answers, and gives run r of a solver the stream r + 3.
_FRESH_STREAM = 0
_TRIAL_STREAMS = (2**20, 2**31)


def simopt_problem(name: str, budget: int | None = None) -> Any:
    from simopt.directory import problem_directory

    return problem_directory[name](fixed_factors={"budget": budget} if budget else {})


_shared_problem = cache(simopt_problem)


def _replicate(name: str, x: tuple[float, ...], count: int, stream: int) -> Floats:
    """A row per replication: the objective, and then each stochastic constraint, which must average 0 or less."""
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.base import Solution

    problem = _shared_problem(name)
    solution = Solution(x, problem)
    streams = [MRG32k3a(s_ss_sss_index=[stream, source, 0]) for source in range(problem.model.n_rngs)]
    solution.attach_rngs(streams, copy=False)
    problem.simulate(solution, count)
    constraints = [solution.stoch_constraints] if problem.n_stochastic_constraints else []
    return np.hstack([solution.objectives, *constraints])


def _case(
    name: str,
    summary: str,
    goal: Mapping[str, Any],
    parameters: Sequence[Parameter],
    start: Sequence[float],
    *,
    budget: int = 1000,
    fresh: int,
    **fields: Any,
) -> Case:
    """SimOpt's own start is the study's baseline. An answer is judged on `fresh` replications."""
    names = [parameter["name"] for parameter in parameters]
    study = study_of(parameters, goal, baseline=dict(zip(names, start, strict=True)), **fields)
    outputs = study.get("outputs", [VALUE])

    def simulate(point: Point, draws: Draws) -> Outputs:
        x = tuple(point[axis] for axis in names)
        rows = draws.take(lambda count, rng: _replicate(name, x, count, int(rng.integers(*_TRIAL_STREAMS))))
        return dict(zip(outputs, rows.T, strict=True))

    @cache
    def averages(x: tuple[float, ...]) -> Outputs:
        return dict(zip(outputs, _replicate(name, x, fresh, _FRESH_STREAM).mean(axis=0), strict=True))

    summary += f" The budget is {budget:,}, and an answer is judged on {fresh:,} replications."
    return Case(
        name,
        summary,
        study,
        simulate,
        lambda point: averages(tuple(point[axis] for axis in names)),
        budget=budget,
    )


def _reals(count: int, low: float, high: float) -> list[Parameter]:
    return [real(name, low, high) for name in numbered(count)]


def _wholes(count: int, low: int, high: int) -> list[Parameter]:
    return [whole(name, low, high) for name in numbered(count)]


def _total(weights: Sequence[float], **bounds: float) -> list[dict[str, Any]]:
    return [{"terms": dict(zip(numbered(len(weights)), weights, strict=True)), **bounds}]


def _limited(count: int) -> Mapping[str, Any]:
    return minimize(None, "objective", *(limit(f"excess{index + 1}", None, max=0) for index in range(count)))


_LOWEST, _HIGHEST, _SEATS = minimize(None), maximize(None), (2, 4, 6, 8)
PLAIN = [
    _case("CNTNEWS-1", "Maximise, from 0 to 1.", _HIGHEST, _reals(1, 0, 1), [0], fresh=2000),
    _case("PARAMESTI-1", "Maximise, in its own box.", _HIGHEST, _reals(2, 0.1, 10), [1, 1], fresh=2000),
    _case("SSCONT-1", "Minimise, from 0 to 2,000.", _LOWEST, _reals(2, 0, 2000), [600, 600], fresh=300),
    _case("IRONORECONT-1", "Maximise, from 0 to 200.", _HIGHEST, _reals(3, 0, 200), [80, 40, 100], fresh=200),
    _case("EXAMPLE-2", "Minimise, in its own box.", _LOWEST, _wholes(4, -4, 4), [0] * 4, fresh=1000),
    _case(
        "TABLEALLOCATION-1",
        "Maximise, under its constraint.",
        _HIGHEST,
        [whole(name, 0, 80 // seats) for name, seats in zip(numbered(4), _SEATS, strict=True)],
        [10, 5, 4, 2],
        fresh=300,
        constraints=_total(_SEATS, max=80),
    ),
    _case(
        "AMUSEMENTPARK-1",
        "Minimise, under its constraint.",
        _LOWEST,
        _wholes(7, 0, 350),
        [344] + [1] * 6,
        budget=100,
        fresh=20,
        constraints=_total([1] * 7, max=350),
    ),
    _case("DYNAMNEWS-1", "Maximise, from 0 to 10.", _HIGHEST, _reals(10, 0, 10), [3] * 10, fresh=30),
    _case(
        "NETWORK-1",
        "Minimise, over shares that sum to 1.",
        _LOWEST,
        _reals(10, 0, 1),
        [0.1] * 10,
        fresh=100,
        constraints=_total([1] * 10, min=1, max=1),
    ),
    _case("SAN-1", "Minimise, from 0.01 to 10.", _LOWEST, _reals(13, 0.01, 10), [8] * 13, fresh=1000),
    _case(
        "HOTEL-1", "Maximise, in its own box.", _HIGHEST, _wholes(56, 0, 100), [0] * 56, budget=100, fresh=30
    ),
]
LIMITS = [
    _case(
        "CHESS-1",
        "Minimise under one limit, from 1 to 2,400.",
        _limited(1),
        _reals(1, 1, 2400),
        [150],
        fresh=200,
    ),
    _case(
        "CONTAM-2",
        "Minimise under five limits, in its own box.",
        _limited(5),
        _reals(5, 0, 1),
        [1] * 5,
        budget=10_000,
        fresh=5000,
    ),
    _case(
        "SAN-2",
        "Minimise under two limits, in its own box.",
        _limited(2),
        _reals(13, 0.01, 100),
        [8] * 13,
        budget=10_000,
        fresh=5000,
    ),
]
