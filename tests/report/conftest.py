"""Real browsers, in which every page must stay silent and offline. Tests share one tab of each."""

import shutil
from pathlib import Path

import pytest

from rsa_sim import write_html
from tests.conftest import skip_outside_ci
from tests.report.reading import fits, settle

SIZE = {"width": 1280, "height": 900}


def program(*names):
    found = next(filter(None, map(shutil.which, names)), None)
    return found or skip_outside_ci(f"there is no {names[0]} on PATH")


def settling(page):
    """Make the calls that can lay a page out anew wait for it, so that no test races with that."""

    def then_settle(action):
        def act(*arguments):
            action(*arguments)
            settle(page)

        return act

    for name in ("goto", "reload", "go_back", "click", "set_viewport_size"):
        setattr(page, name, then_settle(getattr(page, name)))
    return page


@pytest.fixture(scope="package")
def chromium(need):
    path = program("chromium", "google-chrome")
    with need("playwright.sync_api").sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-software-rasterizer", "--disable-quic"]
        # As in a user's browser, a page may change its address only so often.
        ignored = ["--disable-ipc-flooding-protection"]
        page = playwright.chromium.launch(
            executable_path=path, args=flags, ignore_default_args=ignored
        ).new_page()
        page.noise = []
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda happening: page.noise.append(str(happening)))
        page.on("request", lambda request: page.noise.append(request.url))
        yield settling(page)


@pytest.fixture(scope="package")
def firefox(need):
    need("selenium")
    from tests.report.firefox import Firefox

    page = Firefox(program("firefox-esr", "firefox"), program("geckodriver"))
    yield settling(page)
    page.close()


@pytest.fixture
def show(request, tmp_path):
    """Opens a result's report, or a written one, at an address. See `in_both_browsers`."""
    page, files = request.getfixturevalue(getattr(request, "param", "chromium")), set()
    page.set_viewport_size(SIZE)
    page.noise = []

    def opened(result, address="", **options):
        path = result.resolve() if isinstance(result, Path) else tmp_path / f"{len(files)}.html"
        if not isinstance(result, Path):
            write_html(result, path, **options)
        assert path.stat().st_size < 10_000_000
        files.add(path.as_uri())
        page.goto(path.as_uri() + address)
        return page

    opened.page = page
    yield opened
    assert [noise for noise in page.noise if noise not in files] == []


@pytest.fixture
def phone(show):
    """As `show`, in a window that is 400 px wide already: a resize could mend a layout."""
    show.page.set_viewport_size({"width": 400, "height": 800})

    def opened(result, address=""):
        page = show(result, address)
        assert fits(page)
        return page

    return opened
