import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest

import simtell
from benchmarks.stack import Stack, free_port
from tests.client import bowl


@contextmanager
def serving(answer):
    """`answer(handler)` gives a status and a body, or None to hang up."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if reply := answer(self):
                self.send_response(reply[0])
                self.end_headers()
                self.wfile.write(reply[1])

        do_POST = do_PATCH = do_DELETE = do_GET

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_nothing_acts_twice_when_every_first_reply_is_lost(client):
    attempts = []

    def unreliable(request):
        body = request.rfile.read(int(request.headers.get("content-length", 0)))
        reply = upstream.request(request.command, request.path, content=body, headers=dict(request.headers))
        attempts.append(request.path)
        return [(reply.status_code, reply.content), None, (503, b"")][len(attempts) % 3]

    before = len(client.studies()), len(client.designs())
    with httpx.Client(base_url=client.url, timeout=60) as upstream, serving(unreliable) as url:
        flaky = simtell.Client(url)
        study = flaky.create_study(**bowl.definition())
        flaky.create_design(kind="regular", purpose="quadrature", intervals=2, wait=False)
        assert (len(client.studies()), len(client.designs())) == (before[0] + 1, before[1] + 1)
        handed_out = {study.ask().trials[0].id for _ in range(2)}
        assert {trial.id for trial in study.trials("running")} == handed_out and len(handed_out) == 2
        for _ in range(2):
            assert study.tell([{"point": {"x": 1}, "outputs": [1]}]).accepted == 1
        assert study.points()[0].replications == 2
        study.delete()
    assert len(client.studies()) == before[0]


def test_a_loop_outlasts_a_killed_server_and_reads_its_settings_from_the_environment(tmp_path, monkeypatch):
    with Stack(tmp_path, SIMTELL_TOKEN="secret") as stack:
        with pytest.raises(simtell.AccessDenied):
            simtell.Client(stack.url, token="wrong").studies()
        monkeypatch.setenv("SIMTELL_URL", stack.url)
        monkeypatch.setenv("SIMTELL_TOKEN", "secret")
        monkeypatch.setenv("HTTP_PROXY", f"http://127.0.0.1:{free_port()}")
        study, simulated = simtell.Client().create_study(**bowl.definition()), {}

        def simulate(trial):
            if len(simulated) == 3:
                stack.api.kill()
                stack.api.launch()
            assert trial.id not in simulated
            simulated[trial.id] = bowl.simulate(trial)
            return simulated[trial.id]

        assert study.optimize(simulate).status == "finished"
        assert {trial.id: trial.outputs for trial in study.trials()} == simulated


def test_a_result_that_cannot_be_told_is_logged(client, monkeypatch, caplog):
    def away(*_):
        raise simtell.Unavailable("away")

    study = client.create_study(**bowl.definition())
    monkeypatch.setattr(simtell.Study, "tell", away)
    with pytest.raises(simtell.Unavailable):
        study.optimize(lambda trial: [123.25])
    assert "123.25" in caplog.text and study.trials("running")[0].id in caplog.text


def test_a_server_that_never_was_is_not_waited_for():
    with pytest.raises(simtell.Unavailable, match="simtell serve"):
        simtell.Client(f"127.0.0.1:{free_port()}", retry_seconds=10**6).studies()


@pytest.mark.parametrize(
    ("status", "error", "message"),
    [
        (200, simtell.Unavailable, "not Simtell"),
        (404, simtell.NotFound, "URL"),
        (503, simtell.Unavailable, "503"),
    ],
)
def test_another_kind_of_server_is_named_as_such(status, error, message):
    with serving(lambda _: (status, b"<html>")) as url, pytest.raises(error, match=message):
        simtell.Client(url, retry_seconds=0.1).studies()


@pytest.mark.parametrize(
    "url", ["ftp://localhost", "http://", "http://localhost:port", "http://localhost:99999"]
)
def test_a_bad_url_is_refused(url):
    with pytest.raises(simtell.SimtellError, match="URL"):
        simtell.Client(url)
