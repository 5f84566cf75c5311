"""Remake report.png, the picture in reports.md: a crash of the example lander."""

import io
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

DOCS = Path(__file__).resolve().parent


def rsa_sim(arguments: str, folder: str) -> None:
    command = [sys.executable, "-m", "rsa_sim", *arguments.split()]
    if subprocess.run(command, cwd=folder).returncode > 1:  # 1: a rule fails.
        sys.exit(1)


with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    for name in ("lander.toml", "lander_agent.py"):
        shutil.copy(DOCS.parent / "examples" / name, folder)
    rsa_sim("simulate lander.toml --agent lander_agent:pilot --log lander.jsonl", folder)
    rsa_sim("replay lander.jsonl --trace 92 --rules lander.toml --html crash.html", folder)
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": 1280, "height": 800})
    page.goto(Path(folder, "crash.html").as_uri())
    picture = Image.open(io.BytesIO(page.screenshot(full_page=True)))
    picture.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=1).save(
        DOCS / "report.png", optimize=True
    )
