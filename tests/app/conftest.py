"""Fixtures for the app: a page's state without a server, and the served app in Chromium."""

import pytest

from tests.app.helpers import (
    CHROMIUM_FLAGS,
    SCREEN,
    PumpedState,
    Server,
    chromium_path,
    launch_chromium,
    new_page,
    open_at,
    page_in,
)


@pytest.fixture
def state():
    """The state of a page that shows the first example. `state.settle()` waits for its jobs."""
    from psa_explorer.app.page import first_model

    state = PumpedState()
    state.open(first_model())
    state.settle()
    yield state
    state.jobs.close()


@pytest.fixture(scope="session")
def browser():
    import os

    if chromium_path() is None:
        message = (
            "No Chromium was found on PATH or in PSA_EXPLORER_CHROMIUM, so the browser tests cannot run."
        )
        if os.environ.get("CI", "").lower() == "true":
            pytest.fail(message)
        pytest.skip(message)
    with launch_chromium() as browser:
        yield browser


@pytest.fixture(scope="session")
def profile(browser, tmp_path_factory):
    """A browser that keeps its compiled scripts from page to page, which saves a third of each opening."""
    context = browser.browser_type.launch_persistent_context(
        tmp_path_factory.mktemp("profile"),
        executable_path=chromium_path(),
        args=CHROMIUM_FLAGS,
        viewport=SCREEN,
    )
    yield context
    context.close()


@pytest.fixture(scope="session")
def server(browser):
    with Server() as server:
        yield server


@pytest.fixture
def open_app(browser, profile, server):
    """Opens the app with a query. The test fails on a script error, a traceback or an outside request."""
    pages = []
    logged = len(server.log())

    def open_app(query="", url=None, **options):
        pages.append(new_page(browser, **options) if options else page_in(profile))
        open_at(pages[-1], url or f"{server.url}?{query}")
        return pages[-1]

    yield open_app
    faults = [fault for page in pages for fault in page.faults]
    for page in pages:
        page.close()
    assert faults == []
    assert "Traceback" not in server.log()[logged:], server.log()[logged:]


@pytest.fixture
def page(open_app):
    return open_app()
