"""Real browsers, in which every page must stay silent and offline."""

import shutil
from pathlib import Path

import pytest

from rsa_sim import write_html
from tests.conftest import skip_outside_ci

SIZE = {"width": 1280, "height": 900}


def program(*names):
    found = next(filter(None, map(shutil.which, names)), None)
    return found or skip_outside_ci(f"there is no {names[0]} on PATH")


@pytest.fixture(scope="package")
def chromium(need):
    path = program("chromium", "google-chrome")
    with need("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path).new_context(viewport=SIZE)


@pytest.fixture(scope="package")
def firefox(need):
    need("selenium")
    from tests.report.firefox import Firefox

    page = Firefox(program("firefox-esr", "firefox"), program("geckodriver"))
    yield page
    page.close()


@pytest.fixture
def show(request, tmp_path):
    """Opens a result's report, or a written one, at an address. See `in_both_browsers`."""
    files = set()
    if is_firefox := getattr(request, "param", None) == "firefox":
        page = request.getfixturevalue("firefox")
        page.set_viewport_size(SIZE)
        noise = page.noise = []
    else:
        page, noise = request.getfixturevalue("chromium").new_page(), []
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
    if not is_firefox:
        page.close()
    assert noise == []
