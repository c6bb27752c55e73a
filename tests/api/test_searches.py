"""Limits, trade-offs, shared seeds and a baseline, from the request to the answer."""

from collections import Counter

import numpy as np
import pytest

from tests.api.driving import Driver, ok, refused

AGENTS = {"name": "agents", "type": "int", "low": 1, "high": 8}
CALLBACK = {"name": "callback", "type": "bool"}
DESK = {
    "parameters": [AGENTS, CALLBACK],
    "outputs": [{"name": "cost", "unit": "EUR"}, "wait", "lost"],
    "replications": 1,
    "max_replications": 20,
    "budget": 2000,
}
CHEAPEST = {"kind": "minimize", "output": "cost", "tolerance": 2}
FRONT = [
    {"output": "wait", "direction": "minimize", "tolerance": 0.2},
    {"output": "cost", "direction": "minimize", "tolerance": 2},
]


def lost_at_most(bound):
    return [{"output": "lost", "max": bound, "tolerance": 0.02}]


def means(agents, callback):
    return {"cost": 10 * agents + 4 * callback, "wait": 9 - agents, "lost": (9 - agents - callback) / 10}


def desk(trial):
    seeds = trial.get("seeds") or range(trial["seed"], trial["seed"] + trial["replications"])
    noises = [np.random.default_rng(seed).normal(0, [1, 0.1, 0.01]) for seed in seeds]
    truth = means(**trial["point"])
    return [dict(zip(truth, (list(truth.values()) + noise).tolist(), strict=True)) for noise in noises]


def finish(study, stop="tolerance_met"):
    asked = study.run(desk, count=8, rounds=60)
    answer = study.read()
    assert (answer["stop_reason"], answer["warnings"]) == (stop, [])
    assert answer["assurance"]["probability"] >= 0.95
    return answer, asked


def close_to(outputs, truth):
    assert outputs.keys() == truth.keys()
    return all(
        abs(each["mean"] - truth[name]) <= 5 * each["std_error"] + 1e-9 for name, each in outputs.items()
    )


def test_the_cheapest_setting_within_a_limit_is_compared_and_confirmed_on_shared_seeds(http):
    goal = CHEAPEST | {"subject_to": lost_at_most(0.35), "common_random_numbers": True, "confirm": 30}
    today = {"agents": 9, "callback": False}
    study = Driver(http, **DESK, goal=goal, baseline=today)
    answer, asked = finish(study)
    best, truth = answer["best"], means(5, True)
    assert (best["point"], answer["binding"]) == ({"agents": 5, "callback": True}, ["lost"])
    assert best["feasible_probability"] >= 0.95 and answer["closest"] is None
    assert close_to(best["outputs"], truth) and best["mean"] == best["outputs"]["cost"]["mean"]
    gains = {name: truth[name] - value for name, value in means(**today).items()}
    assert asked[0]["point"] == today and close_to(answer["comparison"]["outputs"], gains)
    confirmation = answer["confirmation"]
    assert confirmation["replications"] == 30 and close_to(confirmation["outputs"], truth)
    assert confirmation["difference"] == pytest.approx({"mean": -36, "std_error": 0}, abs=1e-9)

    assert all(len(each["seeds"]) == each["replications"] <= 20 for each in asked)
    assert all(each["seed"] == each["seeds"][0] for each in asked)
    runs = Counter((seed, *each["point"].values()) for each in asked for seed in each["seeds"])
    assert max(runs.values()) == 1 and len({seed for seed, *_ in runs}) < len(runs) / 1.5
    assert answer["model"]["seed_correlation"] > 0.9
    [prediction] = ok(study.post("predict", {"points": [best["point"]]}))["predictions"]
    for name, noise in zip(truth, [1, 0.1, 0.01], strict=True):
        found = prediction["outputs"][name]
        assert found["low"] < found["mean"] < found["high"]
        assert abs(found["mean"] - truth[name]) < 5 * found["std"]
        assert noise / 3 < found["noise_std"] < 3 * noise


def test_one_study_gains_a_limit_loses_its_answer_and_changes_its_objective(quick):
    study = Driver(quick, **DESK, goal=CHEAPEST)
    answer, _ = finish(study)
    assert answer["best"]["point"] == {"agents": 1, "callback": False}
    assert (answer["best"]["feasible_probability"], answer["binding"]) == (None, [])
    told = study.listed("results")

    edited = study.patch(goal={"subject_to": lost_at_most(0.55)})
    assert (edited["status"], edited["best"], edited["assurance"]) == ("running", None, None)
    assert finish(study)[0]["best"]["point"] == {"agents": 3, "callback": True}

    study.patch(goal={"subject_to": lost_at_most(-0.2)})
    answer, _ = finish(study, "infeasible")
    assert (answer["best"], answer["closest"]["point"]) == (None, {"agents": 8, "callback": True})
    assert answer["closest"]["feasible_probability"] < 0.05

    affordable = [{"output": "cost", "max": 42, "tolerance": 1}]
    study.patch(goal={"kind": "maximize", "output": "wait", "tolerance": 0.3, "subject_to": []})
    assert finish(study)[0]["best"]["mean"] == pytest.approx(8, abs=0.3)
    study.patch(goal={"kind": "minimize", "subject_to": affordable})
    assert finish(study)[0]["best"]["point"] == {"agents": 4, "callback": False}
    assert [each["named_outputs"] for each in study.listed("results")[: len(told)]] == [
        each["named_outputs"] for each in told
    ]


def test_a_limit_on_an_output_that_earlier_results_lack(quick):
    study = Driver(quick, **DESK | {"outputs": ["cost"]}, goal=CHEAPEST)
    study.run(lambda trial: [row["cost"] for row in desk(trial)], count=8)
    study.patch(outputs=DESK["outputs"], goal={"subject_to": lost_at_most(0.55)})
    assert finish(study)[0]["best"]["point"] == {"agents": 3, "callback": True}


def test_a_spent_budget_with_nothing_feasible_gives_the_nearest_miss(quick):
    goal = {"kind": "maximize", "output": "cost", "subject_to": [{"output": "lost", "max": -1}], "confirm": 5}
    study = Driver(quick, **DESK | {"budget": 45}, goal=goal)
    study.run(desk, count=8)
    answer = study.read()
    assert (answer["stop_reason"], answer["best"], answer["confirmation"]) == ("budget_spent", None, None)
    assert answer["closest"]["mean"] == pytest.approx(84, abs=5)


def test_a_front_within_a_limit_is_sorted_by_the_first_objective(quick):
    goal = {"kind": "pareto", "objectives": FRONT, "subject_to": lost_at_most(0.35)}
    study = Driver(quick, **DESK, goal=goal)
    as_a_tuple = {"point": {"agents": 1, "callback": True}, "outputs": [14, 8, 0.7]}
    assert "name them" in refused(study.post("tell", {"results": [as_a_tuple]}), 422, "/results/0/outputs")
    answer, _ = finish(study)
    assert answer["best"] is None
    points = [tuple(each["point"].values()) for each in answer["front"]]
    assert points == [(8, False), (7, False), (6, False), (5, True)]
    for each in answer["front"]:
        assert each["mean"] == each["outputs"]["wait"]["mean"]
        assert close_to(each["outputs"], means(**each["point"]))


def test_a_continuous_float_is_asked_for_off_any_grid(quick):
    shift = {"name": "shift", "type": "float", "low": 4, "high": 9, "continuous": True}
    study = Driver(
        quick, parameters=[shift], goal={"kind": "maximize"}, deterministic=True, replications=1, budget=20
    )
    asked = study.run(lambda trial: [-((trial["point"]["shift"] - 6.0123) ** 2)], count=2)
    answer = study.read()
    assert answer["levels"] == {} and len({trial["point"]["shift"] for trial in asked}) == 20
    assert answer["best"]["point"]["shift"] == pytest.approx(6.0123, abs=0.01)
