import re

import httpx
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.stack import Stack
from tests.api.driving import Driver, ok


def test_every_example_of_the_console_runs_as_it_stands(tmp_path):
    with Stack(tmp_path) as stack, httpx.Client(base_url=stack.url, timeout=120) as http:
        paths = ok(http.get("/openapi.json"))["paths"]
        ids, ran = {"study": "example"}, 0
        for path in sorted(paths, key=lambda path: (path != "/v1/studies", path.endswith("/predict"))):
            for method, operation in paths[path].items():
                assert operation["description"], (method, path)
                body = operation.get("requestBody", {}).get("content", {}).get("application/json", {})
                for example in body.get("examples", {}).values():
                    reply = http.request(method, path.format(**ids), json=example["value"])
                    assert reply.is_success, (path, reply.text)
                    if path == "/v1/designs":
                        ids.setdefault("design", reply.json()["id"])
                    ran += 1
        assert ran > 10


def test_the_console_needs_no_other_host(http):
    links = re.findall(r'(?:src|href)="([^"]+)"', http.get("/docs").text)
    assert len(links) >= 2
    assert all("//" not in link and http.get(link).is_success for link in links)


def test_health_says_what_runs(http, stack):
    health = ok(http.get("/health"))
    expected = ("postgresql", "celery") if stack.postgres else ("sqlite", "embedded")
    assert (health["status"], health["database"], health["queue"]) == ("ok", *expected)
    assert ok(http.get("/ready"))["workers"] == 1


def test_metrics_count_by_route_and_not_by_study(http):
    def scrape():
        families = text_string_to_metric_families(http.get("/metrics").text)
        return {
            (each.name, *each.labels.values()): each.value for family in families for each in family.samples
        }

    before = scrape()
    Driver(http).run(rounds=3)
    after = scrape()
    for key in (
        ("simtell_results_accepted_total",),
        ("simtell_http_requests_total", "POST", "/v1/studies/{study}/tell", "200"),
    ):
        assert after[key] - before.get(key, 0) == 3
    assert after["simtell_workers_alive",] == 1
