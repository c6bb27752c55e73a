"""`auto` on lattices of a million points or more. Times are the process's, on one thread."""

import math
import time
import timeit
import tracemalloc
from argparse import ArgumentParser
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr

from benchmarks.local_study import LocalStudy
from benchmarks.optimizer.ours import simulator_of
from benchmarks.optimizer.report import table
from benchmarks.optimizer.timing import in_new_process, milliseconds, peak_megabytes
from simtell_app.problems.problem import Problem
from simtell_app.problems.surfaces import GRIEWANK_1000, griewank, numbered

Row = list[str]

SHAPES = {
    "2,000,000": (2_000_000,),
    "1,415²": (1415,) * 2,
    "126³": (126,) * 3,
    "38⁴": (38,) * 4,
    "11⁴ × 12²": (11,) * 4 + (12,) * 2,
    "5⁹": (5,) * 9,
}
BINARY = "2²¹"
MIXED = "8 categories × 500 log levels × 500"
_CUT_OFF_TRIALS = 3000


def _noisy(
    name: str,
    parameters: Sequence[Mapping[str, Any]],
    truth: Callable[[Mapping[str, Any]], float],
    best: Mapping[str, Any],
) -> Problem:
    study = {"parameters": parameters, "goal": {"kind": "minimize", "tolerance": 0.3}, "replications": 10}
    return Problem(
        name, "", study, lambda point, count, rng: rng.normal(truth(point), 0.5, count), truth, best
    )


def _tilted_bowl(name: str) -> Problem:
    """A quadratic that ties each axis to the next, around a random point."""
    shape = (2,) * 21 if name == BINARY else SHAPES[name]
    levels = np.array(shape)
    centre = np.random.default_rng(0).integers(levels)

    def truth(point: Mapping[str, Any]) -> float:
        offsets = (np.array(list(point.values())) - centre) / levels
        return float(10 * np.sum(offsets**2) + 5 * np.sum(np.diff(offsets) ** 2))

    names = numbered(len(levels))
    axes = [{"name": x, "type": "int", "low": 0, "high": n - 1} for x, n in zip(names, shape, strict=True)]
    return _noisy(name, axes, truth, dict(zip(names, centre, strict=True)))


def _mixed() -> Problem:
    """Each category has a level and a best rate of its own."""
    kinds = dict(
        zip(
            "abcdefgh",
            zip((2, 1, 3, 0.6, 4, 0, 2, 1), (-1, -4, -2, -1, -3, -5, 0, -3), strict=True),
            strict=True,
        )
    )

    def truth(point: Mapping[str, Any]) -> float:
        level, exponent = kinds[point["kind"]]
        return level + 0.3 * (math.log10(point["rate"]) - exponent) ** 2 + ((point["size"] - 140) / 150) ** 2

    parameters: list[dict[str, Any]] = [
        {"name": "kind", "type": "categorical", "values": list(kinds)},
        {"name": "rate", "type": "float", "low": 1e-5, "high": 1, "log": True, "levels": 500},
        {"name": "size", "type": "int", "low": 1, "high": 500},
    ]
    return _noisy(MIXED, parameters, truth, {"kind": "f", "rate": 1e-5, "size": 140})


def run_to_stop(name: str, seed: int) -> Row:
    problem = (
        GRIEWANK_1000 if name == GRIEWANK_1000.name else _mixed() if name == MIXED else _tilted_bowl(name)
    )
    started = time.process_time()
    study = LocalStudy({**problem.study, "seed": seed})
    study.run(simulator_of(problem), until=lambda study: len(study.asked) >= _CUT_OFF_TRIALS)
    assert study.best is not None and study.verdict.assurance is not None
    distance = (problem.truth(study.best) - problem.optimum) / problem.study["goal"]["tolerance"]
    return [
        name,
        str(seed),
        f"{study.stop}, {study.verdict.assurance.scope}",
        f"{distance:.2f}",
        f"{len(study.planner.data):,}",
        f"{study.replications_used:,}",
        f"{time.process_time() - started:.1f} s",
        f"{max(study.planning_seconds):.1f} s",
        peak_megabytes(),
    ]


def _cei_pass_seconds(size: int) -> float:
    """One plain pass over stored means, variances and covariances: the least that GMIA does per iteration."""
    mean, variance, column = np.random.default_rng(0).random((3, size)) + np.c_[[0, 2, 0]]

    def best_improvement() -> None:
        gain, spread = mean[0] - mean, np.sqrt(variance[0] + variance - 2 * column)
        score = gain / spread
        np.argmax(gain * ndtr(score) + spread * np.exp(-0.5 * score**2) / math.sqrt(2 * math.pi))

    return float(np.median(timeit.repeat(best_improvement, timer=time.process_time, number=1, repeat=9)))


def growth(levels: int, seed: int) -> Row:
    """A whole study is timed, and then run again to trace its memory."""
    problem = griewank("griewank", levels)
    study = LocalStudy({**problem.study, "seed": seed}).run(simulator_of(problem))
    per_trial, cei = sum(study.planning_seconds) / len(study.asked), _cei_pass_seconds(levels**2)
    tracemalloc.start()
    LocalStudy({**problem.study, "seed": seed}).run(simulator_of(problem))
    return [
        f"{levels**2:,}",
        str(len(study.asked)),
        f"{sum(study.planning_seconds):.1f} s",
        milliseconds(per_trial),
        milliseconds(cei),
        f"{per_trial / cei:.2f}",
        f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB",
    ]


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parts = ["griewank", "growth", "shapes", "binary"]
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--seeds", type=int, default=3, help="runs of griewank")
    parser.add_argument("--first-seed", type=int, default=1000)
    options = parser.parse_args()
    seed = options.first_seed
    stop = ["Space", "Seed", "Stop, scope", "Distance in tolerances", "Points", "Replications", "Time"]
    stop += ["Slowest plan", "Peak memory"]
    tables: dict[str, tuple[Row, Callable[[Any, int], Row], list[tuple[object, int]]]] = {
        "griewank": (stop, run_to_stop, [(GRIEWANK_1000.name, seed + i) for i in range(options.seeds)]),
        "growth": (
            ["Points", "Trials", "Planning", "Per trial", "One CEI pass", "Ratio", "Peak allocation"],
            growth,
            [(levels, seed) for levels in (100, 316, 1000)],
        ),
        "shapes": (stop, run_to_stop, [(name, seed) for name in (*SHAPES, MIXED)]),
        "binary": (stop, run_to_stop, [(BINARY, seed)]),
    }
    for part in options.parts:
        header, measure, cases = tables[part]
        print(table(header, []))
        for case in cases:
            print(f"| {' | '.join(in_new_process(measure, *case))} |", flush=True)
        print()


if __name__ == "__main__":
    main()
