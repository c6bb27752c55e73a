"""Studies of a few scenarios with normal noise, which depends on the seeds where a trial has them."""

import numpy as np

from benchmarks.local_study import LocalStudy


def study_of(count, *, goal=None, **fields):
    parameters = [{"name": "x", "type": "int", "low": 0, "high": count - 1}]
    goal = {"kind": "minimize", "method": "kn", "tolerance": 0.5, **(goal or {})}
    return LocalStudy({"parameters": parameters, "goal": goal, **fields})


def noise(x, trial, rng, shared=0.0):
    """Of variance 1, of which the share `shared` is the same at every point."""
    if trial.seeds is None:
        return rng.standard_normal(trial.replications)
    common, own = (
        np.array([np.random.default_rng([seed, key]).standard_normal() for seed in trial.seeds])
        for key in (0, int(100 + 10 * x))
    )
    return np.sqrt(shared) * common + np.sqrt(1 - shared) * own


def normal(means, shared=0.0):
    return lambda point, trial, rng: means[point["x"]] + noise(point["x"], trial, rng, shared)


def recorded(simulate):
    """The simulator, and the list that it fills with (x, trial, outputs)."""
    log = []

    def recording(point, trial, rng):
        log.append((point["x"], trial, simulate(point, trial, rng)))
        return log[-1][2]

    return recording, log
