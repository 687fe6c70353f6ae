"""A real browser, as the fixture `page`. Import `browser` along with it."""

import contextlib
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright
from viewing import LONGEST_WAIT

expect.set_options(timeout=1000 * LONGEST_WAIT)
FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]


def chromium():
    found = (shutil.which(name) for name in ("chromium", "chromium-browser", "google-chrome"))
    return next(filter(None, found), None) or pytest.skip("there is no chromium on PATH")


@pytest.fixture(scope="module")
def browser():
    path = chromium()
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture
def page(browser):
    with watched_page(browser) as page:
        yield page


@contextlib.contextmanager
def watched_page(browser):
    """Fails its test if anything reaches the console, throws or opens a dialog."""
    page, troubles = browser.new_page(viewport={"width": 1280, "height": 900}), []
    page.set_default_timeout(1000 * LONGEST_WAIT)
    page.on("console", lambda message: troubles.append(message.text))
    page.on("pageerror", lambda error: troubles.append(error.stack))
    page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
    yield page
    page.close()
    # The browser itself logs each request to a dashboard that has ended.
    assert [text for text in troubles if not text.startswith("Failed to load resource")] == []


def show(page, run):
    page.goto(run.report("run.html", force=True).absolute().as_uri())


def figure(page, label):
    return page.locator("#figures div", has=page.get_by_text(label, exact=True)).locator("dd")


def dots(page, chart, axis):
    """Where the chart has put the agents."""
    return page.locator(chart).evaluate(f"chart => chart.data.find(t => t.customdata).{axis}")
