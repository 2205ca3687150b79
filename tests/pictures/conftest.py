import os
import shutil
from contextlib import ExitStack

import pytest

import gridgossip

BROWSERS = ("chromium", "chromium-browser")


@pytest.fixture(scope="session")
def headline():
    return gridgossip.run("ieee30-lossy", delay="20ms", jitter="10ms", loss=0.2, cut="G1-G2@1s..5s")


@pytest.fixture(scope="session")
def saved(headline, tmp_path_factory):
    folder = tmp_path_factory.mktemp("headline")
    headline.save(folder)
    return folder


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        missing = pytest.fail if os.environ.get("CI") else pytest.skip
        missing("There is no chromium on PATH. On Debian: apt-get install chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        yield playwright.chromium.launch(executable_path=path, args=quiet)


@pytest.fixture
def open_report(browser):
    """Open a folder's report offline. The test fails if the page logs anything or asks for another file."""
    complaints = []
    with ExitStack() as pages:

        def open_page(folder):
            address = (folder / "report.html").absolute().as_uri()
            page = pages.enter_context(browser.new_context(offline=True)).new_page()
            for event in ("console", "pageerror", "dialog"):
                page.on(event, lambda complaint: complaints.append(complaint))
            page.on("request", lambda r: r.url.startswith((address, "data:")) or complaints.append(r.url))
            page.goto(address)
            assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
            return page

        yield open_page
    assert complaints == []
