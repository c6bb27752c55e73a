"""Tuning problems with one output: the built-in ones, their continuous versions, and some that test shared seeds."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.special import gammaincc, hyp2f1

from benchmarks.optimizer.problems.box import Point, real, stepped, whole
from benchmarks.optimizer.problems.case import VALUE, Case, Draws, Outputs, maximize, minimize, study_of
from benchmarks.optimizer.problems.surfaces import polished, surface
from simtell_app.problems.catalog import FEW_PARAMETERS, MANY_PARAMETERS, PROBLEMS
from simtell_app.problems.problem import Problem


def built_in(problem: Problem, unshared: float = 0.5) -> Case:
    def means(point: Point) -> Outputs:
        return {VALUE: problem.truth(point)}

    def simulate(point: Point, draws: Draws) -> Outputs:
        return {VALUE: draws.take(lambda count, rng: problem.simulate(point, count, rng))}

    about = problem.name, problem.summary, problem.study
    if problem.noise is None:
        return Case(*about, simulate, means, lambda: [problem.best])
    return surface(*about, means, {VALUE: problem.noise}, unshared=unshared, optima=lambda: [problem.best])


def _continuous(name: str, only: Sequence[str] = ()) -> Case:
    """A built-in problem with real values between its levels, on every axis or on `only` these."""
    problem = PROBLEMS[name]
    parameters = [
        axis if only and axis["name"] not in only else real(axis["name"], axis["low"], axis["high"])
        for axis in problem.study["parameters"]
    ]
    case = built_in(problem)
    study = {**case.study, "parameters": parameters}
    # Once the real values are free, a neighbour on the other axes may be the best.
    steps = [(0,) if axis.get("continuous") else (-1, 0, 1) for axis in parameters]
    starts = [
        {axis: value + step for (axis, value), step in zip(problem.best.items(), move, strict=True)}
        for move in product(*steps)
    ]
    return replace(
        case,
        name=f"{name}-real",
        summary=f"`{name}` with {' and '.join(f'`{axis}`' for axis in only) or 'every parameter'} continuous.",
        study=study,
        optima=lambda: [polished(study, case.means, start) for start in starts],
    )


def _needle(name: str, best: Point) -> Case:
    def means(point: Point) -> Outputs:
        return {VALUE: 0.5 * np.log1p(sum((point[axis] - best[axis]) ** 2 for axis in best) / 0.0005**2)}

    summary = "A funnel whose points within the tolerance span a thousandth of each range."
    study = study_of([real(axis, 0, 1) for axis in best], minimize(0.35))
    return surface(name, summary, study, means, {VALUE: 0.3}, optima=lambda: [best])


def _newsvendor() -> Case:
    def simulate(point: Point, draws: Draws) -> Outputs:
        demand = np.sqrt((1 - draws.uniform()) ** (-1 / 20) - 1)
        return {VALUE: 8 * np.minimum(demand, point["q"]) - 4 * point["q"]}

    def means(point: Point) -> Outputs:
        sales = point["q"] * hyp2f1(0.5, 20, 1.5, -(point["q"] ** 2))
        return {VALUE: 8 * sales - 4 * point["q"]}

    summary = "A newsvendor's profit under Burr demand. The noise is skewed, and vanishes at one end."
    study = study_of([real("q", 0, 1)], maximize(0.03))
    return Case("newsvendor", summary, study, simulate, means, lambda: [{"q": (2 ** (1 / 20) - 1) ** 0.5}])


def _two_stocks() -> Case:
    days, shape, holding = 5, 4, 1.0
    # Each product's scale of gamma demand, and the cost of a lost sale.
    products = {"a": (10.0, 3.0), "b": (14.0, 2.0)}

    def cost(point: Point, lost: Outputs, demand: Outputs) -> Outputs:
        left = {name: point[name] - demand[name] + lost[name] for name in products}
        costs = sum(holding * left[name] + price * lost[name] for name, (_, price) in products.items())
        return {VALUE: costs + 0.002 * (point["a"] + point["b"]) ** 2}

    def simulate(point: Point, draws: Draws) -> Outputs:
        daily = {
            name: scale * draws.exponential(days, shape).sum(axis=2) for name, (scale, _) in products.items()
        }
        lost = {name: np.maximum(daily[name] - point[name], 0).mean(axis=1) for name in products}
        return cost(point, lost, {name: daily[name].mean(axis=1) for name in products})

    def means(point: Point) -> Outputs:
        lost = {
            name: shape * scale * gammaincc(shape + 1, point[name] / scale)
            - point[name] * gammaincc(shape, point[name] / scale)
            for name, (scale, _) in products.items()
        }
        return cost(point, lost, {name: shape * scale for name, (scale, _) in products.items()})

    summary = "The daily stock of two products that share a store, simulated."
    study = study_of([whole(name, 20, 78, step=2) for name in products], minimize(1.5))
    return Case("stocks", summary, study, simulate, means)


def _two_desks() -> Case:
    customers = 200
    # Each desk's rate of arrivals, and the price of its speed.
    desks = {"a": (1.0, 2.0), "b": (0.7, 3.5)}

    def simulate(point: Point, draws: Draws) -> Outputs:
        total = 0.0
        for name, (arrivals, price) in desks.items():
            speed = point[name]
            # The first wait has the steady state's law, so every later one has too (Lindley's recursion).
            first = np.maximum(draws.exponential(1) + np.log(arrivals / speed), 0) / (speed - arrivals)
            walk = np.cumsum(
                draws.exponential(customers) / speed - draws.exponential(customers) / arrivals, axis=1
            )
            waits = walk - np.minimum(np.minimum.accumulate(walk, axis=1), -first)
            total = total + waits.mean(axis=1) + price * speed
        return {VALUE: total}

    def means(point: Point) -> Outputs:
        costs = (rate / point[n] / (point[n] - rate) + price * point[n] for n, (rate, price) in desks.items())
        return {VALUE: sum(costs)}

    summary = (
        "The speeds of two M/M/1 desks, simulated. The noise is skewed, and grows steeply as a desk slows."
    )
    study = study_of([stepped("a", 1.1, 2.55, 0.05), stepped("b", 0.8, 2.25, 0.05)], minimize(0.05))
    return Case("desks", summary, study, simulate, means)


def _careless(case: Case) -> list[Case]:
    ignored = f"`{case.name}`, with a simulator that ignores its seeds."
    batch = f"`{case.name}`, with a simulator that seeds once per batch."
    return [
        replace(case, name=f"{case.name}-ignored", summary=ignored, seeding="ignored"),
        replace(case, name=f"{case.name}-batch", summary=batch, seeding="batch"),
    ]


LATTICE = [built_in(problem) for problem in FEW_PARAMETERS]
MILLION = [built_in(PROBLEMS["griewank1000"])]
LARGE = [built_in(problem) for problem in MANY_PARAMETERS]
CONTINUOUS = [
    *map(_continuous, ["griewank", "peaks", "ripple", "edge", "plateau", "valley", "constrained"]),
    _continuous("queue", only=["speed"]),
    _continuous("hartmann4"),
    _newsvendor(),
    _needle("needle1", {"x": 0.6173}),
    _needle("needle2", {"x": 0.3137, "y": 0.7268}),
]
LARGE_CONTINUOUS = [_continuous(name) for name in ("hartmann6", "chain10", "wavy10", "tilted20")]
_STOCKS, _INVENTORY = _two_stocks(), built_in(PROBLEMS["inventory"])
SEEDED = [
    _STOCKS,
    _two_desks(),
    replace(
        built_in(PROBLEMS["hartmann4"], unshared=0.01),
        name="hartmann4-seeded",
        summary="`hartmann4`, with 99% of the noise's variance fixed by the seed.",
    ),
    _INVENTORY,
    *_careless(_STOCKS),
    *_careless(_INVENTORY),
]
