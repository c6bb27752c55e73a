"""Two-stage sampling against even spacing with as many points: errors, and their coverage."""

import argparse
import math
import time
from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from benchmarks.local_study import LocalStudy
from benchmarks.rough_paths import PROCESSES, Path, Process
from simtell_app.numerics.arrays import Floats

_Z = 1.959964


def run_study(kind: str, budget: int, function: Callable[[Floats], Floats]) -> LocalStudy:
    """A study on [0, 1] with the defaults, each stage evaluated at once."""
    parameter = {"name": "x", "type": "float", "low": 0, "high": 1}
    study = LocalStudy({"parameters": [parameter], "goal": {"kind": kind}, "budget": budget})
    while trials := study.ask(budget):
        for trial, value in zip(
            trials, function(np.array([trial.point[0] for trial in trials])), strict=True
        ):
            study.tell(trial, [value])
    return study


def _coverage(stated: Floats | float, bias: Floats | float, variance: Floats | float) -> Floats:
    """The chance that a normal error lies within the 95% interval of the `stated` standard deviation."""
    std = np.sqrt(variance) + 1e-300
    return ndtr((_Z * stated - bias) / std) - ndtr((-_Z * stated - bias) / std)


def compare(process: Process, kind: str, budget: int, paths: int) -> tuple[float, float, float]:
    """The root mean squared error of even spacing over the study's, its standard error, and the coverage."""
    ours, even, covered = [], [], []
    for seed in range(paths):
        rng = np.random.default_rng([budget, seed])
        path = Path(process, rng)
        study = run_study(kind, budget, path)
        errors = path.errors(np.sort(study.planner.data.points[:, 0]))
        baseline = Path(process, rng).errors(np.linspace(0, 1, budget))
        if study.verdict.estimate is not None:
            ours.append(errors.squared_integral)
            even.append(baseline.squared_integral)
            covered.append(
                _coverage(study.verdict.estimate.std, errors.integral_bias, errors.integral_variance)
            )
        else:
            ours.append(errors.squared_l2)
            even.append(baseline.squared_l2)
            stated = study.planner.predict(study.situation(), errors.t[:, None]).std
            covered.append(_coverage(stated, errors.bias, errors.variance) @ errors.dt)
    ratio = math.sqrt(np.mean(even) / np.mean(ours))
    spread = math.hypot(np.std(ours) / np.mean(ours), np.std(even) / np.mean(even))
    return ratio, ratio * spread / 2 / math.sqrt(paths), float(np.mean(covered))


def best_ratio(process: Process, exponent: float) -> float:
    """The ratio's limit, were the roughness α known: (∫α²)^(1/2) / (∫α^λ)^(1/λ)."""
    t = np.linspace(0, 1, 100_001)
    alpha = process.scale(t) * np.sqrt(np.abs(np.gradient(process.clock(t), t)))
    return float(np.sqrt(np.mean(alpha**2)) / np.mean(alpha**exponent) ** (1 / exponent))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the paths")
    share = 10 if parser.parse_args().quick else 1
    cases = [("paper", 50, 400), ("paper", 200, 400), ("paper", 1_000, 200), ("paper", 10_000, 40)]
    cases += [
        (name, budget, 50_000 // (budget + 50)) for name in list(PROCESSES)[1:] for budget in (200, 1_000)
    ]
    print("| Process | Points | Paths | L2 ratio | Limit | Coverage | Integral ratio | Limit | Coverage |")
    print("| --- " * 9 + "|")
    for name, budget, paths in cases:
        cells = [name, f"{budget:,}", str(paths // share)]
        for kind, exponent in (("reconstruct", 1.0), ("integrate", 2 / 3)):
            ratio, error, coverage = compare(PROCESSES[name], kind, budget, paths // share)
            cells += [
                f"{ratio:.3f} ± {error:.3f}",
                f"{best_ratio(PROCESSES[name], exponent):.2f}",
                f"{coverage:.1%}",
            ]
        print("| " + " | ".join(cells) + " |", flush=True)
    print(f"CPU time: {time.process_time():.0f} s")


if __name__ == "__main__":
    main()
