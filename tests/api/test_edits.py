"""Studies that change: edits, withdrawals, queued points and points outside."""

import pytest

from benchmarks.stack import wait_until
from tests.api.driving import ENDLESS, GMIA, GRID, Driver, bowl, ok, refused, unique_name

X, Y = GRID
MODE = {"name": "mode", "type": "categorical", "values": ["old", "new"]}
AT = {"x": 1, "y": 2}
NAMED = {"outputs": [{"name": "cost", "unit": "EUR"}, "wait"], "goal": {**GMIA, "output": "cost"}}


def test_a_widened_study_keeps_its_results_and_earns_its_stop_again(http):
    study = Driver(http, parameters=[{**X, "high": 5}, Y])
    study.run(count=10)
    first = study.once("finished")
    assert first["best"]["point"] == {"x": 5, "y": 3}
    told = study.listed("results")
    edited = study.patch(parameters=[Y, X])
    assert (edited["status"], edited["stop_reason"], edited["best"]) == ("running", None, None)
    assert study.listed("results") == told
    asked = study.run(lambda trial: bowl({**trial, "point": dict(sorted(trial["point"].items()))}), count=10)
    assert max(trial["point"]["x"] for trial in asked) > 5
    last = study.once("finished")
    assert (last["stop_reason"], last["best"]["point"]) == ("tolerance_met", {"x": 7, "y": 3})
    assert study.patch(parameters=[Y, X])["status"] == "finished"


def test_trials_that_no_longer_fit_are_not_handed_out_and_running_ones_count(http):
    study = Driver(http, goal=ENDLESS, budget=1000)
    running = study.ask(8)
    inside, outside = (
        [each for each in running if (each["point"]["x"] <= 5) == fits] for fits in (True, False)
    )
    assert len(outside) >= 2 and any(
        each["point"]["x"] > 5 for each in study.listed("trials", status="queued")
    )
    study.patch(constraints=[{"terms": {"x": 1}, "max": 5}])
    queued = study.listed("trials", status="queued")
    assert queued and all(trial["point"]["x"] <= 5 for trial in queued)
    failing, late, *_ = outside
    study.tell({"trial": failing["id"], "error": "crash"})
    for trial in (late, inside[0]):
        ok(study.post(f"trials/{trial['id']}/release"))
    handed = wait_until(lambda: study.ask(1000))
    assert inside[0]["id"] in [trial["id"] for trial in handed]
    assert all(trial["point"]["x"] <= 5 for trial in handed)
    assert [trial["id"] for trial in study.listed("trials", status="dropped")] == [late["id"]]
    assert study.tell({"trial": late["id"], "outputs": bowl(late)})["accepted"] == 1
    answer, statuses = study.read(), [trial["status"] for trial in study.listed("trials")]
    assert answer["trial_counts"] == {status: statuses.count(status) for status in answer["trial_counts"]}
    assert answer["replications_used"] == 4


def test_an_added_parameter_needs_its_earlier_value(quick):
    study = Driver(quick, goal=GMIA)
    [running] = study.ask()
    study.tell({"point": AT, "outputs": [1]})
    wider = {"parameters": [X, Y, MODE], "goal": {"method": "auto"}}
    refused(quick.patch(study.url, json=wider), 422, "/fill/mode")
    refused(quick.patch(study.url, json={**wider, "fill": {"mode": 3}}), 422, "/fill/mode")
    refused(quick.patch(study.url, json={**wider, "fill": {"mode": "old", "z": 1}}), 422, "/fill/z")
    for _ in range(2):
        study.patch(**wider, fill={"mode": "old"})
    study.tell({"point": {**AT, "mode": "old"}, "outputs": [3]}, {"trial": running["id"], "outputs": [5]})
    assert [(each["point"], each["sample_mean"]) for each in study.listed("points")] == [
        ({**AT, "mode": "old"}, 2),
        ({**running["point"], "mode": "old"}, 5),
    ]


def test_runs_without_a_removed_parameter_are_pooled_with_the_earlier_ones(quick):
    study = Driver(quick, goal=GMIA)
    [first] = study.run(rounds=1)
    ok(study.post("trials", {"points": [{**first["point"], "y": (first["point"]["y"] + 1) % 10}]}), 201)
    study.patch(parameters=[X])
    study.run(lambda trial: [trial["point"]["x"], 0], count=30, rounds=1)
    pooled = [point["point"]["x"] for point in study.listed("points")]
    assert len(set(pooled)) == len(pooled)
    study.patch(parameters=[X, Y])
    assert {result["point"]["y"] for result in study.listed("results")} == {first["point"]["y"]}


def test_a_trial_from_before_an_edit_is_told_as_its_simulator_knows_it(quick):
    study = Driver(quick, goal=GMIA)
    done, running = study.ask(2)
    study.tell({"trial": done["id"], "outputs": [1, 2]})
    study.patch(outputs=["wait", "cost"], goal={"output": "cost"})
    assert study.tell({"trial": done["id"], "outputs": [1, 2]})["duplicates"] == 1
    study.tell({"trial": running["id"], "outputs": [3]})
    assert [list(result["named_outputs"]) for result in study.listed("results")] == [["cost"], ["cost"]]
    later = {"results": [{"trial": study.ask()[0]["id"], "outputs": [3]}]}
    refused(study.post("tell", later), 422, "/results/0/outputs")


def test_a_change_of_meaning_is_refused_with_the_reason(quick):
    study = Driver(quick, **NAMED)
    study.tell(
        {"point": AT, "outputs": {"cost": [1]}}, {"point": {**AT, "x": 3}, "n": 1, "mean": {"cost": 2}}
    )
    before = study.read()
    for changes, status, pointer, reason in [
        ({"parameters": [Y]}, 409, "/parameters", "pooled"),
        (
            {"parameters": [{**MODE, "name": "x"}, Y], "goal": {"method": "auto"}},
            409,
            "/parameters/0",
            "numbers",
        ),
        ({"outputs": [{"name": "cost", "unit": "USD"}]}, 409, "/outputs/0/unit", "EUR"),
        ({"outputs": ["price"], "goal": {"output": "price"}}, 409, "/outputs", "lost"),
        ({"outputs": None, "goal": {"output": None}}, 409, "/outputs", "names"),
        (
            {"goal": {"method": "auto", "common_random_numbers": True}},
            409,
            "/goal/common_random_numbers",
            "raw",
        ),
        ({"goal": {"kind": "metamodel", "effort": "time"}}, 409, "/goal/effort", "unit"),
        ({"goal": {"output": "speed"}}, 422, "/goal/output", "speed"),
        ({"goal": {"tolerence": 1}}, 422, "/goal/tolerence", "spelling"),
        ({"goal": {"kind": "guess"}}, 422, "/goal/kind", "minimize"),
        ({"parameters": []}, 422, "/parameters", "at least"),
        ({"constraints": [{"terms": {"x": 1}, "min": 99}]}, 422, "/constraints", "Loosen"),
    ]:
        assert reason in refused(quick.patch(study.url, json=changes), status, pointer)
    assert study.read() == before
    assert study.patch(parameters=[X])["points_simulated"] == 2


def test_a_wrong_result_is_withdrawn_corrected_and_restored(http):
    study = Driver(http, goal=GMIA)
    [trial] = study.ask()
    wrong, right = ({"trial": trial["id"], "outputs": outputs} for outputs in ([0, 0], [54, 56, 55]))
    study.tell(wrong, {"point": trial["point"], "outputs": [55]})
    assert "withdraw" in refused(study.post("tell", {"results": [right]}), 409)
    for _ in range(2):
        assert ok(study.post("withdraw", {"trials": [trial["id"]]}, key="once")) == {
            "changed": 1,
            "unchanged": 0,
        }
    assert study.listed("trials", status="done")[0]["withdrawn"]
    assert (study.read()["replications_used"], study.listed("points")[0]["sample_mean"]) == (1, 55)
    assert ok(study.post("restore", {"results": [0, 1]})) == {"changed": 1, "unchanged": 1}
    assert study.read()["replications_used"] == 3
    ok(study.post("withdraw", {"results": [0]}))
    assert (study.tell(wrong)["accepted"], study.tell(right)["accepted"]) == (0, 1)
    assert [(each["trial"], each["withdrawn"]) for each in study.listed("results")] == [
        (trial["id"], True),
        (None, False),
        (trial["id"], False),
    ]
    assert [each["number"] for each in study.listed("results", withdrawn=True)] == [0]
    assert (study.read()["trial_counts"]["done"], study.read()["replications_used"]) == (1, 4)
    assert len(http.get(f"{study.url}/export").text.splitlines()) == 1 + 4
    assert "told again" in refused(study.post("restore", {"results": [0]}), 409)
    refused(study.post("withdraw", {"results": [1, 3]}), 422, "/results/1")
    refused(study.post("withdraw", {"results": [1], "trials": ["nothing"]}), 422, "/trials/0")
    refused(study.post("withdraw", {"import": "nothing"}), 422, "/import")
    refused(study.post("withdraw", {}), 422)
    assert "no result yet" in refused(study.post("withdraw", {"trials": [study.ask()[0]["id"]]}), 409)
    assert study.read()["replications_used"] == 4


def test_an_import_is_withdrawn_as_a_whole_and_can_then_be_sent_again(http):
    def send():
        table = "x,y,output\n" + "".join(f"{x},{y},{x + y}\n" for x in range(12) for y in range(10))
        return ok(http.post(f"{study.url}/import", content=table, headers={"Content-Type": "text/csv"}))

    study = Driver(http, goal=GMIA)
    study.tell({"point": AT, "outputs": [99]})
    send()
    study.tell(*({"point": {"x": x, "y": 0}, "outputs": [99]} for x in range(5)))
    [import_id] = {result["import"] for result in study.listed("results")} - {None}
    assert ok(study.post("withdraw", {"import": import_id}))["changed"] == 120
    assert [point["sample_mean"] for point in study.listed("points")] == [99] * 6
    assert len(study.listed("points", sample=True, limit=4)) == 4
    assert study.read()["points_simulated"] == 6
    assert send()["accepted"] == 120


def test_queued_points_go_first_and_are_charged(http):
    study = Driver(http, goal=ENDLESS, budget=40)
    study.tell({"trial": study.ask()[0]["id"], "outputs": [1, 2]})
    body = {"points": [AT, {"x": 3, "y": 3}], "replications": 7}
    queued = ok(study.post("trials", body, key="once"), 201)
    assert ok(study.post("trials", body, key="once"), 201) == queued
    assert "22 left" in refused(study.post("trials", {**body, "replications": 12}), 409)
    refused(study.post("trials", {"points": [AT, {"x": 99, "y": 0}]}), 422, "/points/1/x")
    asked = study.run()
    assert [(each["id"], each["point"], each["replications"]) for each in asked[:2]] == [
        (each["id"], point, 7) for each, point in zip(queued["trials"], body["points"], strict=True)
    ]
    assert (len(asked) > 2, study.once("finished")["budget_used"]) == (True, 40)


def test_a_queued_point_reopens_a_finished_study_and_shares_seeds(quick):
    goal = {"kind": "minimize", "tolerance": 50, "common_random_numbers": True}
    study = Driver(quick, parameters=[{**X, "high": 2}, {**Y, "high": 2}], goal=goal)
    study.run(count=10)
    used = study.once("finished")["replications_used"]
    ok(study.post("trials", {"points": [AT, {"x": 0, "y": 0}, AT]}), 201)
    first, second, repeat = study.run(count=3)[:3]
    assert first["seeds"] == second["seeds"] and set(first["seeds"]).isdisjoint(repeat["seeds"])
    assert study.once("finished")["replications_used"] >= used + 12


@pytest.mark.parametrize(("outside", "accepted"), [("skip", 1), ("keep", 3)])
def test_a_point_outside_is_refused_skipped_or_kept(quick, outside, accepted):
    study = Driver(quick, constraints=[{"terms": {"x": 1, "y": 1}, "max": 15}], budget=80)
    points = [AT, {"x": 14, "y": 0}, {"x": 11, "y": 9}]
    body = {"results": [{"point": point, "outputs": [-5, -6]} for point in points]}
    refused(study.post("tell", body), 422, "/results/1/point/x")
    reply = ok(study.post(f"tell?outside={outside}", body, key="once"))
    assert (reply["accepted"], reply.get("skipped", 0)) == (accepted, 3 - accepted)
    refused(study.post("tell?outside=refuse", body, key="once"), 422, "")
    assert [result["point"] for result in study.listed("results")] == points[:accepted]


def test_studies_are_found_by_a_part_of_the_name(http):
    stem = unique_name()
    plain, odd = (Driver(http, name=stem + ending).created for ending in (" Fast", "%_"))

    def found(text):
        return [study["id"] for study in ok(http.get("/v1/studies", params={"search": text}))["items"]]

    assert found(stem[2:]) == [plain["id"], odd["id"]]
    assert found(f"{stem} fAST") == found(plain["id"][:12]) == [plain["id"]]
    assert found(f"{stem}%") == [odd["id"]]


@pytest.mark.parametrize("method", ["auto", "gmia", "kn"])
def test_a_wild_result_is_named_until_it_is_withdrawn(quick, method):
    study = Driver(quick, parameters=[{**X, "high": 3}, {**Y, "high": 3}], goal={**GMIA, "method": method})
    study.run(count=16, rounds=1)
    number = len(study.listed("results"))
    study.tell({"point": AT, "outputs": [0, 0, 0]}, {"point": AT, "outputs": [47, 46.5, 47.5]})
    [warning] = [each for each in study.read()["warnings"] if "wild" in each]
    assert warning.startswith(f"Result {number} is wild: at x = 1, y = 2, the output averages 0 in it")
    ok(study.post("withdraw", {"results": [number]}))
    assert "wild" not in str(study.read()["warnings"])
