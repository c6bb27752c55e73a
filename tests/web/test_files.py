"""Uploading data after a dry run, taking it back, and exporting it."""

import io

import openpyxl
from playwright.sync_api import expect

from tests.api.driving import Driver, unique_name
from tests.web.browsing import assert_looks_whole, choose_file, press, save, visit


def test_a_file_is_shown_as_it_would_be_read_before_anything_is_stored(page, http):
    study = Driver(http, name=unique_name())
    visit(page, study)
    dialog = page.get_by_role("dialog")
    press(page, "Upload data")
    choose_file(page.get_by_label("File", exact=True), "runs.csv", b"x,y,output\n1,2,3.5\n1,77,4\n")
    press(page, "Check the file")
    expect(dialog.get_by_role("alert")).to_contain_text("77")

    content = "x;Depth;cost;Notes\n1;2;3,5;<b>\n1;2;4,5;<b>\n".encode("utf-16")
    choose_file(page.get_by_label("File", exact=True), "runs.csv", content)
    press(page, "Check the file")
    dialog.get_by_label("Depth").select_option("y")
    dialog.get_by_label("cost").select_option("output")
    press(page, "Check the file")
    expect(dialog.locator("tbody tr")).to_have_text(["2x = 1, y = 23.5", "3x = 1, y = 24.5"])
    expect(dialog.get_by_label("Notes")).to_have_value("(ignored)")
    assert_looks_whole(page)
    assert study.listed("results") == []
    press(page, "Store 2 rows")
    expect(page.get_by_role("status")).to_have_text("Stored 2 rows.")

    workbook, saved = openpyxl.Workbook(), io.BytesIO()
    workbook.active.append(["x", "y", "output"])
    workbook.active.append([5, 6, 7.25])
    workbook.save(saved)
    press(page, "Upload data")
    choose_file(page.get_by_label("File", exact=True), "runs.XLSX", saved.getvalue())
    press(page, "Check the file")
    press(page, "Store 1 row")
    expect(page.get_by_role("status")).to_have_text("Stored 1 row.")
    assert [point["sample_mean"] for point in study.listed("points")] == [4.0, 7.25]

    page.get_by_text("All results").click()
    page.get_by_role("button", name="Withdraw its file").first.click()
    expect(page.get_by_role("status")).to_have_text("Withdrew 1 result.")
    export = save(page, "Export CSV")
    assert export.suggested_filename == f"{study.created['name']}.csv"
    assert "4.5" in export.path().read_text() and "7.25" not in export.path().read_text()
