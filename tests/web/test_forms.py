"""Creating, changing and deleting a study on its page."""

import re

import pytest
from playwright.sync_api import expect

from tests.api.driving import Driver, ok, unique_name
from tests.web.browsing import assert_looks_whole, press, section, visit, warm_study
from tests.web.clinic import POINTS, warm_clinic


def enter(page, noun, index, **fields):
    """Fills in one row of a form's list, which is added if it is not there."""
    rows = page.get_by_role("group", name=noun, exact=True)
    if rows.count() <= index:
        page.get_by_role("button", name=re.compile(f"Add an? {noun}")).click()
    for label, value in fields.items():
        control = rows.nth(index).get_by_label(re.compile(f"^{label.replace('_', ' ')}"))
        if label in ("Type", "Aim", "Output"):
            control.select_option(value)
        else:
            control.fill(str(value))


def test_a_study_is_created_from_the_form_found_by_name_and_deleted(page, http):
    name, other = unique_name(), Driver(http, name=unique_name()).created["name"]
    page.goto("/")
    press(page, "New study")
    page.get_by_label("Study name").fill(name)
    enter(page, "parameter", 0, Name="agents", Type="Whole number", From=1, To=40, Baseline=25)
    enter(page, "parameter", 1, Name="shift", From=4, To=9, Baseline=8)
    enter(page, "parameter", 2, Name="callback", Type="Yes or no", Baseline="no")
    enter(page, "parameter", 3, Name="rule", Type="Categories", Values="fifo, 2", Baseline=2)
    enter(page, "constraint", 0, Expression="agents * shifts <= 240")
    enter(page, "output", 0, Name="cost", Unit="EUR", Tolerance=50)
    enter(page, "output", 1, Name="lost")
    enter(page, "output", 2, Name="idle")
    enter(page, "limit", 0, Output="lost", At_most=0.05, Tolerance=0.01)
    page.get_by_label("Budget").fill("5000")
    page.get_by_label("Confirming runs").fill("100")
    press(page, "Create the study")
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text(
        "Constraint 1, expression: No param"
    )
    assert_looks_whole(page)
    enter(page, "constraint", 0, Expression="agents * shift <= 240")
    press(page, "Create the study")
    expect(page.get_by_role("heading", level=1)).to_have_text(name)

    study = ok(http.get(f"/v1/studies/{name}"))
    goal, [limit] = study["goal"], study["goal"]["subject_to"]
    assert study["baseline"] == {"agents": 25, "shift": 8, "callback": False, "rule": 2}
    assert study["parameters"][1]["continuous"] and study["parameters"][3]["values"] == ["fifo", 2]
    assert [tuple(output.values()) for output in study["outputs"]] == [
        ("cost", "EUR"),
        ("lost", None),
        ("idle", None),
    ]
    assert (goal["kind"], goal["output"], goal["tolerance"], goal["confirm"]) == ("minimize", "cost", 50, 100)
    assert limit == {"output": "lost", "min": None, "max": 0.05, "tolerance": 0.01}
    assert (goal["common_random_numbers"], study["max_replications"], study["budget"]) == (True, 50, 5000)

    press(page, "Edit")
    expect(page.get_by_role("group", name="limit", exact=True).get_by_label("Output")).to_have_value("lost")

    page.goto("/")
    expect(page.get_by_role("link", name=other)).to_be_visible()
    page.get_by_label("Search").fill(name[-8:].upper())
    expect(section(page, "Studies").get_by_role("link")).to_have_text([name])
    assert_looks_whole(page)
    page.get_by_role("link", name=name).click()
    press(page, "Delete")
    page.get_by_label("I no longer need it").check()
    press(page, "Delete for good")
    expect(page.get_by_role("link", name=other)).to_be_visible()
    assert http.get(f"/v1/studies/{name}").status_code == 404


def test_an_edit_sends_only_what_was_touched_and_keeps_the_results(page, http):
    study = warm_study(http, goal={"kind": "minimize", "tolerance": 0.5, "initial_points": 7})
    visit(page, study)
    press(page, "Edit")
    enter(page, "parameter", 0, To=15)
    enter(page, "parameter", 2, Name="fast", Type="Yes or no", In_earlier_runs="no")
    enter(page, "output", 0, Tolerance=0.25)
    assert_looks_whole(page)
    with page.expect_request(lambda request: request.method == "PATCH") as sent:
        press(page, "Save the changes")
    expect(section(page, "Definition")).to_contain_text("0 to 15")
    expect(section(page, "One parameter at a time").get_by_role("img")).to_have_count(3)

    edit, state = sent.value.post_data_json, study.read()
    assert (edit.keys(), edit["goal"]) == ({"parameters", "goal", "fill"}, {"tolerance": 0.25})
    assert (state["goal"]["initial_points"], state["replications_used"]) == (7, 96)
    assert {record["point"]["fast"] for record in study.listed("points")} == {False}


def test_a_point_is_queued_and_its_result_withdrawn_and_restored(page, http):
    study = Driver(http)
    visit(page, study)
    press(page, "Queue points")
    enter(page, "point", 0, x=3, y=4)
    page.get_by_label("Replications each").fill("2")
    page.get_by_role("dialog").get_by_role("button", name="Queue points").click()
    expect(page.get_by_role("status")).to_have_text("Queued 1 trial.")
    [trial] = study.ask()
    assert (trial["point"], trial["replications"]) == ({"x": 3, "y": 4}, 2)
    study.tell({"trial": trial["id"], "outputs": [1.0, 2.0]})

    page.get_by_text("All trials").click()
    trials = page.locator("details[aria-label='All trials']")
    trials.get_by_label("Show").select_option("done")
    expect(trials.locator("tbody tr")).to_have_text([re.compile(r"x\s=\s3, y\s=\s4.*Done.*1\.5")])
    page.get_by_text("All results").click()
    press(page, "Withdraw")
    expect(trials).to_contain_text("Withdrawn")
    assert_looks_whole(page)
    assert study.read()["replications_used"] == 0
    press(page, "Restore")
    expect(page.get_by_role("status")).to_have_text("Restored 1 result.")
    assert study.read()["replications_used"] == 2


@pytest.mark.parametrize(
    ("purpose", "goal"),
    [
        ("kn", {"kind": "minimize", "method": "kn", "tolerance": 2, "common_random_numbers": True}),
        ("metamodel", {"kind": "metamodel", "tolerance": 2, "common_random_numbers": False}),
        ("search", {"kind": "minimize", "method": "auto", "tolerance": 2, "common_random_numbers": False}),
    ],
)
def test_the_form_creates_other_kinds_of_study(page, http, purpose, goal):
    page.goto("/")
    press(page, "New study")
    page.get_by_label("Study name").fill(name := unique_name())
    page.get_by_label("Purpose").select_option(purpose)
    enter(page, "parameter", 0, Name="x", Type="Whole number", From=1, To=4)
    enter(page, "output", 0, Tolerance=2)
    if purpose == "search":
        page.get_by_label("The simulator has no noise").check()
    press(page, "Create the study")
    expect(page.get_by_role("heading", level=1)).to_have_text(name)
    study = ok(http.get(f"/v1/studies/{name}"))
    assert goal.items() <= study["goal"].items() and study["deterministic"] == (purpose == "search")


def test_the_objective_is_switched_limited_and_made_a_trade_off(page, http):
    def saved_goal(shown):
        press(page, "Save the changes")
        expect(section(page, "Definition")).to_contain_text(shown)
        return study.read()["goal"]

    study = warm_clinic(http, {"kind": "minimize", "output": "cost", "tolerance": 50})
    visit(page, study)
    press(page, "Edit")
    enter(page, "output", 0, Aim="record")
    enter(page, "output", 1, Aim="minimize", Tolerance=1)
    enter(page, "limit", 0, Output="cost", At_most=3000, Tolerance=40)
    goal = saved_goal("Minimise wait")
    assert goal["subject_to"] == [{"output": "cost", "min": None, "max": 3000, "tolerance": 40}]

    press(page, "Edit")
    enter(page, "output", 0, Aim="maximize", Tolerance=90)
    press(page, "Remove this limit")
    goal = saved_goal("Maximise cost")
    aims = [tuple(aim.values()) for aim in goal["objectives"]]
    assert (aims, goal["subject_to"]) == ([("cost", "maximize", 90), ("wait", "minimize", 1)], [])
    assert study.read()["points_simulated"] == len(POINTS)
