"""Limits and trade-offs on a study's page."""

import re

from playwright.sync_api import expect

from tests.web.browsing import assert_looks_whole, cells, plot, save, section, visit
from tests.web.clinic import BASELINE, POINTS, means, simulate, warm_clinic


def cheapest_with_a_wait_of(most):
    limit = {"output": "wait", "max": most, "tolerance": 0.5}
    return {"kind": "minimize", "output": "cost", "tolerance": 50, "subject_to": [limit]}


def finished(http, goal, **changes):
    study = warm_clinic(http, goal, **changes)
    study.run(simulate, count=8)
    return study, study.once("finished")


def test_a_limit_stands_beside_the_best_point_and_is_drawn_on_every_map(page, http):
    study, _ = finished(http, cheapest_with_a_wait_of(20.25), baseline=BASELINE)
    visit(page, study)
    expect(section(page, "Answer")).to_contain_text("The best point is nurses = 2, interval = 30")
    [limit] = section(page, "Limits").get_by_role("row").filter(has_text="wait at most 20.25 min").all()
    expect(limit).to_contain_text(re.compile(r"(18\.9|19\.0)\d* ± 0\.\d+ minMetBinds"))
    expect(section(page, "Against the baseline")).to_contain_text(
        "nurses from 7 to 2 and interval from 25 to 30"
    )

    for output, caption in (("cost", "Predicted cost (EUR)"), ("wait", "Predicted wait (min)")):
        page.get_by_role("combobox", name="Output").select_option(output)
        expect(section(page, "What matters")).to_contain_text(f"predicted {output}")
        veils = plot(page, caption).locator(".breaks-limit rect")
        heights = veils.evaluate_all("veils => veils.map(veil => veil.height.baseVal.value)")
        pale = sum(heights) / float(cells(page).first.get_attribute("height"))
        assert round(pale) == sum(means(point)["wait"] > 20.25 for point in POINTS)
        assert_looks_whole(page)


def test_limits_that_cannot_be_met_show_the_nearest_miss(page, http):
    study, _ = finished(http, cheapest_with_a_wait_of(-3))
    visit(page, study)
    expect(page.get_by_text("Limits cannot be met")).to_be_visible()
    expect(section(page, "Answer")).to_contain_text("The nearest miss is nurses = 8, interval = 30")
    expect(section(page, "Limits")).to_contain_text("Broken")
    expect(plot(page, "Predicted wait (min)")).to_be_visible()
    assert_looks_whole(page)


def test_a_point_of_the_front_is_picked_from_its_plot_or_its_row(page, http):
    objectives = [
        {"output": "cost", "direction": "minimize", "tolerance": 200},
        {"output": "wait", "direction": "minimize", "tolerance": 2},
    ]
    study, state = finished(http, {"kind": "pareto", "objectives": objectives})
    first, *_, last = (
        ", ".join(f"{name} = {at}" for name, at in row["point"].items()) for row in state["front"]
    )
    visit(page, study)
    dots = plot(page, "The trade-off").locator(".front circle")
    slices = section(page, "One parameter at a time")
    expect(dots).to_have_count(len(state["front"]))

    dots.first.hover(force=True)
    expect(plot(page, "The trade-off").locator("[aria-label=tip]")).to_contain_text("nurses")
    dots.first.click(force=True)
    expect(slices).to_contain_text(f"moves from {first}.")
    page.get_by_role("button", name=last).click()
    expect(slices).to_contain_text(f"moves from {last}.")
    expect(section(page, "Trade-off").get_by_role("row").last).to_contain_text("picked")
    assert_looks_whole(page)
    assert f"moves from {last}." in save(page, "Report").path().read_text(encoding="utf-8")
