"""Small studies whose parameters are the integers x0, x1, ..."""

import numpy as np

from benchmarks.local_study import LocalStudy


def study_of(*levels, tolerance=0.3, goal=None, **fields):
    parameters = [
        {"name": f"x{axis}", "type": "int", "low": 0, "high": n - 1} for axis, n in enumerate(levels)
    ]
    goal = {"kind": "minimize", "tolerance": tolerance, **(goal or {})}
    return LocalStudy({"parameters": parameters, "goal": goal, **fields})


def reals(tolerance=None, *, goal=None, ranges=None, **fields):
    """A study of continuous parameters with adaptive batches. `ranges` is by name, and by default x and y in 0..1."""
    parameters = [
        {"name": name, "type": "float", "low": low, "high": high, "continuous": True}
        for name, (low, high) in (ranges or {"x": (0, 1), "y": (0, 1)}).items()
    ]
    goal = {"kind": "minimize", **({"tolerance": tolerance} if tolerance else {}), **(goal or {})}
    return LocalStudy({"parameters": parameters, "goal": goal, "max_replications": 50, **fields})


def several(means, **stds):
    """`means` gives a dict of outputs. Each has normal noise of the size in `stds`, or none."""
    return lambda point, trial, rng: {
        name: mean + stds.get(name, 0.0) * rng.standard_normal(trial.replications)
        for name, mean in means(point).items()
    }


def bowl(*centre, width=5.0):
    return lambda point: sum(
        ((value - at) / width) ** 2 for value, at in zip(point.values(), centre, strict=True)
    )


def noisy(mean, std=0.5):
    return lambda point, trial, rng: mean(point) + std * rng.standard_normal(trial.replications)


def finish(study, simulate, **options):
    """Run to the end, which must come."""
    study.run(simulate, until=lambda study: study.stop is not None or len(study.asked) > 2000, **options)
    assert study.stop is not None
    return study


def asked(study):
    return np.array([trial.point for trial in study.asked])
