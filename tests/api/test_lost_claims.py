"""Results that come after a stop may undo its claim, and a warning then says so."""

import numpy as np
import pytest

from tests.api.driving import Driver

LINE = [{"name": "x", "type": "int", "low": 0, "high": 3}]
FRONT = [{"output": name, "direction": "minimize", "tolerance": 0.5} for name in ("cost", "late")]


def cheapest(bound):
    limits = [{"output": "late", "max": bound, "tolerance": 0.3}]
    return {"kind": "minimize", "output": "cost", "tolerance": 0.5, "subject_to": limits}


def simulate(trial):
    x = trial["point"]["x"]
    noise = np.random.default_rng(trial["seed"]).normal(0, 0.1, (2, trial["replications"]))
    return {"cost": (x + noise[0]).tolist(), "late": (4 - x + noise[1]).tolist()}


@pytest.mark.parametrize(
    ("goal", "stop", "late", "warning"),
    [
        (cheapest(1.5), "tolerance_met", 9, "leave no point that is shown to meet the limits"),
        (cheapest(0), "infeasible", -9, "show a point that meets the limits"),
        (
            {"kind": "pareto", "objectives": FRONT, "subject_to": cheapest(1.5)["subject_to"]},
            "tolerance_met",
            1.5,
            "",
        ),
    ],
)
def test_a_claim_about_limits_or_a_front_is_lost(quick, goal, stop, late, warning):
    study = Driver(quick, parameters=LINE, outputs=["cost", "late"], goal=goal)
    study.run(simulate, rounds=100)
    answer = study.read()
    assert (answer["stop_reason"], answer["warnings"]) == (stop, [])
    there = answer["best"] or answer["closest"] or answer["front"][0]
    # So many that the average at this point becomes `late`.
    seen, n = there["replications"], 1000
    mean = {"cost": 3, "late": late + (late - there["outputs"]["late"]["mean"]) * seen / n}
    study.tell({"point": {"x": 3}, "n": n, "mean": mean, "variance": {"cost": 0.01, "late": 0.01}})
    assert f"Results told after the stop {warning}" in " ".join(study.read()["warnings"])
