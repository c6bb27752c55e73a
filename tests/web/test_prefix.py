"""The pages behind a real nginx that serves them under a path."""

import pytest
from playwright.sync_api import expect

from tests.api.driving import unique_name
from tests.neighbours import Nginx
from tests.web.browsing import plot, press, save, warm_study


@pytest.fixture
def root(server, tmp_path):
    location = f"location /lab/simtell/ {{ proxy_pass {server.url}/; proxy_set_header Host $http_host; }}"
    with Nginx(tmp_path, location) as proxy:
        yield f"{proxy.url}/lab/simtell"


def test_nothing_is_asked_for_outside_the_prefix(page, http, root):
    name = warm_study(http, name=unique_name()).created["name"]
    page.goto(f"{root}/")
    page.get_by_role("link", name=name).click()
    expect(plot(page, "Predicted output")).to_be_visible()
    assert "The best point so far" in save(page, "Report").path().read_text(encoding="utf-8")
    press(page, "Pause")
    expect(page.get_by_role("button", name="Resume")).to_be_visible()
    page.get_by_role("link", name="Simtell").click()
    expect(page).to_have_url(f"{root}/")
