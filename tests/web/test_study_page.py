import itertools
import math
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.api.driving import GMIA, GRID, Driver, ok, unique_name
from tests.web.browsing import BOWL_POINTS, assert_looks_whole, plot, predictions, section, visit, warm_study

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
        expect(plot(page, caption).locator("[aria-label=rect] rect")).to_have_count(12 * 10)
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
    expect(section(page, "Answer")).to_contain_text("It may yet be beaten by more than 0.001")


def test_among_many_parameters_a_rival_is_told_by_what_differs(page, http):
    names = [f"station_{index}" for index in range(5)]
    points = [dict(zip(names, values, strict=True)) for values in itertools.product((0, 1), repeat=5)]
    parameters = [{"name": name, "type": "int", "low": 0, "high": 1} for name in names]
    visit(page, warm_study(http, points, lambda point: 10 * sum(point.values()), parameters=parameters))
    table = section(page, "Leading alternatives").get_by_role("group")
    expect(table.locator("td:first-child").nth(1)).to_have_text(re.compile(r"^As the best, but \w+\s=\s1$"))
    assert table.evaluate("box => box.scrollWidth <= box.clientWidth")


def test_the_list_gives_a_metamodel_the_answer_that_its_page_leads_with(page, http):
    study = warm_study(http, goal={"kind": "metamodel"}, name=unique_name())
    page.goto("/")
    row = page.get_by_role("row").filter(has_text=study.created["name"])
    expect(row).to_contain_text("typical prediction error")


def test_a_large_constrained_lattice_is_thinned_to_feasible_points(page, http):
    parameters = [{**axis, "high": 999} for axis in GRID]
    points = [{"x": 41 * point["x"], "y": 53 * point["y"]} for point in BOWL_POINTS]
    constraints = [{"terms": {"x": 0.1, "y": 0.1}, "max": 100}]
    study = warm_study(
        http, points, parameters=parameters, constraints=constraints, goal={"kind": "metamodel"}
    )
    visit(page, study)
    expect(page.get_by_text("Blank: infeasible")).to_be_visible()
    [asked] = predictions(page)
    assert 1000 < len(asked) < 1500
    assert max(point["x"] + point["y"] for point in asked) == 1000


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
    best = study.read()["best"]["point"]
    visit(page, study)
    drawn = plot(page, "Predicted output")

    def assert_slice(size, **held):
        assert_looks_whole(page)
        asked = predictions(page)[-1]
        assert len(asked) == size
        assert {**best, **held} in asked
        expect(drawn).to_be_visible()

    assert_slice(5 * 3)
    expect(page.get_by_label("Across").locator("option")).to_have_text(["n", "size", "rule", "rate"])
    page.get_by_label("Across").select_option("rate")
    assert_slice(7 * 3)
    page.get_by_label("Up", exact=True).select_option("The output (a curve)")
    assert_slice(7)
    expect(plot(page, "Its uncertainty")).to_be_hidden()
    page.get_by_label("Across").select_option("rule")
    assert_slice(2)
    expect(drawn).to_contain_text("fifo")
    page.get_by_text("Held at").click()
    page.get_by_label("n", exact=True).select_option("10")
    assert_slice(2, n=10)


@pytest.mark.parametrize("names", ["xy", "xyz"])
def test_one_parameter_takes_up_an_equality(page, http, names):
    parameters = [{"name": name, "type": "float", "low": 0, "high": 1, "step": 0.1} for name in names]
    shares = [tenths for tenths in itertools.product(range(11), repeat=len(names)) if sum(tenths) == 10]
    points = [{name: tenth / 10 for name, tenth in zip(names, tenths, strict=True)} for tenths in shares]
    constraints = [{"terms": dict.fromkeys(names, 1), "min": 1, "max": 1}]
    study = warm_study(http, points[::2], parameters=parameters, constraints=constraints)
    visit(page, study)
    expect(page.get_by_text(f"{names[-1]} varies too")).to_be_visible()
    assert predictions(page) == [points]
    expect(plot(page, "Predicted output").locator(".simulated circle")).to_have_count(len(points[::2]))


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
