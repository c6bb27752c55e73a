"""A small study, and simulators that another process can import."""

import os
import random

PARAMETERS = [{"name": "x", "type": "int", "low": 0, "high": 20}]


def definition(**changes):
    return {
        "parameters": PARAMETERS,
        "goal": {"kind": "minimize"},
        "replications": 4,
        "budget": 60,
        "seed": 1,
    } | changes


def simulate(trial):
    rng = random.Random(trial.seed)
    return [(trial.point["x"] - 7) ** 2 + rng.gauss(0, 0.1) for _ in range(trial.replications)]


def crash_once(marker, trial):
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        return [os.getpid()] * trial.replications
    os._exit(9)
