import httpx
import pytest
from playwright.sync_api import expect

from benchmarks.stack import Stack
from tests.api.driving import Driver
from tests.web.browsing import plot, press, section, warm_study

TOKEN, READ_TOKEN = "full-access-token", "read-only-token"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Stack(
        tmp_path_factory.mktemp("guarded"), SIMTELL_TOKEN=TOKEN, SIMTELL_READ_TOKEN=READ_TOKEN
    ) as stack:
        yield stack


def sign_in(page, token):
    expect(page.get_by_label("Token")).to_be_focused()
    page.keyboard.type(token)
    with page.expect_event("load"):
        page.keyboard.press("Enter")


def test_the_page_holds_no_data_and_cannot_be_framed(server, http):
    Driver(http, name="secret")
    replies = [httpx.get(f"{server.url}{path}") for path in ("/", "/studies/secret", "/designs/none")]
    pages = {(reply.status_code, reply.text.replace('="../', '="./')) for reply in replies}
    assert pages == {(401, http.get("/").text)}
    for reply in replies:
        policy = reply.headers["content-security-policy"]
        assert (
            "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy
        )


def test_the_token_is_asked_for_once_and_stays_out_of_urls(page, http):
    study = Driver(http, name="guarded")
    study.tell({"point": {"x": 1, "y": 2}, "outputs": [3.5]})
    page.goto("/")
    sign_in(page, "wrong-€")
    expect(page.get_by_role("alert")).to_have_text("The server did not accept that token.")
    sign_in(page, TOKEN)
    page.get_by_role("link", name="guarded").click()
    press(page, "Pause")
    expect(page.get_by_role("button", name="Resume")).to_be_visible()
    with page.expect_download() as download:
        press(page, "Export CSV")
    assert "3.5" in download.value.path().read_text()
    assert not [request.url for request in page.requested if TOKEN in request.url]

    press(page, "Sign out")
    expect(page.get_by_label("Token")).to_be_visible()
    expect(section(page, "Answer")).to_be_hidden()


def test_a_read_only_token_sees_everything_and_is_told_why_it_cannot_act(page, http):
    study = warm_study(http)
    page.goto(f"/studies/{study.created['id']}")
    sign_in(page, READ_TOKEN)
    expect(plot(page, "Predicted output")).to_be_visible()
    press(page, "Pause")
    expect(page.get_by_role("status")).to_contain_text("This token only reads.")
    assert study.read()["status"] == "running"
