import shutil
import socket
import ssl
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest

import simtell
from benchmarks.stack import Stack, free_port
from tests.client import bowl
from tests.conftest import require


@contextmanager
def serving(answer, tls=None):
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
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"{'https://localhost' if tls else 'http://127.0.0.1'}:{server.server_port}"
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
        (413, simtell.Invalid, "too large for a proxy"),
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


def test_a_local_servers_certificate_is_checked_against_ssl_cert_file(tmp_path, monkeypatch):
    require(shutil.which("openssl"), "OpenSSL")
    request = (
        "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -keyout key.pem -out cert.pem"
    )
    names = "-subj /CN=localhost -addext subjectAltName=DNS:localhost"
    subprocess.run(
        ["openssl", *request.split(), *names.split()], cwd=tmp_path, check=True, capture_output=True
    )
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "cert.pem", tmp_path / "key.pem")
    with serving(lambda _: (200, b'{"status": "ok"}'), tls) as url:
        with pytest.raises(simtell.Unavailable, match="not trusted"):
            simtell.Client(url).health()
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "cert.pem"))
        assert simtell.Client(url).health() == {"status": "ok"}
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "missing.pem"))
        with pytest.raises(simtell.SimtellError, match="SSL_CERT_FILE cannot be loaded"):
            simtell.Client(url)


def test_a_socks_proxy_carries_the_requests_and_an_unknown_kind_is_explained(monkeypatch):
    def answer_in_place_of_the_server():
        with listener.accept()[0] as connection:
            for reply in (b"\5\0", b"\5\0\0\1" + bytes(6), b"HTTP/1.0 200 OK\r\n\r\n{}"):
                received.append(connection.recv(4096))
                connection.sendall(reply)

    for name in ("http_proxy", "https_proxy", "all_proxy", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)
    received = []
    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=answer_in_place_of_the_server, daemon=True).start()
        monkeypatch.setenv("ALL_PROXY", f"socks5://127.0.0.1:{listener.getsockname()[1]}")
        assert simtell.Client("http://simtell.invalid").health() == {}
        assert b"simtell.invalid" in received[1]
        monkeypatch.setenv("ALL_PROXY", f"socks4://127.0.0.1:{listener.getsockname()[1]}")
        with pytest.raises(simtell.SimtellError, match="ALL_PROXY"):
            simtell.Client("http://simtell.invalid")
