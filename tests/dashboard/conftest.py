import shutil
from contextlib import ExitStack

import pytest

from tests.dashboard.screen import Screen

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--disable-gpu",
    "--disable-quic",
]


# Not for the whole session: while Playwright runs, no other test could start an event loop.
@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        pytest.skip("needs a browser: install chromium and put it on PATH")
    api = pytest.importorskip("playwright.sync_api", reason="needs playwright, of the dev extra")
    api.expect.set_options(timeout=30_000)
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=QUIET)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser):
    """Opens a service's dashboard. Any console error or outside request then fails the test."""
    screens = []
    with ExitStack() as stack:

        def visit(url, bookmark="", **options):
            options = {"viewport": {"width": 1280, "height": 720}} | options
            context = stack.enter_context(browser.new_context(**options))
            screens.append(Screen(context.new_page(), url, bookmark))
            return screens[-1]

        yield visit
    for screen in screens:
        screen.check_clean()
