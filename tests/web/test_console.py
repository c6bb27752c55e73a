from playwright.sync_api import expect

from simtell_app.schemas.examples import STUDY_NAME
from tests.api.driving import ok


def test_the_console_runs_an_example_without_leaving_the_server(page, http):
    page.set_viewport_size({"width": 1200, "height": 900})
    page.goto("/docs")
    operation = page.locator("#operations-studies-create_study")
    operation.get_by_role("button").first.click()
    operation.get_by_role("button", name="Execute").click()
    expect(operation.locator(".live-responses-table")).to_contain_text('"status": "running"')
    assert ok(http.get(f"/v1/studies/{STUDY_NAME}"))["parameters"][0]["name"] == "s"
    http.delete(f"/v1/studies/{STUDY_NAME}")
