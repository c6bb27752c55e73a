"""A baseline, a confirmation, `kn` and the effects, over HTTP."""

import numpy as np
import pytest
from scipy.stats import sem

from tests.api.driving import GMIA, Driver, bowl, ok, refused

SHORT_LIST = [{"name": "x", "type": "int", "low": 6, "high": 8}, {"name": "y", "type": "bool"}]
KN = {"kind": "minimize", "method": "kn", "tolerance": 0.5}


def seeded(trial):
    x, y = trial["point"].values()
    noise = np.array([np.random.default_rng(seed).normal(0, 0.5) for seed in trial["seeds"]])
    return {"cost": (10 + (x - 7) ** 2 + y + (1 + x / 10) * noise).tolist(), "wait": (x + noise).tolist()}


def test_kn_on_shared_seeds_is_compared_confirmed_and_explained(http):
    goal = KN | {"output": "cost", "common_random_numbers": True, "confirm": 25}
    today = {"x": 10, "y": True}
    study = Driver(http, parameters=SHORT_LIST, outputs=["cost", "wait"], goal=goal, baseline=today)
    refused(http.get(f"{study.url}/effects"), 409)
    asked = study.run(seeded, count=3)
    answer = study.read()
    assert asked[0]["point"] == today
    assert (answer["stop_reason"], answer["best"]["point"]) == ("tolerance_met", {"x": 7, "y": False})
    assert answer["warnings"] == []
    assert answer["comparison"]["outputs"]["wait"] == pytest.approx({"mean": -3, "std_error": 0}, abs=1e-9)

    best, baseline = (
        np.concatenate([seeded(trial)["cost"] for trial in asked[first::2]]) for first in (-14, -13)
    )
    found = answer["confirmation"]
    assert (found["replications"], found["mean"], found["std_error"]) == pytest.approx(
        (25, best.mean(), sem(best))
    )
    gains = best - baseline
    assert found["difference"] == pytest.approx({"mean": gains.mean(), "std_error": sem(gains)})

    wait = ok(http.get(f"{study.url}/effects", params={"output": "wait"}))
    assert [(effect["parameter"], round(effect["main"])) for effect in wait["effects"]] == [
        ("x", 1),
        ("y", 0),
    ]
    assert [step["value"] for step in wait["effects"][1]["curve"]] == [False, True]
    refused(http.get(f"{study.url}/effects", params={"output": "speed"}), 422, "/output")


@pytest.mark.parametrize("form", ["summary", "short", "long"])
def test_a_confirmation_ends_with_a_simulator_that_knows_of_no_seeds(quick, form):
    study = Driver(quick, parameters=SHORT_LIST, goal=KN | {"confirm": 12}, baseline={"x": 6, "y": True})
    for _ in range(40):
        for trial in study.ask(10):
            outputs = bowl(trial | {"replications": {"short": 3, "long": 5}.get(form, 4)})
            summary = {"n": 4, "mean": np.mean(outputs), "variance": np.var(outputs, ddof=1)}
            study.tell({"trial": trial["id"], **(summary if form == "summary" else {"outputs": outputs})})
    answer = study.read()
    assert answer["stop_reason"] == "tolerance_met"
    assert 12 <= answer["confirmation"]["replications"] <= 18
    assert answer["confirmation"]["difference"]["mean"] == pytest.approx(-1, abs=1)


def test_a_finished_study_can_be_confirmed_afterwards(quick):
    study = Driver(quick, goal=GMIA | {"tolerance": 1}, baseline={"x": 2, "y": 3})
    study.run(count=10)
    before = study.read()
    assert (before["status"], before["confirmation"]) == ("finished", None)
    study.patch(goal={"confirm": 8})
    study.run(count=10)
    after = study.read()
    assert after["stop_reason"] == "tolerance_met"
    assert after["replications_used"] == before["replications_used"] + 16
    assert after["confirmation"]["difference"]["mean"] == pytest.approx(-25, abs=1)
