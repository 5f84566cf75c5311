"""Remake report.png, the picture in the README."""

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from rsa_sim import load_scenario, write_html

with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    report = Path(folder, "report.html")
    write_html(load_scenario("muddy-yard-grid").assess(), report, title="Muddy yard")
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": 1280, "height": 840})
    page.goto(report.as_uri())
    for node in ("1", "2"):
        page.click(f'[data-node="{node}"] .fold')
    page.click('[data-node="3"] .span')
    page.keyboard.press("ArrowRight")
    page.keyboard.press("ArrowRight")
    box = page.locator("body").bounding_box()
    page.screenshot(path=Path(__file__).with_name("report.png"), clip=box)
