from playwright.sync_api import expect

from tests.api.driving import Driver
from tests.web.browsing import section, visit


def test_a_study_is_steered_by_keyboard_alone(page, http):
    study = Driver(http, budget=100)
    visit(page, study)
    keys = page.keyboard
    for key in ("Tab", "Tab", "Tab", "Enter"):
        keys.press(key)
    expect(page.get_by_role("button", name="Resume")).to_be_focused()
    expect(section(page, "Answer")).to_contain_text("Paused")
    assert study.read()["status"] == "paused"
    keys.press("Enter")
    expect(page.get_by_role("button", name="Pause")).to_be_focused()

    for typed, outcome in (
        ("50", "The budget is now 150 replications."),
        ("0.25", "The tolerance is now 0.25."),
    ):
        keys.press("Tab")
        keys.press("Enter")
        keys.press("ControlOrMeta+A")
        keys.type(typed)
        keys.press("Enter")
        expect(page.get_by_role("status")).to_have_text(outcome)
    state = study.read()
    assert (state["status"], state["budget"], state["goal"]["tolerance"]) == ("running", 150, 0.25)
