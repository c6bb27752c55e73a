"""GMIA and MR-GMIA against dense algebra and the published figures: python -m benchmarks.gmia [PART] [--quick]."""

import argparse
import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar
from unittest.mock import patch

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from benchmarks.local_study import LocalStudy
from benchmarks.optimizer.ours import simulator_of
from benchmarks.optimizer.report import table
from simtell_app.numerics.gmrf.costs import Engine, cheaper_engine, factor_entries, largest_factor
from simtell_app.numerics.gmrf.graph import LatticeGraph, Neighbourhood
from simtell_app.numerics.gmrf.library import factorization_library
from simtell_app.numerics.gmrf.posterior import differences, expected_improvement
from simtell_app.numerics.gmrf.sparse_posterior import FirstOrderField, PrecisionPosterior
from simtell_app.problems.catalog import PROBLEMS

Result = TypeVar("Result")


def timed(action: Callable[[], Result]) -> tuple[Result, float]:
    started = time.process_time()
    return action(), time.process_time() - started


def progress(message: str) -> None:
    print(f"  {message}", file=sys.stderr, flush=True)


@contextmanager
def using(library: str) -> Iterator[None]:
    with patch.dict(os.environ, SIMTELL_FACTORIZATION=library):
        yield


def libraries() -> list[str]:
    return list(dict.fromkeys([factorization_library(), "superlu"]))


def dense_errors(study: LocalStudy) -> tuple[float, list[float]]:
    """The seconds that LAPACK takes to factor and invert Q̄, and our largest errors in M, V and the largest CEI."""
    data, verdict = study.planner.data, study.assess()
    (scale, *weights), prior_mean = verdict.model["theta"], verdict.model["mean"]
    graph = LatticeGraph(study.planner.codec.space.shape, "axis")
    nodes, precisions = graph.nodes(data.points), data.n * (data.n - 1) / data.squares
    matrix = (scale * graph.precision(np.array(weights))).toarray(order="F")
    matrix[nodes, nodes] += precisions
    upper, seconds = timed(lambda: dpotri(dpotrf(matrix, overwrite_a=True)[0], overwrite_c=True)[0])
    columns = upper[:, nodes] + upper[nodes].T
    columns[nodes, np.arange(len(nodes))] /= 2
    mean, best = prior_mean + columns @ (precisions * (data.mean - prior_mean)), int(data.mean.argmin())
    cei = expected_improvement(*differences(mean, upper.diagonal(), columns[:, best], nodes[best]))
    ours = study.planner.predict(study.situation(), graph.codes(np.arange(graph.size)).astype(float))
    assert verdict.assurance is not None
    gaps = [ours.mean - mean, ours.std**2 - upper.diagonal(), verdict.assurance.max_cei - cei.max()]
    return seconds, [float(np.abs(gap).max()) for gap in gaps]


def iteration(quick: bool) -> str:
    """A whole plan (update, CEI at every point, verdict) on `inventory`, beside the paper's dense step."""
    problem, levels, iterations = PROBLEMS["inventory"], 50 if quick else 100, 2100
    definition = {
        **problem.study,
        "parameters": [{**parameter, "high": levels} for parameter in problem.study["parameters"]],
        "goal": {"kind": "minimize", "method": "gmia"},
        "budget": 200 + 20 * iterations,
    }
    rows = []
    for library in libraries():
        progress(f"{iterations:,} iterations on {library}, then one dense inverse")
        with using(library):
            study = LocalStudy(definition).run(simulator_of(problem))
            dense, errors = dense_errors(study)
        plans = 1000 * np.array(study.planning_seconds[2:])
        times = [f"{part.mean():.2f}" for part in (plans, plans[100:300], plans[1900:2100])]
        speed = [f"{dense:.1f}", f"{1000 * dense / plans.mean():,.0f}"]
        rows.append([library, *times, *speed, *(f"{error:.0e}" for error in errors)])
    header = ["Library", "Iteration (ms)", "Near 200", "Near 2,000", "Dense (s)", "Ratio"]
    return table([*header, "Error in M", "In V", "In largest CEI"], rows)


def _runs(name: str, goal: Mapping[str, Any], seeds: int) -> list[object]:
    problem, results = PROBLEMS[name], []
    for seed in range(seeds):
        study = LocalStudy({**problem.study, "seed": seed, "goal": {**problem.study["goal"], **goal}})
        study.run(simulator_of(problem))
        assert study.stop == "tolerance_met"
        assert study.best is not None
        effort = [len(study.planning_seconds) - 2, len(study.planner.data), study.replications_used]
        distance = problem.truth(study.best) - problem.optimum
        results.append([*effort, distance, sum(study.planning_seconds)])
        progress(f"{name}, seed {seed}: {effort[1]:,} points, {effort[2]:,} replications, {distance:.2g} off")
    *efforts, distances, seconds = np.array(results).T
    wrong = np.count_nonzero(distances > problem.study["goal"]["tolerance"])
    cells = [f"{effort.mean():,.0f} ({np.median(effort):,.0f})" for effort in efforts]
    return [
        f"`{name}`",
        seeds,
        *cells,
        f"{distances.mean():.2g}",
        f"{distances.max():.2g}",
        wrong,
        f"{seconds.mean():.1f}",
    ]


_RUN_HEADER = [
    "Problem",
    "Runs",
    "Iterations",
    "Points",
    "Replications",
    "Distance",
    "Worst",
    "Wrong",
    "Planning (s)",
]


def inventory(quick: bool) -> str:
    """Means (medians) of GMIA runs to their stop, from 20 initial points."""
    return table(
        _RUN_HEADER, [_runs("inventory", {"method": "gmia", "initial_points": 20}, 2 if quick else 20)]
    )


def regions(quick: bool) -> str:
    """Means (medians) of MR-GMIA runs to their stop, from 10 points in each of 5 regions of 20 × 20."""
    cases = [("griewank", 50), ("inventory", 50), ("griewank1000", 3)]
    goal = {"method": "mr-gmia", "initial_regions": 5, "initial_points": 10, "region_size": [20, 20]}
    rows = [_runs(name, goal, 1 if quick else seeds) for name, seeds in cases[: 2 if quick else 3]]
    return table(_RUN_HEADER, rows)


def variances(quick: bool) -> str:
    """Selected inversion beside the numeric factorisation alone, on the corner of a box; the best of three."""
    cases: list[tuple[tuple[int, ...], Neighbourhood]] = [
        ((450, 450), "axis"),
        ((450, 450), "king"),
        ((84,) * 3, "axis"),
    ]
    rows = []
    for library in libraries():
        for full_shape, neighbourhood in cases if library == "cholmod" else cases[:1]:
            shape = tuple(levels // 3 for levels in full_shape) if quick else full_shape
            graph = LatticeGraph(
                shape, neighbourhood, np.flatnonzero(np.indices(shape).sum(axis=0) < shape[0])
            )
            progress(f"{graph.size:,} points on {library}")
            matrix = graph.precision(np.full(len(shape), 0.35 / len(shape)))
            times = []
            with using(library):
                for _ in range(3):
                    graph = LatticeGraph(shape, neighbourhood, graph.points)
                    factor, factoring = timed(partial(graph.analysis.factor, matrix))
                    times.append([factoring, timed(factor.inverse_diagonal)[1]])
            factoring, inverting = np.min(times, axis=0)
            sizes = [library, len(shape), neighbourhood, f"{graph.size:,}"]
            rows.append([*sizes, f"{factoring:.2f}", f"{inverting:.2f}", f"{inverting / factoring:.1f}"])
    header = [
        "Library",
        "Parameters",
        "Neighbourhood",
        "Points",
        "Factorisation (s)",
        "All variances (s)",
        "Ratio",
    ]
    return table(header, rows)


def engines(quick: bool) -> str:
    """Each engine's start from 30 observed points, and its time to take in one more."""
    shapes = [(100, 100), (10,) * 4, (30,) * 3, (20,) * 4, (10,) * 6, (1000, 1000)]
    both: tuple[Engine, ...] = ("sparse", "spectral")
    rows = []
    for shape in shapes[: 2 if quick else None]:
        progress(f"a box of {shape}")
        graph = LatticeGraph(shape, "axis")
        field = FirstOrderField(1.0, (0.5 / len(shape),) * len(shape), 0.0)
        nodes, ones = np.random.default_rng(0).choice(graph.size, 50, replace=False), np.ones(50)
        row: list[object] = ["×".join(map(str, shape))]
        for engine in both:
            if engine == "sparse" and factor_entries(shape, "axis", graph.size) > largest_factor():
                row += ["too large", ""]
                continue
            posterior, start = timed(
                partial(PrecisionPosterior, graph, field, nodes[:30], ones[:30], ones[:30], engine=engine)
            )
            steps = timed(partial(posterior.observe, nodes[30:], ones[30:], ones[30:]))[1]
            row += [f"{start:.2f}", f"{1000 * steps / 20:.1f}"]
        rows.append([*row, cheaper_engine(graph, 30)])
    return table(
        ["Box", "Sparse: start (s)", "Step (ms)", "Spectral: start (s)", "Step (ms)", "Chosen"], rows
    )


def main() -> None:
    parts = {part.__name__: part for part in (iteration, inventory, regions, variances, engines)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=list(parts), help="all of them if left out")
    parser.add_argument("--quick", action="store_true", help="smaller sizes and fewer runs")
    options = parser.parse_args()
    for name in [options.part] if options.part else parts:
        print(f"\n{name}: {parts[name].__doc__}\n", flush=True)
        print(parts[name](options.quick), flush=True)


if __name__ == "__main__":
    main()
