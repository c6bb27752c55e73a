import itertools
import math
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.api.driving import GMIA, GRID, Driver, ok, unique_name
from tests.web.browsing import assert_looks_whole, cells, plot, predictions, press, section, visit, warm_study

MARKUP = '<img src="/static/icon.svg" id="injected">'
UNIT = {"name": "t", "type": "float", "low": 0, "high": 1}


def test_a_finished_study_leads_with_its_answer(page, http):
    study = Driver(http, name=f"{unique_name()} é?#%")
    study.run(count=8)
    state = study.once("finished")
    page.goto("/")
    page.get_by_role("link", name=state["name"]).click()

    answer = section(page, "Answer")
    expect(answer.get_by_role("heading")).to_have_text("The best point is x = 7, y = 3")
    value, error, sure = re.search(
        r"output is (\S+) ± (\S+)\. The model is \D*(\S+)%", answer.inner_text()
    ).groups()
    assert float(value) == pytest.approx(state["best"]["mean"], abs=0.01)
    assert float(error) == pytest.approx(1.96 * state["best"]["std_error"], rel=0.05)
    assert 95 <= float(sure) <= 100 * state["assurance"]["probability"]
    for caption in ("Predicted output", "Its uncertainty"):
        expect(plot(page, caption).locator(".cells rect")).to_have_count(12 * 10)
        expect(plot(page, caption).locator(".simulated circle")).to_have_count(state["points_simulated"])
    expect(plot(page, "Assurance")).to_be_visible()
    expect(section(page, "Leading alternatives").locator("tbody tr")).to_have_count(
        1 + len(state["alternatives"])
    )
    assert_looks_whole(page)


def test_a_study_that_ran_out_of_budget_claims_no_more_than_it_knows(page, http):
    study = Driver(http, goal={"kind": "minimize", "tolerance": 0.001}, budget=60)
    study.run(count=15)
    study.once("finished")
    visit(page, study)
    expect(page.get_by_text("Out of budget")).to_be_visible()
    expect(section(page, "Answer")).to_contain_text("The best point so far")
    expect(section(page, "Answer")).to_contain_text("that no other point beats it by more than 0.001")
    expect(section(page, "What was not established")).to_contain_text("It was not shown, at 95% confidence")


def test_the_list_gives_a_metamodel_the_answer_that_its_page_leads_with(page, http):
    study = warm_study(http, goal={"kind": "metamodel"}, name=unique_name())
    page.goto("/")
    row = page.get_by_role("row").filter(has_text=study.created["name"])
    expect(row).to_contain_text("Typical prediction error")


def test_slices_pass_through_the_best_point_on_every_kind_of_axis(page, http):
    levels = {
        "n": [2, 6, 10],
        "size": ["S", "M", "L"],
        "rule": ["fifo", "edd"],
        "rate": [0.01, 1.0],
        "one": [3],
    }
    parameters = [
        {"name": "n", "type": "int", "low": 2, "high": 11, "step": 2},
        {"name": "size", "type": "ordinal", "values": levels["size"]},
        {"name": "rule", "type": "categorical", "values": levels["rule"]},
        {"name": "rate", "type": "float", "low": 0.01, "high": 1, "log": True, "levels": 7},
        {"name": "one", "type": "int", "low": 3, "high": 3},
    ]
    points = [dict(zip(levels, values, strict=True)) for values in itertools.product(*levels.values())]
    study = warm_study(
        http, points, lambda p: abs(p["n"] - 6) + len(p["rule"]) + p["rate"], parameters=parameters
    )
    visit(page, study)
    drawn = plot(page, "Predicted output")
    page.get_by_label("Across").select_option("n")
    page.get_by_label("Up", exact=True).select_option("size")
    expect(cells(page)).to_have_count(5 * 3)
    expect(page.get_by_label("Across").locator("option")).to_have_text(["n", "size", "rule", "rate"])
    expect(section(page, "One parameter at a time").get_by_role("img")).to_have_count(4)
    page.get_by_label("Across").select_option("rate")
    expect(cells(page)).to_have_count(7 * 3)
    page.get_by_label("Across").select_option("size")
    expect(page.get_by_label("Up", exact=True)).to_have_value('"rate"')
    assert_looks_whole(page)

    page.get_by_label("Up", exact=True).select_option("The output (a curve)")
    expect(plot(page, "Its uncertainty")).to_be_hidden()
    page.get_by_label("Across").select_option("rule")
    expect(drawn).to_contain_text("fifo")
    page.get_by_text("Held at n = 6").click()
    held = page.get_by_role("combobox", name="n", exact=True)
    held.select_option("10")
    expect(section(page, "One parameter at a time")).to_contain_text("moves from n = 10")
    press(page, "Reset")
    expect(held).to_have_value("6")
    assert_looks_whole(page)


def test_many_simulated_points_are_thinned_evenly(page, http):
    study = Driver(http, parameters=[UNIT], goal={"kind": "reconstruct"}, budget=100)
    study.tell(*({"point": {"t": t}, "outputs": [math.sin(9 * t)]} for t in np.linspace(0, 1, 5000).tolist()))
    visit(page, study)
    expect(page.get_by_text("Showing a random 2,000 of the 5,000 simulated points.")).to_be_visible()
    expect(section(page, "Answer")).to_contain_text("Predictions are typically off by")
    dots = plot(page, "Predicted output").locator(".simulated circle")
    places = dots.evaluate_all("dots => dots.map(dot => dot.cx.baseVal.value)")
    assert len(places) == 2000
    assert np.histogram(places, 4)[0].min() > 400
    assert max(places) - min(places) > 200


def test_an_integral_comes_with_its_roughness(page, http):
    study = Driver(http, parameters=[UNIT], goal={"kind": "integrate"}, budget=60)
    study.run(lambda trial: [1000 + abs(trial["point"]["t"] - 0.5)], count=60)
    study.once("finished")
    visit(page, study)
    expect(section(page, "Answer")).to_contain_text(re.compile(r"The integral is 1,000\.2[45]\d* ± 0\.0"))
    expect(section(page, "Answer")).to_contain_text("of 60 evaluations")
    expect(plot(page, "Local roughness")).to_be_visible()
    expect(plot(page, "Predicted output").locator(".simulated circle")).to_have_count(60)
    assert_looks_whole(page)


def test_names_and_messages_stay_text(page, http):
    parameters = [{"name": MARKUP, "type": "categorical", "values": ["<b>a</b>", "<i>", "c"]}, GRID[1]]
    points = [{MARKUP: rule, "y": y} for rule in parameters[0]["values"] for y in (0, 2, 5, 7, 9)]
    name = f"{unique_name()}<img id=injected>{'w' * 150}"
    study = warm_study(http, points, lambda point: point["y"] / 20, name=name, parameters=parameters)
    failing, _ = study.ask(1, worker=MARKUP) + study.ask(1, worker=MARKUP)
    study.tell({"trial": failing["id"], "error": MARKUP + "x" * 3000})
    visit(page, study)

    expect(page.get_by_role("heading", level=1)).to_have_text(name)
    expect(section(page, "Running trials")).to_contain_text(MARKUP)
    expect(section(page, "Failed trials").locator("pre")).to_contain_text(MARKUP)
    drawn = plot(page, "Predicted output")
    expect(drawn).to_contain_text("<b>a</b>")
    drawn.hover()
    expect(drawn.locator("[aria-label=tip]")).to_contain_text("<img")
    assert_looks_whole(page)
    assert page.locator("#injected, main b, main i").count() == 0
    page.goto("/")
    expect(page.get_by_role("link", name=name)).to_be_visible()
    assert page.locator("#injected, main b, main i").count() == 0
    assert_looks_whole(page)


def test_a_study_with_little_or_no_data_says_so(page, http):
    study = Driver(http, goal=GMIA, name=unique_name())
    page.goto(f"/studies/{study.created['name']}")
    expect(section(page, "Answer")).to_contain_text("No results yet")
    assert_looks_whole(page)
    assert not predictions(page)

    point = {"x": 1, "y": 1}
    study.tell({"point": point, "outputs": [1.0, 2.0]})
    expect(section(page, "Prediction")).to_contain_text(
        ok(study.post("predict", {"points": [point]}), 409)["detail"]
    )
    assert_looks_whole(page)


def test_a_failed_study_shows_why_and_resumes(page, http):
    study = Driver(http)
    study.run(lambda trial: "no licence", count=20)
    state = study.once("failed")
    visit(page, study)
    expect(section(page, "Answer")).to_contain_text(state["error"])
    expect(section(page, "Failed trials")).to_contain_text("no licence")
    error = section(page, "Failed trials").locator("pre").first.bounding_box()
    assert error["x"] + error["width"] <= page.viewport_size["width"]
    assert_looks_whole(page)
    page.get_by_role("button", name="Resume").click()
    expect(page.get_by_role("button", name="Pause")).to_be_visible()


def test_an_unknown_study_is_reported(page, http):
    page.goto("/studies/nothing")
    expect(page.get_by_role("alert")).to_have_text(ok(http.get("/v1/studies/nothing"), 404)["detail"])
