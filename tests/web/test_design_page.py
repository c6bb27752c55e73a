import numpy as np
import pytest
from playwright.sync_api import expect

from tests.api.driving import Driver, ok
from tests.web.browsing import assert_looks_whole, plot, press, save, section, visit

KERNEL = {"family": "gaussian", "theta": [3]}


def cube(dimension, size):
    return {
        "space": {"low": [0] * dimension, "high": [1] * dimension, "size": [size] * dimension},
        "kernel": KERNEL,
    }


def create(http, **request):
    return ok(http.post("/v1/designs?wait=100", json=request), 201)


def exported(page):
    return np.loadtxt(save(page, "Export CSV").path(), delimiter=",", skiprows=1, ndmin=2)


@pytest.mark.parametrize("dimension", [1, 2])
def test_an_allocation_shows_the_sites_that_get_effort(page, http, dimension):
    design = create(http, kind="allocation", **cube(dimension, 9), budget=40, integer=True)
    sites = np.column_stack([design["result"]["points"], design["result"]["effort"]])
    used = sites[sites[:, -1] > 0]
    page.goto("/")
    page.get_by_role("link", name=design["id"][:8]).click()
    expect(section(page, "Answer")).to_contain_text(
        f"Spend 40 replications at {len(used)} of {len(sites)} sites"
    )
    expect(plot(page, "Replications at each point").locator(".sites circle")).to_have_count(len(used))
    assert exported(page).tolist() == used.tolist()
    assert_looks_whole(page)


def test_a_bayes_design_is_projected_on_chosen_axes_and_run_as_a_study(page, http):
    design = create(http, kind="bayes", **cube(3, 3), criterion="D", runs=7)
    points = design["result"]["points"]
    page.goto(f"/designs/{design['id']}")
    expect(section(page, "Answer")).to_contain_text(f"Make 7 runs at {len(points)} points")
    page.get_by_label("Up", exact=True).select_option("x3")
    expect(plot(page, "Runs at each point")).to_contain_text("x3")
    expect(page.locator(".sites circle")).to_have_count(len({(x1, x3) for x1, _, x3 in points}))
    assert_looks_whole(page)

    parameters = [{"name": name, "type": "float", "low": 0, "high": 1} for name in "abc"]
    study = Driver(http, parameters=parameters, goal={"kind": "design", "design": design["id"]})
    study.run(lambda trial: [sum(trial["point"].values()) + 0.1 * k for k in range(4)], count=7)
    study.once("finished")
    visit(page, study)
    expect(section(page, "Answer")).to_contain_text(f"{len(points)} of the design's {len(points)} points")
    expect(plot(page, "Predicted output")).to_be_visible()
    assert_looks_whole(page)


@pytest.mark.parametrize("purpose", ["quadrature", "reconstruction"])
def test_a_regular_design_shows_its_points_and_coefficients(page, http, purpose):
    design = create(http, kind="regular", purpose=purpose, intervals=6, process={"order": 2})
    points, coefficients = design["result"]["points"], design["result"]["coefficients"]
    page.goto(f"/designs/{design['id']}")
    expect(section(page, "Answer")).to_contain_text("Observe at 7 points from 0 to 1")
    expect(plot(page, "The points").locator(".sites circle")).to_have_count(7)
    expect(plot(page, "Coefficient")).to_have_count(1 if coefficients else 0)
    assert exported(page).tolist() == np.column_stack([points, coefficients or [[]] * 7]).tolist()
    assert_looks_whole(page)


def test_a_failed_design_says_why_and_is_followed_when_tried_again(page, http):
    design = create(http, kind="regular", purpose="quadrature", intervals=2, process={"drift": [-60]})
    page.goto(f"/designs/{design['id']}")
    expect(section(page, "Answer")).to_contain_text(design["error"])

    # A real worker would take the job too soon for the page to see it wait.
    queued = {**design, "status": "queued", "error": None}
    page.route("**/v1/designs/*", lambda route: route.fulfill(json=queued))
    with page.expect_request(lambda request: request.method == "PATCH") as retry:
        press(page, "Try again")
    expect(section(page, "Answer")).to_contain_text("Waiting for a worker")
    page.unroute("**/v1/designs/*")
    ok(http.patch(retry.value.url, json=retry.value.post_data_json))
    expect(section(page, "Answer")).to_contain_text(design["error"])


def test_a_users_own_design_is_scored_on_its_named_axes(page, http):
    axes, points = ["=depth", "speed, m/s"], [[0, 0], [0, 0.5], [0.5, 0.5]]
    design = create(http, kind="bayes", **cube(2, 3), criterion="A", axes=axes, given={"points": points})
    page.goto(f"/designs/{design['id']}")
    efficiency = f"{100 * design['result']['efficiency']:.3g}%"
    expect(section(page, "Answer")).to_contain_text(f"Your design's efficiency is {efficiency}")
    expect(plot(page, "Runs at each point")).to_contain_text("speed, m/s")
    assert save(page, "Export CSV").path().read_text().splitlines()[0] == '\'=depth,"speed, m/s",Runs'
    assert_looks_whole(page)
