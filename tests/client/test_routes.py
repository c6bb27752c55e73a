import io
import json
import pickle
import subprocess
import sys
import uuid

import httpx
import numpy as np
import openpyxl
import pytest

import simtell
from benchmarks.stack import clean_environment
from tests.client import bowl


def test_the_client_loads_nothing_of_the_server():
    code = "import simtell, sys; print(*{name.partition('.')[0] for name in sys.modules})"
    loaded = subprocess.check_output([sys.executable, "-P", "-c", code], env=clean_environment(), text=True)
    assert not {"numpy", "scipy", "fastapi", "simtell_app", "simtell_workers"} & set(loaded.split())


@pytest.mark.parametrize(
    ("reply", "schema"),
    [(simtell.StudyState, "Study"), (simtell.DesignState, "Design")]
    + [
        (getattr(simtell, name), name)
        for name in (
            "Trial",
            "TrialRecord",
            "PointRecord",
            "Contender",
            "Assurance",
            "Prediction",
            "AskReply",
        )
    ],
)
def test_replies_name_the_fields_that_the_server_does(client, reply, schema):
    schemas = httpx.get(f"{client.url}/openapi.json", timeout=120).json()["components"]["schemas"]
    assert set(reply.model_fields) == set(schemas[schema]["properties"])


def test_a_reply_from_a_newer_server_is_read():
    reply = simtell.AskReply(status="sleeping", trials=[], mood="calm")
    assert (reply.status, reply.mood) == ("sleeping", "calm")


def test_a_study_by_hand(client):
    name = f"50% of a?b #{uuid.uuid4()} é"
    study = client.create_study(**bowl.definition(name=name))
    assert client.study(name).id == client.create_study(**bowl.definition(name=name)).id == study.id
    assert study.id in [state.id for state in client.studies()]

    [first], [second] = study.ask(worker="me").trials, study.ask(worker="me").trials
    assert first.id != second.id
    assert study.heartbeat(first.id).expires_at > first.expires_at
    study.release(second.id)
    assert study.ask().trials[0].id == second.id
    assert study.tell([{"trial": first.id, "outputs": np.float32([1, 2])}]).accepted == 1
    assert study.tell([{"trial": first.id, "outputs": (np.int64(1), 2)}]).duplicates == 1
    assert [trial.outputs for trial in study.trials("done")] == [[1, 2]]
    with pytest.raises(simtell.Conflict):
        study.release(first.id)

    assert study.pause().status == "paused"
    state = study.update(tolerance=0.5, budget=None)
    assert (state.status, state.budget, state.goal["tolerance"]) == ("paused", None, 0.5)
    assert study.update(confidence=0.9).goal["tolerance"] == 0.5
    assert study.resume().status == "running"
    study.delete()
    with pytest.raises(simtell.NotFound):
        study.read()


def test_lists_page_by_themselves(client):
    study = client.create_study(**bowl.definition(parameters=[{**bowl.PARAMETERS[0], "high": 2000}]))
    study.tell({"point": {"x": x}, "outputs": [x]} for x in np.arange(1200))
    assert [record.point["x"] for record in study.points()] == list(range(1200))
    study.delete()


def test_files_go_in_and_out(client, tmp_path):
    workbook, content = openpyxl.Workbook(), io.BytesIO()
    for row in (["x", "cost"], [3, 0.1], [4, 2.5]):
        workbook.active.append(row)
    workbook.save(content)
    first, second = (client.create_study(**bowl.definition()) for _ in range(2))
    assert first.import_file(io.BytesIO(content.getvalue()), output="cost").accepted == 2
    first.export_file(tmp_path / "out.csv")
    assert second.import_file(tmp_path / "out.csv").accepted == 2
    assert second.import_file(tmp_path / "out.csv").duplicates == 2
    assert second.points() == first.points()


def test_a_design_from_request_to_estimate(client):
    design = client.create_design(kind="regular", purpose="quadrature", intervals=4, wait=False)
    points = np.array(design.result["points"])
    assert design.estimate(2 * points).value == pytest.approx(1)
    assert client.design(design.id).result == design.result
    assert design.id in [state.id for state in client.designs()]
    with pytest.raises(simtell.Conflict):
        design.retry()
    design.delete()
    with pytest.raises(simtell.NotFound):
        client.design(design.id)

    curve = client.create_design(kind="regular", purpose="reconstruction", intervals=4)
    [middle] = curve.estimate(curve.result["points"], at=np.array([0.4])).predictions
    assert (middle.point, middle.mean) == pytest.approx((0.4, 0.4))


def test_an_error_carries_the_problem(client):
    study = client.create_study(**bowl.definition())
    with pytest.raises(simtell.Invalid) as caught:
        study.tell([{"point": {"x": 1}, "outputs": [1, np.nan]}])
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.status, error.errors[0]["pointer"]) == (422, "/results/0/outputs/1")
    assert "finite" in str(error) and json.dumps(error.problem)
    with pytest.raises(simtell.Conflict):
        study.predict([{"x": 1}])


@pytest.mark.parametrize("name", ["", "..", "a/trials", "nothing\n", "\udcff"])
def test_a_name_cannot_lead_to_another_route(client, name):
    with pytest.raises(simtell.NotFound):
        client.study(name)


def test_the_server_describes_itself(client):
    assert (client.health()["queue"], client.ready()["status"]) == ("embedded", "ready")
    assert "simtell_studies" in client.metrics()
