import io

import openpyxl
from playwright.sync_api import expect

from tests.api.driving import Driver, unique_name
from tests.web.browsing import assert_looks_whole, press, section, visit


def upload(page, name, content):
    # A browser's guess at the type is often missing or wrong.
    page.get_by_label("File").set_input_files(
        {"name": name, "mimeType": "application/x-any", "buffer": content}
    )
    page.get_by_role("dialog").get_by_role("button", name="Upload data").click()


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


def test_files_go_in_and_come_out(page, http):
    study = Driver(http, name=unique_name())
    visit(page, study)
    press(page, "Upload data")
    upload(page, "runs.csv", b"x,y,output\n1,2,3.5\n1,77,4\n")
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("77")
    assert_looks_whole(page)
    page.get_by_text("Options").click()
    page.get_by_label("Output column").fill("cost")
    upload(page, "runs.csv", "x;y;cost\n1;2;3,5\n1;2;4,5\n".encode("utf-16"))
    expect(page.get_by_role("status")).to_have_text("Stored 2 rows.")

    workbook, saved = openpyxl.Workbook(), io.BytesIO()
    workbook.active.append(["x", "y", "output"])
    workbook.active.append([5, 6, 7.25])
    workbook.save(saved)
    for outcome in ("Stored 1 row.", "Stored 0 rows. Skipped 1 row that the study already had."):
        press(page, "Upload data")
        upload(page, "runs.XLSX", saved.getvalue())
        expect(page.get_by_role("status")).to_have_text(outcome)
    assert [point["sample_mean"] for point in study.listed("points")] == [4.0, 7.25]

    with page.expect_download() as download:
        press(page, "Export CSV")
    assert download.value.suggested_filename == f"{study.created['name']}.csv"
    assert download.value.path().read_bytes() == http.get(f"{study.url}/export").content
