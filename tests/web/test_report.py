"""The report, opened from a file by a browser that has no network."""

import base64
import itertools
import re
from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect

from tests.api.driving import GRID, Driver, refused, unique_name
from tests.web.browsing import assert_looks_whole, open_report, plot, section, warm_study
from tests.web.clinic import BASELINE, clinic, simulate, warm_clinic

A4_WIDTH = 688


def test_a_report_has_the_gain_over_the_baseline_and_its_confirmation(http, offline):
    goal = {"kind": "minimize", "output": "cost", "tolerance": 50, "method": "kn", "confirm": 20}
    study = clinic(http, goal, baseline=BASELINE)
    study.run(simulate, count=100)
    study.once("finished")
    page = open_report(offline, study)

    expect(section(page, "Answer")).to_contain_text("The best point is nurses = 1, interval = 5")
    # The costs are 1,500 at the best point and 4,100 at the baseline.
    expect(section(page, "Against the baseline")).to_contain_text(
        re.compile(r"-2,(59|60)\S+ ± \S+ EUR-63\.\d%")
    )
    expect(section(page, "Confirmation")).to_contain_text("20 more replications")
    expect(section(page, "Confirmation")).to_contain_text(re.compile(r"cost1,(49|50)\S+ ± \S+ EUR"))
    expect(section(page, "What was not established")).to_contain_text("roughly normal")
    assert_looks_whole(page)


def test_a_report_draws_its_plots_without_a_script_and_fits_a_sheet_of_paper(http, offline):
    study = warm_clinic(http, {"kind": "metamodel", "output": "cost"})
    page = open_report(offline, study, output="wait")
    for caption in ("Predicted wait (min)", "Its uncertainty", "Predicted against observed"):
        expect(plot(page, caption)).to_be_visible()
    expect(section(page, "One parameter at a time").get_by_role("img")).to_have_count(2)
    # The variances of 3 × nurses and 0.5 × interval are 47.25 and 18.23.
    expect(section(page, "What matters")).to_contain_text(
        re.compile(r"is nurses: alone, it explains 7[123]%")
    )
    assert page.locator("script, link, select").count() == 0
    assert_looks_whole(page)

    page.set_viewport_size({"width": A4_WIDTH, "height": 1000})
    page.emulate_media(media="print", color_scheme="dark")
    assert_looks_whole(page)
    expect(page.locator("body")).to_have_css("color", "rgb(23, 32, 46)")
    assert 2 <= len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) <= 4


def test_users_text_stays_text_in_a_report_and_its_brief_form(http, offline):
    markup = '</svg><img id="injected">\x07'
    parameters = [{"name": markup, "type": "categorical", "values": ["<b>", "&amp;"]}, GRID[1]]
    points = [{markup: rule, "y": y} for rule in parameters[0]["values"] for y in range(10)]
    name = f'{unique_name()} "é"<img id=injected>'
    study = warm_study(http, points, lambda point: point["y"], name=name, parameters=parameters)
    page = open_report(offline, study)
    expect(page.get_by_role("heading", level=1)).to_have_text(name)
    expect(plot(page, "Predicted output")).to_contain_text("&amp;")
    assert page.locator("#injected, b").count() == 0

    brief = http.get(f"{study.url}/report", params={"brief": True})
    assert brief.headers["content-disposition"].endswith("%22%C3%A9%22%3Cimg%20id%3Dinjected%3E.html")
    assert "<style" not in brief.text and 'id="injected"' not in brief.text
    [image] = re.findall(r"data:image/svg\+xml;base64,([^\"]+)", brief.text)
    assert "<b>" in ElementTree.fromstring(base64.b64decode(image)).itertext()


def test_the_map_is_along_the_two_parameters_that_matter(http):
    parameters = [{"name": name, "type": "int", "low": 0, "high": 2} for name in "abcd"]
    points = [dict(zip("abcd", values, strict=True)) for values in itertools.product(range(3), repeat=4)]
    goal = {"kind": "metamodel"}
    study = warm_study(http, points, lambda at: 5 * at["b"] + 9 * at["d"], parameters=parameters, goal=goal)
    assert re.search(r"Held at a = \d, c = \d<", http.get(f"{study.url}/report").text)


def test_a_study_without_results_has_a_report_that_says_so(http):
    text = http.get(f"{Driver(http).url}/report").raise_for_status().text
    assert "No results yet" in text and "<svg" not in text


@pytest.mark.parametrize("field", ["output", "across", "up"])
def test_an_unknown_name_is_refused(http, field):
    study = Driver(http)
    assert "'nothing'" in refused(
        http.get(f"{study.url}/report", params={field: "nothing"}), 422, f"/{field}"
    )
