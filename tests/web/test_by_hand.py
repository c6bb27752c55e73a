"""Running a study with no script: settings out, results in."""

from playwright.sync_api import expect

from tests.api.driving import Driver, ok
from tests.web.browsing import assert_looks_whole, choose_file, press, save, section, visit
from tests.web.clinic import clinic


def get_settings(page, count):
    press(page, "Run by hand")
    card = section(page, "Run by hand")
    card.get_by_label("Trials").fill(str(count))
    press(page, "Get next settings")
    return card


def test_typed_results_are_told_and_a_doubtful_number_is_not(page, http):
    study = Driver(http, replications=2)
    visit(page, study)
    card = get_settings(page, 3)
    entries = card.get_by_role("group")
    expect(entries).to_have_count(3)
    entries.nth(0).get_by_label("output").fill("1,5")
    entries.nth(1).get_by_label("It failed").check()
    press(page, "Save results")
    expect(card.get_by_role("note")).to_contain_text('"1,5" is not a number')
    assert_looks_whole(page)
    assert study.listed("results") == []

    entries.nth(0).get_by_label("output").fill("1.5, -2e1")
    press(page, "Save results")
    expect(card.get_by_role("note")).to_have_text("Saved the results of 2 trials.")
    told = [(trial["status"], trial["outputs"]) for trial in study.listed("trials")[:3]]
    assert told == [("done", [1.5, -20]), ("failed", None), ("running", None)]
    page.reload()
    expect(entries).to_have_count(1)


def test_new_settings_come_though_the_open_ones_have_outlived_their_leases(page, http):
    study = Driver(http)
    visit(page, study)
    card = get_settings(page, 1)
    expect(card.get_by_role("group")).to_have_count(1)
    [trial] = study.listed("trials", status="running")
    ok(study.post(f"trials/{trial['id']}/release"))
    press(page, "Get next settings")
    expect(card.get_by_role("group")).to_have_count(2)


def test_a_filled_run_sheet_is_matched_to_the_seeds_whatever_its_order(page, http):
    goal = {
        "kind": "minimize",
        "output": "cost",
        "tolerance": 50,
        "method": "kn",
        "common_random_numbers": True,
    }
    study = clinic(http, goal)
    visit(page, study)
    card = get_settings(page, 1)
    expect(card.get_by_role("group")).to_have_count(1)
    [trial] = study.listed("trials", status="running")
    header, *rows = [
        line.split(",") for line in save(page, "Download as CSV").path().read_text().splitlines()
    ]
    assert header == ["trial", "nurses", "interval", "seed", "cost", "wait"]
    assert [int(row[3]) for row in rows] == trial["seeds"]

    # As a German spreadsheet would save it, after a sort.
    filled = [[*row[:4], f"{index},5", "7"] for index, row in enumerate(rows)]
    sheet = "\r\n".join(";".join(row) for row in [header, *filled[::-1]])
    choose_file(card.locator("[type=file]"), "runs.csv", sheet.encode("utf-8-sig"))
    expect(card.get_by_role("note")).to_contain_text("Read the results of 1 trial.")
    assert_looks_whole(page)
    assert study.listed("results") == []
    press(page, "Save results")
    expect(card.get_by_role("note")).to_have_text("Saved the results of 1 trial.")
    [result] = study.listed("results")
    assert (result["outputs"], result["seeds"]) == (
        [index + 0.5 for index in range(len(rows))],
        trial["seeds"],
    )
