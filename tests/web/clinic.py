"""A small study with named outputs, whose answers are known."""

import numpy as np

from tests.api.driving import Driver, unique_name

PARAMETERS = [
    {"name": "nurses", "type": "int", "low": 1, "high": 8},
    {"name": "interval", "type": "int", "low": 5, "high": 30, "step": 5},
]
OUTPUTS = [{"name": "cost", "unit": "EUR"}, {"name": "wait", "unit": "min"}]
BASELINE = {"nurses": 7, "interval": 25}
POINTS = [{"nurses": nurses, "interval": interval} for nurses in range(1, 9) for interval in range(5, 31, 5)]


def means(point):
    nurses, interval = point["nurses"], point["interval"]
    return {"cost": 1000 + 300 * nurses + 40 * interval, "wait": 40 - 3 * nurses - 0.5 * interval}


def simulate(trial):
    rng = np.random.default_rng(trial["seed"])
    noise = {"cost": 10, "wait": 0.2}
    return {
        name: rng.normal(mean, noise[name], trial["replications"]).tolist()
        for name, mean in means(trial["point"]).items()
    }


def clinic(http, goal, **changes):
    return Driver(http, name=unique_name(), parameters=PARAMETERS, outputs=OUTPUTS, goal=goal, **changes)


def warm_clinic(http, goal, **changes):
    """With results at every point."""
    study = clinic(http, goal, **changes)
    trials = [{"point": point, "seed": seed, "replications": 4} for seed, point in enumerate(POINTS)]
    study.tell(*({"point": trial["point"], "outputs": simulate(trial)} for trial in trials))
    return study
