"""What the service does for the goals that are not optimisation."""

from collections import defaultdict

import numpy as np
import pytest

from tests.api.driving import Driver, ok, refused

LINE = [{"name": "x", "type": "float", "low": 0, "high": 1}]


def ramp(trial):
    noise = np.random.default_rng(trial["seed"]).normal(0, 0.1, trial["replications"])
    return (2 * trial["point"]["x"] + noise).tolist()


def test_a_metamodel_without_a_budget_only_predicts(http):
    study = Driver(http, parameters=LINE, goal={"kind": "metamodel"})
    study.tell(*({"point": {"x": x / 10}, "n": 10, "mean": x / 5, "variance": 0.01} for x in range(11)))
    reply = ok(study.post("ask", {"wait": 0}))
    assert reply["trials"] == []
    assert "budget" in reply["detail"]
    (prediction,) = ok(study.post("predict", {"points": [{"x": 0.55}]}))["predictions"]
    assert prediction["mean"] == pytest.approx(1.1, abs=0.05)
    assert 0 < prediction["sampling_std"] <= prediction["std"]
    assert study.read()["estimate"]["value"] == pytest.approx(1, abs=0.05)
    study.patch(budget=50)
    assert sum(trial["replications"] for trial in study.run(ramp, count=50)) == 50


def test_a_study_in_time_spends_and_pools_time(http):
    study = Driver(http, parameters=LINE, goal={"kind": "metamodel", "effort": "time"}, budget=1000.5)
    refused(study.post("tell", {"results": [{"point": {"x": 0}, "outputs": [0]}]}), 422, "/results/0/time")
    study.tell({"point": {"x": 0}, "outputs": [0.1, -0.1], "time": 7})
    (first,) = study.ask()
    study.tell({"trial": first["id"], "outputs": ramp(first) * 2})
    asked = [first, *study.run(ramp, count=100)]
    assert sum(trial["time"] for trial in asked) == pytest.approx(1000.5)
    assert sum(point["effort"] for point in study.listed("points")) == pytest.approx(1007.5 + first["time"])


def test_common_random_numbers_share_seeds_and_need_raw_outputs(http):
    study = Driver(
        http, parameters=LINE, goal={"kind": "metamodel", "common_random_numbers": True}, budget=200
    )
    summary = {"point": {"x": 0}, "n": 2, "mean": 0, "variance": 1}
    refused(study.post("tell", {"results": [summary]}), 422, "/results/0/outputs")
    seeds = defaultdict(list)
    for trial in study.run(ramp, count=100):
        seeds[trial["point"]["x"]].append(trial["seed"])
    longest = max(seeds.values(), key=len)
    assert len(set(longest)) == len(longest) > 1
    assert all(at_point == longest[: len(at_point)] for at_point in seeds.values())


def test_an_integral_spends_its_budget_exactly(http):
    study = Driver(http, parameters=LINE, goal={"kind": "integrate"}, budget=200)
    asked = study.run(lambda trial: [abs(trial["point"]["x"] - 0.5)], count=1000)
    answer = study.read()
    assert len(asked) == answer["replications_used"] == 200
    assert answer["estimate"]["value"] == pytest.approx(0.25, abs=1e-3)
