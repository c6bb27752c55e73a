"""The error and the coverage of a `metamodel` study, beside an even split of the same budget.

python -m benchmarks.metamodel.studies --seeds 15
"""

import argparse
import itertools
import sys
import time
from collections.abc import Sequence

import numpy as np
from scipy.stats import qmc

from benchmarks.local_study import LocalStudy
from benchmarks.metamodel.responses import RESPONSES, Response
from simtell_app.numerics.arrays import Floats
from simtell_app.schemas.parameters import Point


def as_points(rows: Floats) -> list[Point]:
    return [{f"x{axis}": value for axis, value in enumerate(row)} for row in rows.tolist()]


def adaptive(response: Response, budget: int, seed: int, in_flight: int) -> LocalStudy:
    study = LocalStudy(
        {"parameters": response.parameters, "goal": {"kind": "metamodel"}, "budget": budget, "seed": seed}
    )
    return study.run(
        lambda point, trial, rng: response.simulate(np.array(list(point.values())), trial.replications, rng),
        in_flight=in_flight,
    )


def even(response: Response, budget: int, seed: int, sites: int) -> LocalStudy:
    """The same model, told equal replications on a grid, or past two dimensions on a Latin hypercube."""
    rng, dimension = np.random.default_rng([seed, sites]), len(response.low)
    if dimension <= 2:
        unit = np.array(
            list(itertools.product(np.linspace(0, 1, round(sites ** (1 / dimension))), repeat=dimension))
        )
    else:
        unit = qmc.LatinHypercube(dimension, rng=rng).random(sites)
    study = LocalStudy({"parameters": response.parameters, "goal": {"kind": "metamodel"}})
    rows = response.scaled(unit)
    for row, point in zip(rows, as_points(rows), strict=True):
        study.warm_start(point, response.simulate(row, round(budget / len(rows)), rng))
    return study


def score(study: LocalStudy, response: Response) -> tuple[float, float, float]:
    """The mean squared error, the coverage of the predictions, and whether the average's interval covers."""
    rows = response.scaled(qmc.Sobol(len(response.low), rng=0).random(2**16))
    truth = response.truth(rows)
    predictions, estimate = study.predict(as_points(rows[:1024])), study.assess().estimate
    assert estimate is not None
    errors = predictions.mean - truth[:1024]
    covered = (predictions.low <= truth[:1024]) & (truth[:1024] <= predictions.high)
    return (
        float(np.mean(errors**2)),
        float(covered.mean()),
        abs(estimate.value - truth.mean()) <= 1.96 * estimate.std,
    )


def compare(name: str, budget: int, seeds: Sequence[int], even_sites: Sequence[int], in_flight: int) -> None:
    response = RESPONSES[name]
    for sites in (0, *even_sites):
        scores, points, started = [], [], time.process_time()
        for seed in seeds:
            print(f"{name}: seed {seed}", end="\r", file=sys.stderr)
            study = (
                even(response, budget, seed, sites) if sites else adaptive(response, budget, seed, in_flight)
            )
            scores.append(score(study, response))
            points.append(len(study.planner.data))
        error, coverage, average_covered = np.mean(scores, axis=0)
        uncertainty = np.std(scores, axis=0)[0] / (2 * np.sqrt(error * len(seeds)))
        print(
            f"| {name} | {'even' if sites else 'study'} | {np.median(points):.0f} "
            f"| {np.sqrt(error):.3g} ± {uncertainty:.2g} | {coverage:.1%} | {average_covered:.0%} "
            f"| {(time.process_time() - started) / len(seeds):.1f} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--problems", nargs="+", choices=list(RESPONSES), default=["queue", "branin", "ripples"]
    )
    parser.add_argument("--seeds", type=int, default=15)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--budget", type=int, default=10_000)
    parser.add_argument("--even-sites", type=int, nargs="*", default=[25, 100, 400])
    parser.add_argument("--in-flight", type=int, default=1)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    print(
        "| Problem | Effort | Points | RMSE | Coverage | Average covered | CPU s a run |\n"
        + "| --- " * 7
        + "|"
    )
    for name in options.problems:
        compare(name, options.budget, seeds, options.even_sites, options.in_flight)


if __name__ == "__main__":
    main()
