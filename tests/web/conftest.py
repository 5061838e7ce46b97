import pytest
from page.browser import Browser


@pytest.fixture(scope="session")
def chromium():
    with Browser() as browser:
        yield browser


@pytest.fixture
def browser(chromium):
    yield chromium
    errors = chromium.script_errors()
    chromium.get("about:blank")
    assert not errors
