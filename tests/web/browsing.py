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


def open_report(offline, study, **query):
    return offline(study.http.get(f"{study.url}/report", params=query).raise_for_status().content)


def section(page, name):
    return page.get_by_role("region", name=name, exact=True)


def plot(page, caption):
    return page.get_by_role("img", name=caption)


def press(page, label):
    page.get_by_role("button", name=label, exact=True).click()


def predictions(page):
    """The requests for the main plot that the page has made."""
    return [request for request in page.requested if "/prediction?" in request.url]


def cells(page):
    return plot(page, "Predicted").locator(".cells rect")


def choose_file(control, name, content):
    # A browser's guess at the type is often missing or wrong.
    control.set_input_files({"name": name, "mimeType": "application/x-any", "buffer": content})


def save(page, label):
    """The file that a button gives."""
    with page.expect_download() as download:
        press(page, label)
    return download.value


def assert_looks_whole(page):
    """Nothing spills over a phone's width, and no missing value shows."""
    expect(page.locator("[aria-busy=true]")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
    shown = page.locator("main").inner_html()
    assert not [
        word for word in ("NaN", "undefined", "Infinity", "[object", ">null", ">false") if word in shown
    ]
