"""Studies with data, and ways to look at their pages."""

import itertools

import numpy as np
from playwright.sync_api import expect

from tests.api.driving import Driver

BOWL_POINTS = [{"x": x, "y": y} for x, y in itertools.product((0, 2, 5, 7, 9, 11), (0, 3, 6, 9))]


def bowl_mean(point):
    return 10 + (point["x"] - 7) ** 2 + (point["y"] - 3) ** 2


def warm_study(http, points=BOWL_POINTS, mean=bowl_mean, **definition):
    study = Driver(http, **definition)
    rng = np.random.default_rng(0)
    study.tell(*({"point": point, "outputs": rng.normal(mean(point), 0.3, 4).tolist()} for point in points))
    study.read()
    return study


def visit(page, study):
    page.goto(f"/studies/{study.created['id']}")
    expect(section(page, "Answer")).to_be_visible()


def section(page, name):
    return page.get_by_role("region", name=name, exact=True)


def plot(page, caption):
    return page.get_by_role("img", name=caption)


def press(page, label):
    page.get_by_role("button", name=label, exact=True).click()


def predictions(page):
    """The points of each prediction that the page has asked for."""
    return [
        request.post_data_json["points"] for request in page.requested if request.url.endswith("/predict")
    ]


def assert_looks_whole(page):
    """Nothing spills over a phone's width, and no missing value shows."""
    expect(page.locator("[aria-busy=true]")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
    shown = page.locator("main").inner_html()
    assert not [
        word for word in ("NaN", "undefined", "Infinity", "[object", ">null", ">false") if word in shown
    ]
