import json
import socket

import httpx
import pytest

from simtell_app.schemas import limits
from tests.api.driving import BOWL, GMIA, GRID, Driver, ok, refused

JSON = {"Content-Type": "application/json"}
GOOD = {"point": {"x": 1, "y": 1}, "outputs": [1.0]}
SMALL_DESIGN = {
    "kind": "allocation",
    "space": {"points": [[0], [1]]},
    "kernel": {"family": "gaussian", "theta": [1]},
}


def send(http, url, document):
    """Unlike httpx, this lets NaN and lone surrogates through."""
    return http.post(url, content=json.dumps(document), headers=JSON)


@pytest.mark.parametrize(
    ("result", "pointer"),
    [
        ({**GOOD, "outputs": [1, float("nan")]}, "/outputs/1"),
        ({**GOOD, "outputs": [float("-inf")]}, "/outputs/0"),
        ({**GOOD, "outputs": [1e200, -1e200]}, "/outputs/0"),
        ({**GOOD, "outputs": [10**400]}, "/outputs/0"),
        ({**GOOD, "outputs": []}, "/outputs"),
        ({**GOOD, "outputs": ["1"]}, "/outputs/0"),
        ({**GOOD, "outputs": [True]}, "/outputs/0"),
        ({**GOOD, "point": {"x": 1.5, "y": 1}}, "/point/x"),
        ({**GOOD, "point": {"x": 12, "y": 1}}, "/point/x"),
        ({**GOOD, "point": {"x": "1", "y": 1}}, "/point/x"),
        ({**GOOD, "point": {"x": None, "y": 1}}, "/point/x"),
        ({**GOOD, "point": {"x": float("nan"), "y": 1}}, "/point/x"),
        ({**GOOD, "point": {"x": 1}}, "/point/y"),
        ({**GOOD, "point": {"x": 1, "y": 1, "a/b": 1}}, "/point/a~1b"),
        ({**GOOD, "point": {"x": 11, "y": 9}}, "/point"),
        ({**GOOD, "output": 1}, "/output"),
        ({**GOOD, "n": 1, "mean": 1}, "/outputs"),
        ({**GOOD, "time": 1}, "/time"),
        ({"point": GOOD["point"], "n": 3, "mean": 1}, "/variance"),
        ({"point": GOOD["point"], "n": 3, "mean": 1, "variance": -1}, "/variance"),
        ({"point": GOOD["point"], "n": 0, "mean": 1, "variance": 1}, "/n"),
        ({"trial": "unknown", "outputs": [1]}, "/trial"),
        ({"trial": "\ud800", "outputs": [1]}, "/trial"),
        ({"outputs": [1]}, "/trial"),
    ],
)
def test_a_bad_result_is_named_and_nothing_is_stored(http, result, pointer):
    study = Driver(http, constraints=[{"terms": {"x": 1, "y": 1}, "max": 15}])
    refused(send(http, f"{study.url}/tell", {"results": [GOOD, result]}), 422, f"/results/1{pointer}")
    assert study.read() == study.created


@pytest.mark.parametrize(
    ("changes", "pointer"),
    [
        ({"parameters": []}, "/parameters"),
        ({"parameters": [GRID[0], GRID[0]]}, "/parameters/1/name"),
        ({"parameters": [{**GRID[0], "type": "integer"}]}, "/parameters/0/type"),
        ({"parameters": [{**GRID[0], "high": -1}]}, "/parameters/0/high"),
        ({"parameters": [{**GRID[0], "low": 0.5}]}, "/parameters/0/low"),
        ({"parameters": [{"name": "x", "type": "int", "low": 0}]}, "/parameters/0/high"),
        ({"parameters": [{"name": "x", "type": "ordinal", "values": [1, 1.0]}]}, "/parameters/0/values/1"),
        ({"parameters": [{**GRID[0], "name": str(index)} for index in range(101)]}, "/parameters"),
        ({"constraints": [{"terms": {"x": 1}, "min": 50}]}, "/constraints"),
        ({"constraints": [{"terms": {"x": 2, "y": 2}, "min": 5, "max": 5}]}, "/constraints"),
        ({"constraints": [{"terms": {"z": 1}, "min": 0}]}, "/constraints/0/terms/z"),
        ({"constraints": [{"terms": {"x": 1}}]}, "/constraints/0"),
        ({"goal": {"kind": "minimize"}}, "/goal/tolerance"),
        ({"goal": {"tolerance": 1}}, "/goal/kind"),
        ({"goal": {**GMIA, "tolerence": 1}}, "/goal/tolerence"),
        ({"goal": {**GMIA, "model": {"theta": [1, 0.4, 0.4]}}}, "/goal/model/theta"),
        ({"goal": {"kind": "design", "design": "none"}}, "/goal/design"),
        ({"goal": {"kind": "design", "design": "none", "extra": 1}}, "/goal/extra"),
        ({"goal": {"kind": "metamodel", "weight": {"x": {"x": [1, 0], "y": [1, 1]}}}}, "/goal/weight/x/x/1"),
        ({"budget": 0}, "/budget"),
        ({"name": "a/b"}, "/name"),
        ({"name": "a\0"}, "/name"),
        ({"name": "\ud800"}, "/name"),
    ],
)
def test_a_bad_definition_is_named(http, changes, pointer):
    refused(send(http, "/v1/studies", {**BOWL, **changes}), 422, pointer)


def test_a_space_too_large_for_the_method_is_refused_with_its_size(http):
    parameters = [{**axis, "high": 99_999} for axis in GRID]
    assert "10,000,000,000" in refused(
        send(http, "/v1/studies", {**BOWL, "parameters": parameters, "goal": GMIA}), 422
    )


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b'{"parameters": ', "line 1"),
        ('{"name": "é"}'.encode("cp1252"), "UTF-8"),
        ("{}".encode("utf-16"), "UTF-8"),
        (b"[" * 100_000, "nested"),
        (b"[" * 500 + b"]" * 500, "object"),
        (b"1" * 10_000, "digits"),
        (b"", "body"),
        (b"null", "object"),
        (b'{"\\ud800": 1}', ""),
        (json.dumps(dict.fromkeys(range(limits.FIELDS_PER_OBJECT + 1))).encode(), "fields"),
        (b'{"goal": {"tolerance": 1, "tolerance": 2}}', "'tolerance' more than once"),
    ],
    ids=range(11),
)
def test_a_body_that_is_no_json_object_is_refused(http, body, cause):
    assert cause in refused(http.post("/v1/studies", content=body, headers=JSON), 422)


@pytest.mark.parametrize(
    ("route", "document", "status"),
    [
        ("/v1/studies", BOWL, 201),
        ("/v1/studies", {**BOWL, "goal": {"kind": "minimize"}}, 422),
        ("/v1/designs?wait=0", {"kind": "regular", "purpose": "quadrature", "intervals": 0}, 422),
        ("/v1/designs?wait=0", {**SMALL_DESIGN, "budget": 5.0}, 201),
        ("{study}/tell", {"results": [GOOD]}, 200),
        ("{study}/tell", {"results": [GOOD, {**GOOD, "outputs": [float("nan")]}]}, 422),
        ("{study}/ask", None, 200),
    ],
)
def test_a_large_body_is_judged_as_a_small_one_is(http, route, document, status):
    url = route.format(study=Driver(http).url)
    small, large = (
        ok(http.post(url, content=json.dumps(document) + " " * padding, headers=JSON), status)
        for padding in (0, 2**20)
    )
    assert (small.keys(), small.get("errors")) == (large.keys(), large.get("errors"))


def test_a_repeated_query_field_is_refused(http):
    study = Driver(http)
    assert "more than once" in refused(http.get("/v1/studies?limit=1&limit=2"), 422, "/limit")
    refused(http.post(f"{study.url}/import?output=a&output=b", content="x,y,a,b\n1,1,1,1\n"), 422, "/output")


def test_a_typo_in_the_query_is_refused_and_changes_nothing(http):
    study = Driver(http)
    assert "takes none" in refused(http.post(f"{study.url}/ask?count=3"), 422, "/count")
    assert "only wait" in refused(http.get(f"{study.url}?wiat=3"), 422, "/wiat")
    assert "limit, cursor" in refused(http.get(f"{study.url}/trials?limt=3"), 422, "/limt")
    refused(http.delete(f"{study.url}?dry_run=true"), 422, "/dry_run")
    assert study.read()["budget_used"] == 0
    ok(http.get("/health?monitor=1"))


def test_only_a_result_that_is_not_finite_is_advised_to_be_an_error(http):
    study = Driver(http)
    told = {"results": [{**GOOD, "outputs": [float("nan")]}]}
    assert "tell an `error`" in refused(send(http, f"{study.url}/tell", told), 422)
    asked = {"points": [{"x": float("nan"), "y": 0}]}
    assert refused(send(http, f"{study.url}/predict", asked), 422).endswith("must be a finite number.")


def test_a_byte_order_mark_is_harmless(http):
    ok(http.post("/v1/studies", content=json.dumps(BOWL).encode("utf-8-sig"), headers=JSON), 201)


def test_unknown_things_are_problems_too(http):
    for path in ("/v1/studies/none", "/v1/studies/%00", "/v1/studies/%ff/trials", "/v1/designs/%00", "/v2"):
        refused(http.get(path), 404)
    refused(http.post("/v1/studies/none/ask"), 404)
    refused(http.put("/v1/studies"), 405)
    refused(http.get(Driver(http).url, params={"wait": "nan"}), 422, "/wait")


def test_limits_are_stated_in_the_refusal(http):
    study = Driver(http)
    assert str(limits.TRIALS_PER_ASK) in refused(study.post("ask", {"count": 10**6}), 422, "/count")
    too_many = {"results": [GOOD] * (limits.RESULTS_PER_TELL + 1)}
    assert str(limits.RESULTS_PER_TELL) in refused(study.post("tell", too_many), 422, "/results")


def test_a_body_past_the_limit_is_refused_before_it_is_sent(embedded):
    url = httpx.URL(embedded.url)
    head = f"POST /v1/studies HTTP/1.1\r\nHost: localhost\r\nContent-Length: {limits.BODY_BYTES + 1}\r\n\r\n"
    with socket.create_connection((url.host, url.port), timeout=60) as connection:
        connection.sendall(head.encode())
        assert connection.recv(100).startswith(b"HTTP/1.1 413")


def test_a_streamed_body_past_the_limit_is_refused(embedded):
    chunks = (b" " * 2**20 for _ in range(limits.BODY_BYTES // 2**20 + 1))
    assert "MiB" in refused(
        httpx.post(f"{embedded.url}/v1/studies", content=chunks, headers=JSON, timeout=60), 413
    )
