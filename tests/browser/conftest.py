import os

import pytest

from tests.browser.driving import CHROMIUM, Visitor, serving


@pytest.fixture(scope="session")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="needs Playwright")
    if not CHROMIUM:
        pytest.skip("needs Chromium on the PATH")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        yield browser
        browser.close()


@pytest.fixture(scope="session")
def server(browser):
    os.environ["BOKEH_VALIDATE_DOC"] = "yes"
    with serving("panel", "serve", "app.py") as (address, _, log):
        yield f"{address}/app", log


@pytest.fixture
def visit(browser, server):
    """Opens the page. Afterwards neither the console nor the server's log may hold an error."""
    address, log = server
    before, visitors = len(log.read_text()), []

    def visit(query="", at=address, **options):
        visitors.append(Visitor(browser, at, **options))
        return visitors[-1].open(query)

    yield visit
    for visitor in visitors:
        visitor.context.close()
    assert [fault for visitor in visitors for fault in visitor.faults] == []
    written = log.read_text()[before:]
    if "Traceback" in written or "ERROR" in written:
        pytest.fail(written)
