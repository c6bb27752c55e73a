"""Headless Chromium. A test fails if its page raises, breaks the content policy or calls another origin."""

import shutil

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.conftest import require

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
PATIENCE_MS = 90_000


@pytest.fixture(scope="module")
def browser():
    """Per module, as Playwright keeps an event loop running that other tests must not meet."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    require(chromium, "Chromium")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=FLAGS)


@pytest.fixture
def server(embedded):
    return embedded


@pytest.fixture
def http(server):
    token = server.environment.get("SIMTELL_TOKEN")
    headers = {"Authorization": f"Bearer {token}".encode()} if token else {}
    with httpx.Client(base_url=server.url, headers=headers, timeout=120) as client:
        yield client


@pytest.fixture
def root(server):
    """The address under which the browser finds the server."""
    return server.url


@pytest.fixture
def page(browser, root):
    """It is as narrow as a phone. `page.requested` lists its requests."""
    faults = []

    def note_error(message):
        # Chromium logs every status of 400 or more, though some are expected.
        if message.type == "error" and "Failed to load resource" not in message.text:
            faults.append(message.text)

    def note_request(request):
        page.requested.append(request)
        if not request.url.startswith((f"{root}/", "data:", "blob:")):
            faults.append(f"A request to {request.url}")

    with browser.new_context(base_url=root, viewport={"width": 360, "height": 740}) as context:
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.requested = []
        page.on("request", note_request)
        page.on("console", note_error)
        page.on("pageerror", lambda error: faults.append(error.stack))
        yield page
    assert not faults


@pytest.fixture
def offline(browser, tmp_path):
    """Opens HTML from a file, in a page that may ask for nothing else."""
    path, requested = tmp_path / "report.html", []
    with browser.new_context(offline=True, viewport={"width": 360, "height": 740}) as context:
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.on("request", lambda request: requested.append(request.url))

        def show(content):
            path.write_bytes(content)
            page.goto(path.as_uri())
            return page

        yield show
    assert set(requested) == {path.as_uri()}
