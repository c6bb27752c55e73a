"""The API and the client with a real nginx between them, and what monitors and proxies expect of HTTP."""

import httpx
import pytest
from pydantic import ValidationError
from starlette.responses import RedirectResponse
from starlette.testclient import TestClient

import simtell
from benchmarks.stack import free_port
from simtell_app.api.proxies import UnderPrefix
from simtell_app.settings import Settings
from tests.api.driving import BOWL, Driver, bowl, ok, refused
from tests.neighbours import Certificate, Nginx


@pytest.fixture
def http(embedded):
    with httpx.Client(base_url=embedded.url, timeout=120) as client:
        yield client


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    return Certificate(tmp_path_factory.mktemp("certificate"))


@pytest.fixture(scope="module")
def nginx(embedded, certificate):
    locations = f"""
        location /lab/simtell/ {{
            proxy_pass {embedded.url}/;
            proxy_set_header Host $http_host;
            proxy_set_header X-Forwarded-Prefix /lab/simtell;
            client_max_body_size 4k;
        }}
        location /moved/ {{ return 301 /lab/simtell/; }}"""
    with Nginx(certificate.file.parent, locations, certificate) as proxy:
        yield proxy


@pytest.fixture
def url(nginx, certificate, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate.file))
    return f"{nginx.url}/lab/simtell"


def test_head_is_answered_like_get_without_the_body(http):
    for path in ("/health", "/ready", "/", "/docs", "/v1/designs", "/static/icon.svg", "/v1/studies/none"):
        got, head = http.get(path), http.head(path)
        assert (head.status_code, head.content) == (got.status_code, b"")
        assert head.headers["content-length"] == got.headers["content-length"]
    assert 'method="HEAD",route="/health"' in http.get("/metrics").text


@pytest.mark.parametrize(
    ("method", "path", "allowed"),
    [
        ("PUT", "/v1/studies", "GET, HEAD, POST"),
        ("POST", "/v1/studies/any", "DELETE, GET, HEAD, PATCH"),
        ("HEAD", "/v1/studies/any/ask", "POST"),
        ("POST", "/static/icon.svg", "GET, HEAD"),
    ],
)
def test_allow_lists_every_method_of_a_path(http, method, path, allowed):
    reply = http.request(method, path)
    assert (reply.status_code, reply.headers["allow"]) == (405, allowed)


def test_locations_and_the_description_carry_the_proxys_prefix(url):
    with httpx.Client(base_url=url, transport=httpx.HTTPTransport(), timeout=120) as http:
        created = http.post("/v1/studies", json=BOWL)
        assert created.headers["location"] == f"/lab/simtell/v1/studies/{created.json()['id']}"
        assert http.get("/v1/studies/?limit=1").headers["location"] == "/lab/simtell/v1/studies?limit=1"
        assert ok(http.get("/openapi.json"))["servers"] == [{"url": "/lab/simtell"}]
        refused(http.get("/v1/nothing"), 404)


@pytest.mark.parametrize("prefix", ["//elsewhere.example", "/..", "/a b", '/"><b>', "lab"])
def test_a_prefix_that_is_no_plain_path_is_ignored(http, prefix):
    created = http.post("/v1/studies", json=BOWL, headers={"X-Forwarded-Prefix": prefix})
    assert created.headers["location"].startswith("/v1/studies/")


@pytest.mark.parametrize("path", ["/lab/v1/x", "/v1/x"])
def test_a_prefix_in_the_settings_works_whether_or_not_the_proxy_strips_it(path):
    async def to_itself(scope, receive, send):
        await RedirectResponse(scope["path"])(scope, receive, send)

    client = TestClient(UnderPrefix(to_itself, Settings(root_path="lab/").root_path), follow_redirects=False)
    assert client.get(path).headers["location"] == "/lab/v1/x"
    with pytest.raises(ValidationError, match="plain path"):
        Settings(root_path="https://example.org/lab")


def test_the_client_trusts_ssl_cert_file_and_skips_the_environments_proxy_on_localhost(
    url, http, monkeypatch
):
    monkeypatch.setenv("HTTPS_PROXY", f"http://127.0.0.1:{free_port()}")
    with simtell.Client(url) as client:
        study = client.study(Driver(http, budget=8).created["id"])
        assert study.optimize(lambda trial: bowl(trial.model_dump())).replications_used == 8


def test_the_client_says_what_is_wrong_with_a_certificate(url, monkeypatch, tmp_path):
    monkeypatch.delenv("SSL_CERT_FILE")
    with (
        simtell.Client(url) as client,
        pytest.raises(simtell.Unavailable, match=r"not trusted.*SSL_CERT_FILE"),
    ):
        client.study("any")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "missing.crt"))
    with pytest.raises(simtell.SimtellError, match="SSL_CERT_FILE"):
        simtell.Client(url)


def test_the_client_explains_a_proxys_own_answers(url, nginx):
    with simtell.Client(url) as client, pytest.raises(simtell.Invalid, match="client_max_body_size"):
        client.create_study(**BOWL, name="x" * 5000)
    with (
        simtell.Client(f"{nginx.url}/moved") as client,
        pytest.raises(simtell.ApiError, match="/lab/simtell/"),
    ):
        client.study("any")


def test_the_client_takes_a_socks_proxy_and_names_one_that_it_cannot_use(monkeypatch):
    """No request is sent."""
    monkeypatch.setenv("all_proxy", f"socks5://127.0.0.1:{free_port()}")
    simtell.Client("http://simtell.invalid").close()
    monkeypatch.setenv("all_proxy", "socks4://127.0.0.1:1")
    with pytest.raises(simtell.SimtellError, match="ALL_PROXY"):
        simtell.Client("http://simtell.invalid")
    simtell.Client("http://localhost").close()
