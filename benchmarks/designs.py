"""Bayes and regular designs: time, memory and quality, each beside a simpler way."""

import argparse
import resource
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.bayes.criteria import design_loss
from simtell_app.schemas.designs.bayes import BayesRequest
from simtell_app.schemas.designs.regular import RegularRequest
from simtell_app.strategies.designs import bayes_solver, regular_solver

Row = tuple[str, ...]
Case = Callable[[], Row]


def _bayes(family: str, theta: float, **fields: Any) -> BayesRequest:
    return BayesRequest.model_validate(
        {"kind": "bayes", "kernel": {"family": family, "theta": [theta]}, **fields}
    )


def _cube(dimension: int, levels: int | None = None) -> dict[str, Any]:
    return {"low": [-1] * dimension, "high": [1] * dimension, "size": levels and [levels] * dimension}


def _timed(solve: Callable[[Any], Any], request: Any) -> tuple[Any, str]:
    started = time.process_time()
    return solve(request), f"{time.process_time() - started:.1f} s"


def eleven_runs(family: str, seeds: int) -> Row:
    fields = {"space": _cube(2), "criterion": "D", "runs": 11, "noise": 0.1, "mean_variance": 0.1}
    solved = [_timed(bayes_solver.solve, _bayes(family, 1, seed=seed, **fields)) for seed in range(seeds)]
    kernel = bayes_solver.problem_of(_bayes(family, 1, **fields)).kernel

    def loss(flat: Floats) -> float:
        return -np.linalg.slogdet(
            0.1 + kernel.matrix(flat.reshape(11, 2), flat.reshape(11, 2)) + 0.1 * np.eye(11)
        )[1]

    def from_random_starts(starts: Floats) -> float:
        return -min(minimize(loss, start, method="L-BFGS-B", bounds=[(-1, 1)] * 22).fun for start in starts)

    plain, plain_time = _timed(from_random_starts, np.random.default_rng(0).uniform(-1, 1, (40, 22)))
    worst, slowest = min(result.value for result, _ in solved), max(seconds for _, seconds in solved)
    return family, f"{worst:.6f}", slowest, f"{plain:.6f}", plain_time


def hundred_runs(family: str, criterion: str, candidates: int) -> Row:
    sites = np.random.default_rng(0).random((candidates, 5))
    request = _bayes(family, 2, space={"points": sites.tolist()}, criterion=criterion, runs=100, noise=0.1)
    result, seconds = _timed(bayes_solver.solve, request)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    problem, region = bayes_solver.problem_of(request), bayes_solver.region_of(request)
    hypercubes = (qmc.LatinHypercube(5, rng=seed).random(100) for seed in range(20))
    rival = problem.value(min(design_loss(problem, region, points, np.ones(100)) for points in hypercubes))
    return family, criterion, f"{result.value:.4f}", f"{rival:.4f}", seconds, f"{megabytes:.0f} MB"


def measure(family: str, criterion: str, dimension: int, levels: int | None) -> Row:
    request = _bayes(family, 1, space=_cube(dimension, levels), criterion=criterion, form="measure", runs=2)
    result, seconds = _timed(bayes_solver.solve, request)
    space = "box" if levels is None else "×".join([str(levels)] * dimension)
    return (
        family,
        space,
        criterion,
        f"{result.value:.6f}",
        f"{result.gap:.0e}",
        f"{len(result.points):,}",
        seconds,
    )


def regular(purpose: str, order: int, derivatives: bool, intervals: int) -> Row:
    process = {
        "order": order,
        "intensity": {"polynomial": [1, 0, 20]},
        "drift": [{"polynomial": [1, 1]}] * order,
    }
    stated = {
        "quadrature": {"weight": {"polynomial": [0, 0, 1]}},
        "regression": {"trend": {"polynomial": [1] * 11}},
    }
    fields = {"purpose": purpose, "process": process, "derivatives": derivatives, **stated.get(purpose, {})}

    def solved(intervals: int, refine: bool) -> tuple[Any, str]:
        request = RegularRequest.model_validate(
            {"kind": "regular", "intervals": intervals, "refine": refine, **fields}
        )
        return _timed(regular_solver.solve, request)

    small = [solved(10, refine)[0] for refine in (False, True)]
    gains = [f"{result.uniform_value / result.value:.3g}" for result in small]
    return (
        purpose,
        str(order),
        "yes" if derivatives else "no",
        *gains,
        solved(intervals, False)[1],
        solved(intervals, True)[1],
    )


def _tables(quick: bool) -> Iterator[tuple[str, Row, list[Case]]]:
    yield (
        "eleven",
        ("Kernel", "Worst log det C", "Longest time", "40 starts of L-BFGS-B", "Their time"),
        [partial(eleven_runs, family, 1 if quick else 5) for family in ("gaussian", "exponential")],
    )
    families = ("gaussian",) if quick else ("gaussian", "matern52")
    yield (
        "hundred",
        ("Kernel", "Criterion", "Value", "Best of 20 Latin hypercubes", "Time", "Peak memory"),
        [partial(hundred_runs, family, c, 1_000 if quick else 10_000) for family in families for c in "DAG"],
    )
    spaces = (
        [("gaussian", 2, 21)]
        if quick
        else [("gaussian", 2, None), ("gaussian", 2, 100), ("exponential", 2, 41)]
    )
    yield (
        "measures",
        ("Kernel", "Space", "Criterion", "Value", "Gap", "Points", "Time"),
        [
            partial(measure, family, c, dimension, levels)
            for family, dimension, levels in spaces
            for c in "DAG"
        ],
    )
    yield (
        "regular",
        ("Purpose", "Order", "Derivatives", "Gain", "Gain, refined", "Time", "Time, refined"),
        [
            partial(regular, purpose, order, derivatives, 500 if quick else 10_000)
            for purpose in ("quadrature", "regression", "reconstruction")
            for order, derivatives in ((1, True), (4, True), (4, False))
        ],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="smaller problems")
    parser.add_argument("--only", choices=[name for name, _, _ in _tables(quick=True)], help="one table")
    options = parser.parse_args()
    # A fresh process for each row, so that its peak memory is its own.
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for name, header, cases in _tables(options.quick):
            if options.only in (None, name):
                print("\n|", " | ".join(header), "|\n|" + " --- |" * len(header))
                for case in cases:
                    print("|", " | ".join(pool.submit(case).result()), "|", flush=True)


if __name__ == "__main__":
    main()
