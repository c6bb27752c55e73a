import statistics
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from benchmarks.stack import wait_until
from tests.api.driving import BOWL, ENDLESS, GMIA, Driver, bowl, ok, refused, unique_name

FIXED = {**GMIA, "model": {"theta": [0.01, 0.2, 0.2], "mean": 30}}


def test_an_ask_needs_no_body(http):
    (trial,) = ok(Driver(http).post("ask"))["trials"]
    assert set(trial) == {"id", "point", "replications", "seed", "expires_at"}
    assert 0 <= trial["seed"] < 2**31
    assert trial["expires_at"].endswith("Z")


@pytest.mark.parametrize("goal", [GMIA, {"kind": "minimize", "tolerance": 0.05}], ids=["gmia", "auto"])
def test_asks_depend_on_the_seed_and_the_tells_and_not_on_reads_or_timing(http, goal):
    def asked(study, between):
        trials = []
        for step in range(16):
            trials += study.run(rounds=1, count=3)
            between(study)
            if step == 12:
                study.tell({"point": {"x": 6, "y": 4}, "outputs": [12.0, 12.5]})
        return [(trial["point"], trial["seed"]) for trial in trials]

    def meddle(study):
        study.read()
        study.post("predict", {"points": [{"x": 1, "y": 1}]})

    undisturbed = asked(Driver(http, goal=goal), lambda study: None)
    assert asked(Driver(http, goal=goal), meddle) == undisturbed
    assert asked(Driver(http, goal=goal, seed=2), lambda study: None) != undisturbed


def test_telling_again_is_a_duplicate_and_telling_otherwise_a_conflict(http):
    study = Driver(http)
    first, second = ({"trial": trial["id"], "outputs": [1.0, 2.0]} for trial in study.ask(2))
    assert study.tell(first, first) == {"accepted": 1, "duplicates": 1}
    assert "/results/1" in refused(
        study.post("tell", {"results": [second, {**first, "outputs": [3.0]}]}), 409
    )
    assert study.read()["replications_used"] == 2
    assert study.tell(first, second) == {"accepted": 1, "duplicates": 1}


def test_simultaneous_tells_of_one_trial_count_once(http):
    study = Driver(http)
    result = {"trial": study.ask()[0]["id"], "outputs": [1.0]}
    with ThreadPoolExecutor(8) as pool:
        assert sum(pool.map(lambda _: study.tell(result)["accepted"], range(8))) == 1


def test_a_vanished_simulators_trial_is_handed_out_again_and_counts_once(http):
    study = Driver(http, budget=4, lease_seconds=0.3)
    (lost,) = study.ask(worker="a")
    (again,) = study.ask(worker="b")
    assert [again[field] for field in ("id", "seed", "point")] == [
        lost[field] for field in ("id", "seed", "point")
    ]
    assert study.tell({"trial": lost["id"], "outputs": [1.0] * 4})["accepted"] == 1
    assert study.tell({"trial": lost["id"], "outputs": [2.0] * 4})["duplicates"] == 1
    answer = study.once("finished")
    assert (answer["replications_used"], answer["budget_used"]) == (4, 4)
    assert [(trial["worker"], trial["handouts"]) for trial in study.listed("trials")] == [("b", 2)]


def test_an_expired_trial_goes_before_the_queue(http):
    study = Driver(http, lease_seconds=0.01)
    (lost,) = study.ask()
    time.sleep(0.05)
    assert study.ask()[0]["id"] == lost["id"]


def test_a_heartbeat_renews_the_lease(http):
    study = Driver(http)
    (trial,) = study.ask()
    time.sleep(0.01)
    renewed = ok(study.post(f"trials/{trial['id']}/heartbeat"))
    assert renewed["expires_at"] != trial["expires_at"]
    assert study.listed("trials", status="running")[0]["expires_at"] == renewed["expires_at"]
    refused(Driver(http).post(f"trials/{trial['id']}/heartbeat"), 404)
    study.tell({"trial": trial["id"], "outputs": [1.0]})
    refused(study.post(f"trials/{trial['id']}/heartbeat"), 409)


def test_an_idempotency_key_replays_the_first_answer(http):
    study = Driver(http)
    with ThreadPoolExecutor(4) as pool:
        asks = list(pool.map(lambda _: ok(study.post("ask", {"wait": 100}, key="a")), range(4)))
    assert asks == [asks[0]] * 4
    warm_start = {"results": [{"point": {"x": 1, "y": 1}, "outputs": [1.0, 2.0]}]}
    assert ok(study.post("tell", warm_start, key="a")) == ok(study.post("tell", warm_start, key="a"))
    answer = study.read()
    assert (answer["replications_used"], answer["trial_counts"]["running"]) == (2, 1)
    assert "Idempotency-Key" in refused(study.post("ask", {"count": 2}, key="a"), 422)
    key = {"Idempotency-Key": unique_name()}
    with ThreadPoolExecutor(4) as pool:
        created = list(
            pool.map(lambda _: ok(http.post("/v1/studies", json=BOWL, headers=key), 201), range(4))
        )
    assert created == [created[0]] * 4


def test_a_key_that_found_an_existing_study_is_taken(http):
    definition, key = {**BOWL, "name": unique_name()}, {"Idempotency-Key": unique_name()}
    study = Driver(http, **definition)
    found = ok(http.post("/v1/studies", json=definition, headers=key))
    study.patch(budget=8)
    assert ok(http.post("/v1/studies", json=definition, headers=key)) == found
    refused(http.post("/v1/studies", json=BOWL, headers=key), 422)


@pytest.mark.parametrize("copies", [1, 5000])
def test_a_key_tells_bodies_apart_whatever_their_size(http, copies):
    study = Driver(http, goal=GMIA)
    results = [{"point": {"x": 1, "y": 2}, "outputs": [1.0, 2.0]}] * copies
    for _ in range(2):
        assert ok(study.post("tell", {"results": results}, key="a"))["accepted"] == copies
    results[-1] = {**results[-1], "outputs": [1.0, 2.5]}
    refused(study.post("tell", {"results": results}, key="a"), 422)
    assert study.read()["replications_used"] == 2 * copies


def test_an_ask_whose_client_hung_up_takes_no_trial(http, stack):
    study = Driver(http)
    study.patch(status="paused")
    with pytest.raises(httpx.ReadTimeout):
        http.post(f"{study.url}/ask", json={"wait": 100}, timeout=0.5)
    wait_until(lambda: "simtell_waiting_asks 0.0" in http.get("/metrics").text)
    study.patch(status="running")
    study.ask()
    assert study.read()["trial_counts"]["running"] == 1


def test_parallel_simulators_spend_the_budget_exactly(http):
    study = Driver(http, goal=ENDLESS, budget=402)
    with ThreadPoolExecutor(8) as pool:
        asked = [trial for trials in pool.map(lambda _: study.run(), range(8)) for trial in trials]
    assert len({trial["id"] for trial in asked}) == len(asked)
    assert sum(trial["replications"] for trial in asked) == study.read()["replications_used"] == 402


def test_summaries_and_raw_outputs_give_the_same_predictions(http):
    raw, summarised = Driver(http, goal=FIXED), Driver(http, goal=FIXED)
    for seed in range(6):
        point = {"x": seed % 4, "y": 2}
        outputs = bowl({"point": point, "seed": seed, "replications": 2 + seed})
        raw.tell({"point": point, "outputs": outputs})
        summary = {
            "n": len(outputs),
            "mean": statistics.mean(outputs),
            "variance": statistics.variance(outputs),
        }
        summarised.tell({"point": point, **summary})
    query = {"points": [{"x": 1, "y": 2}, {"x": 5.0, "y": 5}]}
    for one, other in zip(
        *(ok(each.post("predict", query))["predictions"] for each in (raw, summarised)), strict=True
    ):
        assert (one["mean"], one["std"]) == pytest.approx((other["mean"], other["std"]), rel=1e-10)
    assert one["point"] == {"x": 5, "y": 5}
    assert "sampling_std" not in one


def test_a_prediction_reflects_the_tell_before_it(http):
    study = Driver(http, goal=FIXED)
    for x in range(5):
        study.tell({"point": {"x": x, "y": 0}, "n": 1000, "mean": 7.0 * x, "variance": 1e-3})
        (prediction,) = ok(study.post("predict", {"points": [{"x": x, "y": 0}]}))["predictions"]
        assert prediction["mean"] == pytest.approx(7 * x, abs=1e-3)


def test_a_prediction_without_data_says_what_is_needed(http):
    assert "point" in refused(Driver(http).post("predict", {"points": [{"x": 1, "y": 1}]}), 409)


def test_one_point_told_fifty_times_is_pooled(http):
    study = Driver(http, parameters=[{"name": "s", "type": "float", "low": 0, "high": 1, "step": 0.1}])
    study.tell(*({"point": {"s": 0.1 + 0.2}, "outputs": [1e9 + index]} for index in range(50)))
    (point,) = study.listed("points")
    assert (point["point"], point["replications"]) == ({"s": 0.3}, 50)
    assert point["sample_variance"] == pytest.approx(statistics.variance(range(50)))


def test_a_failing_point_is_retried_then_avoided_and_reported(http):
    study = Driver(
        http, parameters=[{**BOWL["parameters"][0], "low": 5}, {**BOWL["parameters"][1], "high": 4}]
    )
    asked = study.run(lambda trial: "diverged\0" if trial["point"] == {"x": 7, "y": 3} else bowl(trial))
    assert sum(trial["point"] == {"x": 7, "y": 3} for trial in asked) == 3
    answer = study.read()
    assert answer["status"] == "finished"
    assert any("x = 7, y = 3" in warning and "diverged" in warning for warning in answer["warnings"])
    assert [point["point"] for point in study.listed("points") if point["avoided"]] == [{"x": 7, "y": 3}]


@pytest.mark.parametrize(
    "changes", [{}, {"budget": 8}, {"parameters": [{**axis, "high": 0} for axis in BOWL["parameters"]]}]
)
def test_if_everything_fails_so_does_the_study_until_it_is_resumed(http, changes):
    study = Driver(http, **changes)
    study.run(lambda trial: "no licence", count=10)
    answer = study.read()
    assert (answer["status"], answer["stop_reason"]) == ("failed", "error")
    assert "no licence" in answer["error"]
    assert "no licence" in ok(study.post("ask"))["detail"]
    study.patch(status="running", budget=answer["budget_used"] + 40)
    study.run(count=10)
    answer = study.read()
    assert (answer["status"], answer["error"]) == ("finished", None)
    assert answer["best"] is not None


def test_a_budget_spent_on_failures_alone_is_explained_until_it_is_raised(http):
    study = Driver(http, budget=12)
    study.run(lambda trial: "no licence")
    assert any("raise the budget" in warning for warning in study.once("failed")["warnings"])
    study.patch(status="running")
    assert any("raise the budget" in warning for warning in study.once("finished")["warnings"])
    study.patch(budget=24)
    study.run()
    answer = study.read()
    assert answer["replications_used"] == 12
    assert not any("Failed trials" in warning for warning in answer["warnings"])


def test_quick_crashes_do_not_fail_a_study_whose_first_trial_is_still_running(http):
    study = Driver(http)
    (slow,) = study.ask()
    time.sleep(0.01)
    assert len(study.run(lambda trial: "crash", rounds=45)) == 45
    study.tell({"trial": slow["id"], "outputs": bowl(slow)})
    assert study.read()["status"] == "running"


def test_a_result_told_after_the_stop_still_counts(http):
    study = Driver(http, goal=ENDLESS, budget=40)
    study.run(count=10)
    study.tell({"point": {"x": 0, "y": 0}, "n": 100, "mean": -50, "variance": 1})
    answer = study.read()
    assert (answer["status"], answer["best"]["point"], answer["up_to_date"]) == (
        "finished",
        {"x": 0, "y": 0},
        True,
    )
