"""The pages under the path prefix of a real nginx that tells the server nothing of it."""

from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from tests.api.driving import Driver, unique_name
from tests.neighbours import Nginx


@pytest.fixture
def server(embedded, tmp_path):
    """Anything outside the prefix counts as another origin, and fails the test."""
    location = f"location /lab/simtell/ {{ proxy_pass {embedded.url}/; proxy_set_header Host $http_host; }}"
    with Nginx(tmp_path, location) as nginx:
        yield SimpleNamespace(url=f"{nginx.url}/lab/simtell", environment=embedded.environment)


def test_the_pages_and_the_console_stay_under_the_prefix(page, server, http):
    name = unique_name()
    Driver(http, name=name)
    page.set_viewport_size({"width": 1200, "height": 900})
    page.goto(f"{server.url}/")
    page.get_by_role("link", name=name).click()
    page.reload()
    expect(page.get_by_role("heading", name=name)).to_be_visible()
    page.get_by_role("link", name="API console").first.click()
    operation = page.locator("#operations-operations-health")
    operation.get_by_role("button").first.click()
    operation.get_by_role("button", name="Execute").click()
    expect(operation.locator(".live-responses-table")).to_contain_text('"queue": "embedded"')
