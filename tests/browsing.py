"""A real browser with no network. A page that logs an error, or asks for anything but a file, fails."""

import shutil

import pytest
from playwright.sync_api import sync_playwright

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as driver:
        yield driver.chromium.launch(
            executable_path=BROWSER, args=["--enable-unsafe-swiftshader", "--disable-quic"]
        )


@pytest.fixture
def page(browser):
    page, faults = browser.new_page(viewport={"width": 700, "height": 420}, offline=True), []
    page.set_default_timeout(300_000)
    page.on("pageerror", faults.append)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda request: request.url.startswith("file:") or faults.append(request.url))
    yield page
    page.close()
    assert faults == []
