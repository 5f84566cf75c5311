"""Remake report.png, the picture in the README: a crash of the example lander."""

import io
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

DOCS = Path(__file__).resolve().parent


def rsa_sim(*arguments: object) -> None:
    command = [sys.executable, "-m", "rsa_sim", *map(str, arguments)]
    if subprocess.run(command, cwd=DOCS.parent / "examples").returncode > 1:  # 1: a rule fails.
        sys.exit(1)


with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    log, report = Path(folder, "lander.jsonl"), Path(folder, "crash.html")
    rsa_sim("simulate", "lander.toml", "--agent", "lander_agent:pilot", "--log", log)
    rsa_sim("replay", log, "--trace", 92, "--html", report)
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": 1280, "height": 800})
    page.goto(report.as_uri())
    picture = Image.open(io.BytesIO(page.screenshot(full_page=True)))
    picture.quantize(128, Image.Quantize.FASTOCTREE).save(DOCS / "report.png", optimize=True)
