import pytest

from tests.api.driving import Driver, ok, refused, unique_name

QUADRATURE = {"kind": "regular", "purpose": "quadrature", "intervals": 4}
ALLOCATION = {
    "kind": "allocation",
    "space": {"low": [0], "high": [1], "size": [51]},
    "kernel": {"family": "gaussian", "theta": [10]},
    "budget": 100,
}
BAYES = {
    "kind": "bayes",
    "space": {"low": [-1], "high": [1], "size": [21]},
    "criterion": "D",
    "form": "measure",
}


def design(http, request):
    solved = ok(http.post("/v1/designs?wait=100", json=request), 201)
    assert (solved["status"], solved["error"]) == ("done", None)
    return solved


def test_each_kind_gives_its_known_value(http):
    assert design(http, QUADRATURE)["result"]["value"] == pytest.approx(1 / (12 * 4**2))
    assert design(http, ALLOCATION)["result"]["value"] == pytest.approx(0.009705207, rel=1e-6)
    measure = design(http, {**BAYES, "kernel": {"family": "gaussian", "theta": [0.5]}})["result"]
    assert (measure["points"], measure["weights"]) == ([[-1], [1]], pytest.approx([0.5, 0.5]))


def test_a_design_is_queued_stored_listed_and_deleted(http):
    key = {"Idempotency-Key": unique_name()}
    queued = ok(http.post("/v1/designs?wait=0", json=QUADRATURE, headers=key), 201)
    assert ok(http.post("/v1/designs?wait=0", json=QUADRATURE, headers=key), 201)["id"] == queued["id"]
    url = f"/v1/designs/{queued['id']}"
    assert ok(http.get(url, params={"wait": 100}))["result"]["points"] == pytest.approx(
        [0, 0.25, 0.5, 0.75, 1]
    )
    assert queued["id"] in [item["id"] for item in ok(http.get("/v1/designs?limit=10000"))["items"]]
    refused(http.patch(url, json={"status": "queued"}), 409)
    assert http.delete(url).status_code == 204
    refused(http.get(url), 404)


def test_an_estimate_weighs_the_observations(http):
    url = f"/v1/designs/{design(http, QUADRATURE)['id']}/estimate"
    estimate = ok(http.post(url, json={"observations": [[0], [1], [2], [3], [4]]}))
    assert estimate == pytest.approx({"value": 2, "std": (12 * 4**2) ** -0.5})
    refused(http.post(url, json={"observations": [[0]]}), 422, "/observations")
    refused(
        http.post(f"/v1/designs/{design(http, ALLOCATION)['id']}/estimate", json={"observations": [[0]]}), 409
    )


def test_given_points_are_scored_and_weighed(http):
    request = {
        "kind": "regular",
        "purpose": "quadrature",
        "axes": ["depth"],
        "given": {"points": [0, 0.2, 1]},
    }
    scored = design(http, request)
    assert (scored["request"]["intervals"], scored["request"]["axes"]) == (2, ["depth"])
    assert scored["result"]["efficiency"] == pytest.approx(0.25 / 0.52)
    estimate = ok(http.post(f"/v1/designs/{scored['id']}/estimate", json={"observations": [0, 1, 0]}))
    assert estimate["value"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("request_body", "pointer"),
    [
        ({**ALLOCATION, "budget": 0}, "/budget"),
        ({**ALLOCATION, "noise": -1}, "/noise"),
        ({**ALLOCATION, "noise": [1, -1]}, "/noise/1"),
        ({**ALLOCATION, "weights": [1, 2]}, "/weights"),
        ({**ALLOCATION, "space": {"low": [0, 0], "high": [1, 1], "size": [1000, 1000]}}, "/space/size"),
        ({**BAYES, "kernel": ALLOCATION["kernel"], "runs": 0}, "/runs"),
        ({**QUADRATURE, "process": {"intensity": -1}}, "/process/intensity"),
        ({**QUADRATURE, "weight": {"x": [0, 1, 1], "y": [1, 1, 1]}}, "/weight/x/2"),
        ({**QUADRATURE, "weight": 0}, "/weight"),
        ({"kind": "factorial"}, "/kind"),
    ],
)
def test_a_request_with_no_meaning_is_refused_by_field(http, request_body, pointer):
    refused(http.post("/v1/designs", json=request_body), 422, pointer)


@pytest.mark.parametrize(
    ("request_", "name"), [({**ALLOCATION, "axes": ["load"]}, "load"), (ALLOCATION, "x1"), (QUADRATURE, "t")]
)
def test_a_study_without_parameters_takes_the_designs_axes(quick, request_, name):
    definition = {"name": unique_name(), "goal": {"kind": "design", "design": design(quick, request_)["id"]}}
    study = ok(quick.post("/v1/studies", json=definition), 201)
    [parameter] = study["parameters"]
    assert [parameter[field] for field in ("name", "low", "high", "continuous")] == [name, 0, 1, True]
    assert ok(quick.post("/v1/studies", json=definition))["id"] == study["id"]
    [trial] = ok(quick.post(f"/v1/studies/{study['id']}/ask", json={}))["trials"]
    assert list(trial["point"]) == [name]
    refused(quick.post("/v1/studies", json={"goal": definition["goal"], "outputs": [name]}), 422)
    refused(quick.post("/v1/studies", json={"goal": {"kind": "metamodel"}}), 422)


def test_a_study_runs_a_design_and_keeps_it_from_deletion(http):
    plan = design(http, {**ALLOCATION, "integer": True})
    parameters = [{"name": "x", "type": "float", "low": 0, "high": 1}]
    study = Driver(http, parameters=parameters, goal={"kind": "design", "design": plan["id"]})
    study.run(
        lambda trial: [trial["point"]["x"] + 0.01 * (-1) ** k for k in range(trial["replications"])],
        count=100,
    )
    answer = study.read()
    assert (answer["stop_reason"], answer["replications_used"]) == ("complete", 100)
    (prediction,) = ok(study.post("predict", {"points": [{"x": 0.4}]}))["predictions"]
    assert prediction["mean"] == pytest.approx(0.4, abs=0.1)
    refused(http.delete(f"/v1/designs/{plan['id']}"), 409)
