from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest

from tests.api.driving import BOWL, ENDLESS, GMIA, Driver, bowl, ok, refused, unique_name


@pytest.mark.parametrize("method", ["auto", "gmia"])
def test_a_study_finds_the_optimum_and_says_why_it_stopped(http, method):
    study = Driver(http, goal={"kind": "minimize", "tolerance": 0.3, "method": method})
    asked = study.run(count=4)
    answer = study.read()
    assert (answer["status"], answer["stop_reason"]) == ("finished", "tolerance_met")
    assert answer["best"]["point"] == {"x": 7, "y": 3}
    assert abs(answer["best"]["mean"] - 10) < 4 * answer["best"]["std_error"]
    assert (
        answer["replications_used"] == answer["budget_used"] == sum(trial["replications"] for trial in asked)
    )
    assert answer["points_simulated"] == len({tuple(trial["point"].values()) for trial in asked})
    assert answer["trial_counts"] == {"queued": 0, "running": 0, "done": len(asked), "failed": 0}
    assert len({trial["seed"] for trial in asked}) == len(asked)
    at_best = [output for trial in asked if trial["point"] == {"x": 7, "y": 3} for output in bowl(trial)]
    assert answer["best"]["sample_mean"] == pytest.approx(sum(at_best) / len(at_best))
    assert study.listed("progress")[-1]["value"] == answer["best"]["mean"]


def test_maximising_the_negative_mirrors_minimising(http):
    low = Driver(http, goal=GMIA, budget=160)
    high = Driver(http, goal={**GMIA, "kind": "maximize"}, budget=160)
    asked_low = low.run(count=8)
    asked_high = high.run(lambda trial: [-output for output in bowl(trial)], count=8)
    assert [trial["point"] for trial in asked_low] == [trial["point"] for trial in asked_high]
    for field in ("mean", "sample_mean"):
        assert high.read()["best"][field] == pytest.approx(-low.read()["best"][field])


def test_the_same_name_and_definition_give_the_same_study_even_once_patched(http):
    definition = {**BOWL, "name": unique_name(), "budget": 100, "seed": None}
    with ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(lambda _: http.post("/v1/studies", json=definition), range(8)))
    assert sorted(reply.status_code for reply in replies) == [200] * 7 + [201]
    assert len({reply.json()["id"] for reply in replies}) == 1
    ok(http.patch(f"/v1/studies/{definition['name']}", json={"budget": 200}))
    assert (
        ok(http.post("/v1/studies", json={**definition, "budget": 100.0, "lease_seconds": 600}))["budget"]
        == 200
    )
    assert "budget" in refused(http.post("/v1/studies", json={**definition, "budget": 200}), 409)


@pytest.mark.parametrize("name", ["100% a?b#c", "naïve 日本", "'; DROP TABLE studies; --", "<b>x", "ask"])
def test_a_name_is_only_text(http, name):
    name += unique_name()
    study = Driver(http, name=name)
    url = f"/v1/studies/{quote(name, safe='')}"
    assert ok(http.get(url))["id"] == study.created["id"]
    assert http.delete(url).status_code == 204
    refused(http.get(url), 404)


def test_deleting_a_study_frees_its_name_and_ends_its_asks(http):
    name = unique_name()
    study = Driver(http, name=name)
    study.run(rounds=2)
    study.patch(status="paused")
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(study.post, "ask", {"wait": 100})
        http.delete(study.url)
        refused(waiting.result(), 404)
    assert Driver(http, name=name).listed("trials") == []


def test_lists_page_without_gaps(http):
    study = Driver(http)
    asked = study.run(rounds=7)
    seen, query = [], {"limit": 3}
    while True:
        page = ok(http.get(f"{study.url}/trials", params={**query, "status": "done"}))
        seen += page["items"]
        if page["next_cursor"] is None:
            break
        query["cursor"] = page["next_cursor"]
    assert [(trial["id"], trial["outputs"]) for trial in seen] == [
        (trial["id"], bowl(trial)) for trial in asked
    ]
    assert ok(http.get("/v1/studies", params={"cursor": "9" * 18})) == {"items": [], "next_cursor": None}
    refused(http.get("/v1/studies", params={"cursor": "x"}), 422, "/cursor")
    refused(http.get("/v1/studies", params={"limt": 1}), 422, "/limt")


def test_points_can_be_listed_newest_first_or_sampled(http):
    study = Driver(http, goal={"kind": "metamodel"})
    study.tell(*({"point": {"x": x, "y": y}, "outputs": [x + y]} for x in range(5) for y in range(4)))
    every = study.listed("points")
    first = ok(http.get(f"{study.url}/points", params={"order": "newest", "limit": 7}))
    assert first["items"] + study.listed("points", order="newest", cursor=first["next_cursor"]) == every[::-1]
    sample = study.listed("points", sample=True, limit=8)
    assert len(sample) == 8 and sample != every[:8] and all(point in every for point in sample)
    assert study.listed("points", sample=True, limit=20) == every


def test_a_float_without_a_step_shows_its_levels(http):
    parameters = [
        {"name": "lambda", "type": "float", "low": 0, "high": 1},
        {"name": "rate", "type": "float", "low": 1e-4, "high": 1, "log": True},
    ]
    study = Driver(http, parameters=parameters).created
    assert (study["parameters"][0]["step"], study["parameters"][1]["levels"]) == (0.01, 101)
    assert study["levels"]["lambda"] == [level / 100 for level in range(101)]
    assert study["levels"]["rate"][::25] == [1e-4, 1e-3, 1e-2, 0.1, 1]
    assert Driver(http, parameters=study["parameters"]).created["levels"]["rate"] == study["levels"]["rate"]


def test_the_budget_is_spent_exactly_and_more_of_it_reopens_the_study(http):
    study = Driver(http, goal=ENDLESS, budget=10)
    study.tell({"point": {"x": 0, "y": 0}, "outputs": [68.0, 69.0]})
    trials = study.ask(10)
    assert [trial["replications"] for trial in trials] == [4, 4, 2]
    study.tell(*({"trial": trial["id"], "outputs": bowl(trial)} for trial in trials))
    answer = study.once("finished")
    assert (answer["stop_reason"], answer["replications_used"]) == ("budget_spent", 12)
    assert answer["best"] is not None
    assert "finished" in refused(http.patch(study.url, json={"status": "paused"}), 409)
    assert study.patch(budget=30)["status"] == "running"
    study.run()
    assert study.read()["budget_used"] == 30


def test_lowering_the_budget_withdraws_queued_trials(http):
    study = Driver(http, goal=ENDLESS, budget=1000)
    study.run(rounds=1)
    assert study.read()["trial_counts"]["queued"] > 2
    study.patch(budget=10)
    study.run()
    assert study.read()["budget_used"] == 10


def test_only_a_stricter_goal_reopens_a_study_that_met_its_tolerance(http):
    study = Driver(http, goal={**GMIA, "tolerance": 1000})
    study.run(count=30)
    assert study.patch(goal={"tolerance": 2000}, budget=10**6)["status"] == "finished"
    assert study.patch(goal={"tolerance": 0.001})["status"] == "running"
    assert study.ask()


def test_a_patch_is_checked_like_a_definition(http):
    study = Driver(http)
    refused(http.patch(study.url, json={"goal": {"tolerance": None}}), 422, "/goal/tolerance")
    refused(http.patch(study.url, json={"budget": 1.5}), 422, "/budget")
    refused(http.patch(study.url, json={"seed": 2}), 422, "/seed")
    assert study.read() == study.created


def test_a_paused_study_keeps_asks_waiting_and_accepts_results(http):
    study = Driver(http)
    (trial,) = study.ask()
    study.patch(status="paused")
    reply = ok(study.post("ask", {"wait": 0}))
    assert (reply["status"], reply["trials"]) == ("paused", [])
    assert study.tell({"trial": trial["id"], "outputs": [1.0]})["accepted"] == 1
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(study.ask)
        study.patch(status="running")
        assert len(waiting.result()) == 1
