import re
import subprocess

import httpx
import pytest

from benchmarks.stack import SIMTELL, Stack, clean_environment
from tests.api.driving import BOWL, Driver, ok, refused

TOKEN, READ_TOKEN = "full-access-token", "read-only-token"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    settings = {"SIMTELL_TOKEN": TOKEN, "SIMTELL_READ_TOKEN": READ_TOKEN, "SIMTELL_LOG_LEVEL": "debug"}
    with Stack(tmp_path_factory.mktemp("guarded"), **settings) as stack:
        yield stack


def client(stack, token=None):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    return httpx.Client(base_url=stack.url, headers=headers, timeout=120)


def operations(http, study):
    for path, methods in ok(http.get("/openapi.json"))["paths"].items():
        for method in methods:
            yield method.upper(), re.sub(r"{\w+}", study.created["id"], path)


def test_a_page_from_elsewhere_cannot_drive_a_loopback_server(embedded):
    with client(embedded) as http:
        study = Driver(http)
        for origin in ("https://elsewhere.example", "null", "http://localhost:1"):
            refused(http.post(f"{study.url}/ask", headers={"Origin": origin}), 403)
        for host in ("elsewhere.example", "localhost.elsewhere.example", "127.0.0.1.elsewhere.example", "["):
            refused(http.get(study.url, headers={"Host": host}), 403)
        for media_type in ("text/plain", "application/x-www-form-urlencoded"):
            refused(http.post(f"{study.url}/ask", content="{}", headers={"Content-Type": media_type}), 415)
        assert study.read() == study.created
        ok(http.post(f"{study.url}/ask", headers={"Origin": embedded.url}))
        ok(http.get(study.url, headers={"Host": "[::1]:8000"}))


@pytest.mark.parametrize("token", [None, "wrong", TOKEN[:-1]])
def test_every_route_with_data_needs_the_token(guarded, token):
    with client(guarded, TOKEN) as owner, client(guarded, token) as http:
        study = Driver(owner, name=f"secret-{token}")
        for method, path in operations(http, study):
            reply = http.request(method, path)
            if path in ("/health", "/ready"):
                assert reply.status_code == 200
            else:
                refused(reply, 401)
                assert reply.headers["www-authenticate"] == "Bearer"
        for page in ("/", f"/studies/{study.created['id']}"):
            assert http.get(page).status_code == 401
            assert "secret" not in http.get(page).text


def test_the_read_token_reads_and_predicts_but_changes_nothing(guarded):
    with client(guarded, TOKEN) as owner, client(guarded, READ_TOKEN) as http:
        study = Driver(owner)
        for method, path in operations(http, study):
            may = method == "GET" or path.endswith(("/predict", "/estimate"))
            assert (http.request(method, path).status_code not in (401, 403)) == may, (method, path)
        assert study.read() == study.created


def test_with_a_token_any_host_name_will_do(guarded):
    with client(guarded, TOKEN) as http:
        ok(http.post("/v1/studies", json=BOWL, headers={"Host": "simtell.example"}), 201)


def test_the_console_can_authorise(guarded):
    with client(guarded) as http:
        assert ok(http.get("/openapi.json"))["components"]["securitySchemes"]["token"]["scheme"] == "bearer"
        assert http.get("/docs").status_code == 200


def test_tokens_never_reach_the_log(guarded):
    with client(guarded, TOKEN) as http:
        Driver(http).run(rounds=1)
        for path in (f"/v1/studies?token={TOKEN}", f"/{READ_TOKEN}", f"/v1/studies/{TOKEN}"):
            http.get(path)
        http.get("/ready")
    log = guarded.api.log.read_text()
    assert "/v1/studies/{study}/tell" in log
    assert TOKEN not in log
    assert READ_TOKEN not in log


@pytest.mark.parametrize(
    ("arguments", "settings", "cause"),
    [
        (["serve", "--host", "0.0.0.0"], {}, "SIMTELL_TOKEN"),
        (["serve"], {"SIMTELL_READ_TOKEN": READ_TOKEN}, "SIMTELL_TOKEN"),
        (["serve"], {"SIMTELL_JOB_SECONDS": "soon"}, "SIMTELL_JOB_SECONDS"),
        (["serve"], {"SIMTELL_DATABASE_URL": "sqlite://"}, "SIMTELL_DATABASE_URL"),
        (["serve"], {"SIMTELL_FACTORIZATION": "super-lu"}, "SIMTELL_FACTORIZATION"),
        (["worker"], {}, "SIMTELL_BROKER_URL"),
    ],
)
def test_unsafe_or_wrong_settings_stop_the_start_with_one_line(tmp_path, arguments, settings, cause):
    environment = clean_environment(**{"SIMTELL_DATABASE_URL": f"sqlite:///{tmp_path}/db", **settings})
    port = ["--port", "0"] if arguments[0] == "serve" else []
    ended = subprocess.run(
        [*SIMTELL, *arguments, *port], env=environment, capture_output=True, text=True, timeout=100
    )
    (line,) = ended.stderr.splitlines()
    assert ended.returncode == 1
    assert cause in line
    assert READ_TOKEN not in line
