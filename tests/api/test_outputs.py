"""Named outputs and a seed per replication, on their way in and out."""

import numpy as np
import pytest

from benchmarks.stack import wait_until
from tests.api.driving import GMIA, Driver, bowl, ok, refused

NAMED = {
    "outputs": [{"name": "cost", "unit": "EUR"}, "wait", "lost"],
    "goal": {**GMIA, "output": "wait"},
}
SEEDED = {"goal": {"kind": "minimize", "common_random_numbers": True}, "budget": 400}
AT = {"x": 1, "y": 2}


def test_the_three_forms_store_the_same_numbers(http):
    study = Driver(http, **NAMED)
    study.tell(
        {"point": AT, "outputs": {"cost": [612, 640], "wait": [3, 2], "lost": [None, 0.5]}},
        {"point": AT, "outputs": [{"wait": 3, "cost": 612}, {"cost": 640, "wait": 2, "lost": 0.5}]},
        {
            "point": AT,
            "n": 2,
            "mean": {"cost": 626, "wait": 2.5, "lost": None},
            "variance": {"cost": 392, "wait": 0.5},
        },
        {"point": AT, "outputs": {"wait": 7, "lost": None}},
    )
    by_name, by_row, summary, lone = study.listed("results")
    assert (
        by_name["named_outputs"]
        == by_row["named_outputs"]
        == {
            "cost": {"n": 2, "mean": 626, "variance": 392, "values": [612, 640]},
            "wait": {"n": 2, "mean": 2.5, "variance": 0.5, "values": [3, 2]},
            "lost": {"n": 1, "mean": 0.5, "variance": None, "values": [None, 0.5]},
        }
    )
    assert [
        (each["n"], each["mean"], each["variance"], each["outputs"]) for each in (by_row, summary, lone)
    ] == [
        (2, 2.5, 0.5, [3, 2]),
        (2, 2.5, 0.5, None),
        (1, 7, None, [7]),
    ]
    [point] = study.listed("points")
    waits = [3, 2] * 3 + [7]
    assert (point["replications"], point["sample_mean"]) == (7, pytest.approx(np.mean(waits)))
    assert point["outputs"] == {
        "cost": {"n": 6, "mean": 626, "variance": pytest.approx(np.var([612, 640] * 3, ddof=1))},
        "wait": {
            "n": 7,
            "mean": pytest.approx(np.mean(waits)),
            "variance": pytest.approx(np.var(waits, ddof=1)),
        },
        "lost": {"n": 2, "mean": 0.5, "variance": 0},
    }


def test_a_result_in_the_wrong_form_names_the_field_and_stores_nothing(quick):
    named, unnamed = Driver(quick, **NAMED), Driver(quick)
    for study, result, pointer in [
        (named, {"outputs": {"cost": [1]}}, "/outputs/wait"),
        (named, {"outputs": {"wait": None, "cost": [1]}}, "/outputs/wait"),
        (named, {"outputs": {"wait": [1, None]}}, "/outputs/wait/1"),
        (named, {"outputs": [{"wait": 1}, {"cost": 1}]}, "/outputs/1/wait"),
        (named, {"outputs": {"wait": [1], "a/b": [1]}}, "/outputs/a~1b"),
        (named, {"outputs": [{"wait": 1, "speed": 1}]}, "/outputs/0/speed"),
        (named, {"outputs": {"wait": [1, 2], "cost": [1]}}, "/outputs/cost"),
        (named, {"outputs": {"wait": [1, "2"]}}, "/outputs/wait/1"),
        (named, {"outputs": {}}, "/outputs/wait"),
        (named, {"outputs": [1, 2, 3]}, "/outputs"),
        (named, {"n": 2, "mean": 1, "variance": 1}, "/mean"),
        (named, {"n": 2, "mean": {"cost": 1}, "variance": {"cost": 1}}, "/mean/wait"),
        (named, {"n": 2, "mean": {"wait": 1, "cost": 1}, "variance": {"wait": 1}}, "/variance/cost"),
        (named, {"outputs": {"wait": [1, 2]}, "seeds": [1]}, "/seeds"),
        (unnamed, {"outputs": {"cost": [1]}}, "/outputs/cost"),
        (unnamed, {"outputs": {}}, "/outputs"),
        (unnamed, {"n": 1, "mean": 1, "seeds": [1]}, "/seeds"),
    ]:
        good = {"point": AT, "outputs": {"wait": [1]} if study is named else [1]}
        refused(study.post("tell", {"results": [good, {"point": AT, **result}]}), 422, f"/results/1{pointer}")
    assert named.listed("results") == unnamed.listed("results") == []


def test_one_named_output_takes_plain_numbers_too(quick):
    study = Driver(quick, outputs=["cost"], goal=GMIA)
    [trial] = study.ask()
    assert study.tell({"trial": trial["id"], "outputs": [1, 2]})["accepted"] == 1
    assert study.tell({"trial": trial["id"], "outputs": [{"cost": 1}, {"cost": 2}]})["duplicates"] == 1
    assert study.listed("trials", status="done")[0]["named_outputs"]["cost"]["values"] == [1, 2]


def test_the_answer_and_the_predictions_speak_of_every_output(quick):
    study = Driver(quick, outputs=["cost", "gain"], goal={"kind": "maximize", "output": "gain"}, budget=120)
    study.run(lambda trial: {"cost": (costs := bowl(trial)), "gain": [5 - cost for cost in costs]}, count=30)
    best = study.once("finished")["best"]
    assert best["outputs"]["gain"]["mean"] == pytest.approx(best["sample_mean"], abs=1)
    assert best["outputs"]["cost"]["mean"] == pytest.approx(5 - best["sample_mean"])
    body = {"points": [{"x": 6, "y": 3}]}
    [whole] = ok(study.post("predict", body))["predictions"]
    assert whole["low"] < whole["mean"] == whole["outputs"]["gain"]["mean"] < whole["high"]
    assert whole["mean"] == pytest.approx(-6, abs=2)
    [alone] = ok(study.post("predict?output=gain", body))["predictions"]
    assert alone == {**whole, "outputs": {"gain": whole["outputs"]["gain"]}}
    refused(study.post("predict?output=speed", body), 422, "/output")


def test_seeds_survive_expiry_but_not_a_failure_and_are_stored_with_the_outputs(http):
    study = Driver(http, **SEEDED, lease_seconds=0.2)
    [first] = study.ask()
    assert len(set(first["seeds"])) == first["replications"]
    assert first["seed"] == first["seeds"][0]
    again = wait_until(lambda: [each for each in study.ask(1000) if each["id"] == first["id"]])
    assert again[0]["seeds"] == first["seeds"]
    study.patch(budget=10_000)
    study.tell({"trial": first["id"], "error": "out of disk"})
    _, retry = (each for each in study.listed("trials") if each["point"] == first["point"])
    assert len(set(retry["seeds"]) - set(first["seeds"])) == first["replications"]
    study.tell(
        {"trial": retry["id"], "outputs": [1, 2]},
        {"point": AT, "outputs": [1, 2], "seeds": [2**63 - 1, 0]},
        {"point": AT, "outputs": [3]},
    )
    assert [result["seeds"] for result in study.listed("results")] == [
        None,
        retry["seeds"][:2],
        [2**63 - 1, 0],
        None,
    ]
    refused(study.post("tell", {"results": [{"point": AT, "n": 1, "mean": 1}]}), 422, "/results/0/outputs")
    assert "seeds" not in Driver(http, goal=GMIA).ask()[0]


def test_outputs_lumped_as_replications_leave_a_warning_until_they_are_withdrawn(quick):
    def lumped(study):
        return [warning for warning in study.read()["warnings"] if "`outputs`" in warning]

    study = Driver(quick, goal=GMIA)
    wrong = study.run(lambda trial: [6000 + trial["seed"] % 99, 12.5, 0.08], count=3, rounds=1)
    study.run(count=5, rounds=1)
    [warning] = lumped(study)
    assert "3 for 4" in warning and "differ in kind" in warning
    naming = {"outputs": ["cost", "wait", "lost"], "goal": {"output": "cost"}}
    assert "Withdraw" in refused(quick.patch(study.url, json=naming), 409, "/outputs")
    ok(study.post("withdraw", {"trials": [trial["id"] for trial in wrong]}))
    assert lumped(study) == []
    study.patch(**naming)
    assert list(study.listed("points")[0]["outputs"]) == ["cost"]


def test_a_shared_seed_that_crashes_the_simulator_bars_no_point(quick):
    study = Driver(quick, **SEEDED)
    trials = study.ask(30)
    bad, failed = trials[0]["seed"], set()
    while trials:
        for trial in trials:
            if bad in trial["seeds"]:
                failed.add(tuple(trial["point"].values()))
            outcome = {"error": "diverged"} if bad in trial["seeds"] else {"outputs": bowl(trial)}
            study.tell({"trial": trial["id"], **outcome})
        trials = study.ask(30)
    assert len(failed) > 1
    assert not any("avoided" in warning for warning in study.once("finished")["warnings"])
