"""A real browser, in which every page must stay silent and offline."""

import shutil
from pathlib import Path

import pytest

from rsa_sim import write_html
from tests.conftest import skip_outside_ci


@pytest.fixture(scope="module")
def browser(need):
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        skip_outside_ci("there is no chromium on PATH")
    with need("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def show(browser, tmp_path):
    """Opens a result's report, or a written one, at an address."""
    page, noise = browser.new_page(viewport={"width": 1280, "height": 900}), []
    files = set()
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda happening: noise.append(str(happening)))
    page.on("request", lambda request: request.url in files or noise.append(request.url))

    def opened(result, address="", **options):
        path = result.resolve() if isinstance(result, Path) else tmp_path / f"{len(files)}.html"
        if not isinstance(result, Path):
            write_html(result, path, **options)
        assert path.stat().st_size < 10_000_000
        files.add(path.as_uri())
        page.goto(path.as_uri() + address)
        return page

    yield opened
    page.close()
    assert noise == []
