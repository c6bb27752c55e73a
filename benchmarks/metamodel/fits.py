"""Kriging beside hetGPy and scikit-learn on the same data, and its speed on a large data set.

python -m benchmarks.metamodel.fits peers --seeds 10    # needs benchmarks/requirements.txt
python -m benchmarks.metamodel.fits large
"""

import argparse
import contextlib
import io
import sys
import time
import warnings
from collections.abc import Callable, Sequence

import numpy as np
from scipy.stats import norm, qmc

from benchmarks.local_study import LocalStudy
from benchmarks.metamodel.responses import RESPONSES
from benchmarks.metamodel.studies import as_points
from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.metamodel.estimation import PooledOutputs
from simtell_app.numerics.metamodel.surface import Surface

# Points to the mean, its variance, and the variance of one output's noise.
Predictor = Callable[[Floats], tuple[Floats, Floats, Floats]]
# Each site's replications.
Outputs = Floats | Sequence[Floats]

# (problem, sites, replications)
CASES = [
    ("queue", 30, 10),
    ("queue", 200, 1),
    ("branin", 60, 10),
    ("branin", 300, 1),
    ("kink", 100, 10),
    ("ripples", 150, 5),
    ("friedman", 200, 10),
    ("arm", 300, 10),
]


def _pooled(outputs: Outputs) -> Floats:
    """(3, n): the sites' means, sums of squared deviations and counts."""
    return np.array([(row.mean(), row.var() * len(row), len(row)) for row in outputs]).T


def fit_simtell(sites: Floats, outputs: Outputs) -> Predictor:
    means, squares, counts = _pooled(outputs)
    surface = Surface(PooledOutputs(sites, means, squares, counts, counts))
    surface.predict(sites[:1])

    def predict(points: Floats) -> tuple[Floats, Floats, Floats]:
        prediction = surface.predict(points)
        return prediction.mean, prediction.std**2, surface.noise_std(points) ** 2

    return predict


def fit_hetgpy(sites: Floats, outputs: Outputs, family: str) -> Predictor:
    from hetgpy import hetGP

    model = hetGP()
    with contextlib.redirect_stdout(io.StringIO()):
        model.mle(np.repeat(sites, list(map(len, outputs)), axis=0), np.concatenate(outputs), covtype=family)

    def predict(points: Floats) -> tuple[Floats, Floats, Floats]:
        prediction = model.predict(points)
        return prediction["mean"], prediction["sd2"], prediction["nugs"]

    return predict


def fit_sklearn(sites: Floats, outputs: Outputs, smoothness: float) -> Predictor:
    """On the site means, with their sample variances as the noise, or a fitted noise for single outputs."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    means, squares, counts = _pooled(outputs)
    replicated, variances = counts.min() > 1, squares / np.maximum(counts - 1, 1)
    kernel = kernels.ConstantKernel() * kernels.Matern(np.ones(sites.shape[1]), nu=smoothness)
    alpha = variances / counts / means.var() if replicated else 1e-10
    model = GaussianProcessRegressor(
        kernel if replicated else kernel + kernels.WhiteKernel(),
        alpha=alpha,
        normalize_y=True,
        n_restarts_optimizer=2,
        random_state=0,
    ).fit(sites, means)
    white = 0.0 if replicated else model.kernel_.k2.noise_level * means.var()
    noise = white or variances.mean()

    def predict(points: Floats) -> tuple[Floats, Floats, Floats]:
        mean, std = model.predict(points, return_std=True)
        return mean, std**2 - white, np.full(len(points), noise)

    return predict


FITTERS: dict[str, Callable[[Floats, Outputs], Predictor]] = {
    "Simtell": fit_simtell,
    "hetGPy Gaussian": lambda sites, outputs: fit_hetgpy(sites, outputs, "Gaussian"),
    "hetGPy Matérn": lambda sites, outputs: fit_hetgpy(sites, outputs, "Matern5_2"),
    "scikit-learn RBF": lambda sites, outputs: fit_sklearn(sites, outputs, np.inf),
    "scikit-learn Matérn": lambda sites, outputs: fit_sklearn(sites, outputs, 2.5),
}


def simulated(name: str, count: int, replications: int, seed: int) -> tuple[Floats, Floats]:
    """Sites of a Latin hypercube in the unit box, and their outputs."""
    response, rng = RESPONSES[name], np.random.default_rng(seed)
    unit = qmc.LatinHypercube(len(response.low), rng=rng).random(count)
    return unit, np.array([response.simulate(row, replications, rng) for row in response.scaled(unit)])


def measure(fitter: str, case: tuple[str, int, int], seed: int) -> list[float]:
    """The squared error, the log scores of the true mean and of new outputs, the coverage and the fit's seconds."""
    sites, outputs = simulated(*case, seed)
    held_out, fresh = simulated(case[0], 1_000, 1, seed + 10**6)
    truth = RESPONSES[case[0]].truth(RESPONSES[case[0]].scaled(held_out))
    started = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        predict = FITTERS[fitter](sites, outputs)
        seconds = time.process_time() - started
        mean, variance, noise = predict(held_out)
    std = np.sqrt(np.maximum(variance, 1e-12))
    return [
        np.mean((mean - truth) ** 2),
        norm.logpdf(truth, mean, std).mean(),
        norm.logpdf(fresh[:, 0], mean, np.sqrt(std**2 + noise)).mean(),
        np.mean(np.abs(mean - truth) <= 1.96 * std),
        seconds,
    ]


def peers(seeds: range, fitters: list[str]) -> None:
    print(
        "| Data | Fitted by | RMSE | Log score, mean | Log score, output | Coverage | Fit, s |\n"
        + "| --- " * 7
        + "|"
    )
    for fitter in fitters:
        measure(fitter, CASES[0], 0)  # Imports and compilation are not timed.
    for case in CASES:
        for fitter in fitters:
            print(f"{case[0]}: {fitter}", end="\r", file=sys.stderr)
            error, of_mean, of_output, coverage, seconds = np.mean(
                [measure(fitter, case, seed) for seed in seeds], axis=0
            )
            print(
                f"| {case[0]} {case[1]} × {case[2]} | {fitter} | {np.sqrt(error):.4g} | {of_mean:.2f} "
                f"| {of_output:.3f} | {coverage:.0%} | {seconds:.2f} |",
                flush=True,
            )


def large(name: str, sites: int, replications: int, seed: int) -> None:
    """Through a study, so the times include its diagnostics and the translation of points."""
    response = RESPONSES[name]
    unit, outputs = simulated(name, sites, replications, seed)
    study = LocalStudy({"parameters": response.parameters, "goal": {"kind": "metamodel"}})
    for point, values in zip(as_points(unit), outputs, strict=True):
        study.warm_start(point, values)
    started = time.process_time()
    family = study.assess().model["kernel"]["family"]
    fitting = time.process_time() - started
    held_out = np.random.default_rng(seed + 10**6).random((10_000, unit.shape[1]))
    points, seconds = as_points(held_out), []
    for _ in range(3):
        started = time.process_time()
        predictions = study.predict(points)
        seconds.append(time.process_time() - started)
    errors = predictions.mean - response.truth(held_out)
    print(
        f"| {name} {sites:,} × {replications} | {family} | {fitting:.1f} | {np.median(seconds):.2f} "
        f"| {np.sqrt(np.mean(errors**2)):.4f} | {np.mean(np.abs(errors) <= 1.96 * predictions.std):.1%} |",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["peers", "large"])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--fitters", nargs="+", choices=list(FITTERS), default=list(FITTERS))
    parser.add_argument("--sites", type=int, default=2_000)
    parser.add_argument("--replications", type=int, default=10)
    options = parser.parse_args()
    if options.part == "peers":
        peers(range(options.first_seed, options.first_seed + options.seeds), options.fitters)
    else:
        print("| Data | Family | Fit, s | 10,000 predictions, s | RMSE | Coverage |\n" + "| --- " * 6 + "|")
        for name in ("arm", "crease"):
            large(name, options.sites, options.replications, options.first_seed)


if __name__ == "__main__":
    main()
