"""How a page keeps current. Its clock is the test's, so nothing here waits on real time."""

from playwright.sync_api import expect

from tests.api.driving import Driver, unique_name
from tests.web.browsing import BOWL_POINTS, plot, predictions, press, section, visit, warm_study

SET_HIDDEN = """hidden => {
    Object.defineProperty(document, "hidden", {value: hidden, configurable: true});
    document.dispatchEvent(new Event("visibilitychange"));
}"""


def poll_now(page):
    with page.expect_response("**/v1/studies/*?wait=0"):
        page.evaluate(SET_HIDDEN, False)


def tell_more(study):
    study.tell({"point": BOWL_POINTS[0], "outputs": [68.0]})
    study.read()


def test_a_prediction_is_asked_for_only_when_new_data_can_be_seen(page, http):
    study = warm_study(http)
    page.clock.install()
    visit(page, study)
    expect(plot(page, "Predicted output")).to_be_visible()
    expect(page.locator("[aria-busy=true]")).to_have_count(0)
    for _ in range(3):
        page.clock.fast_forward("59:00")
        poll_now(page)

    page.evaluate(SET_HIDDEN, True)
    tell_more(study)
    page.clock.fast_forward("59:00")
    assert len(predictions(page)) == 1
    expect(section(page, "Answer")).to_contain_text("96 replications told")

    with page.expect_response("**/prediction?*"):
        poll_now(page)
    expect(section(page, "Answer")).to_contain_text("97 replications told")


def test_a_slow_prediction_earns_a_long_rest(page, http):
    study = warm_study(http)
    page.clock.install()

    def take_a_minute(route):
        page.clock.fast_forward("01:00")
        route.continue_()

    page.route("**/prediction?*", take_a_minute, times=1)
    visit(page, study)
    expect(plot(page, "Predicted output")).to_be_visible()
    expect(page.locator("[aria-busy=true]")).to_have_count(0)
    tell_more(study)
    page.clock.fast_forward("20:00")
    poll_now(page)
    expect(page.get_by_text("drawn from the first 96 replications.")).to_be_visible()
    assert len(predictions(page)) == 1

    press(page, "Redraw now")
    expect(page.get_by_text("drawn from the first")).to_be_hidden()
    assert len(predictions(page)) == 2


def test_an_outage_is_shown_until_it_ends(page, http):
    visit(page, Driver(http))
    page.route("**/v1/**", lambda route: route.abort())
    page.evaluate(SET_HIDDEN, False)
    expect(page.get_by_role("alert")).to_contain_text("cannot be reached")
    expect(section(page, "Answer")).to_be_visible()
    page.unroute("**/v1/**")
    poll_now(page)
    expect(page.get_by_role("alert")).to_be_hidden()


def test_the_list_is_newest_first_and_keeps_the_keyboard_focus(page, http):
    names = [Driver(http, name=unique_name()).created["name"] for _ in range(26)]
    page.goto("/")
    links = section(page, "Studies").get_by_role("link")
    expect(links).to_have_text(names[:0:-1])

    links.nth(3).focus()
    newest = Driver(http, name=unique_name()).created["name"]
    expect(links.first).to_have_text(newest)
    expect(page.get_by_role("link", name=names[-4])).to_be_focused()

    section(page, "Studies").get_by_role("button", name="Older").click()
    expect(links.first).to_have_text(names[1])
    press(page, "Newer")
    expect(links.first).to_have_text(newest)
