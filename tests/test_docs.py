"""The manual's code runs, and its output is real."""

import doctest
import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from rsa_sim import limits

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC_MODULES = [
    f"rsa_sim{name}"
    for name in (
        "",
        ".agents",
        ".strategies",
        ".envs",
        ".envs.vector",
        ".envs.sb3",
        ".envs.pettingzoo",
    )
]


def blocks(page, language):
    return re.findall(f"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def pages_with(language):
    found = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.name)


def test_the_readme(cli, capsys):
    (code,) = blocks(PAGES[0], "python")
    exec(code, {})
    assert blocks(PAGES[0], "text") == [capsys.readouterr().out]
    assert cli("audit run.jsonl --html report.html").status == 1
    assert "recovers" in Path("report.html").read_text(encoding="utf-8")


def test_the_readmes_scenario_is_part_of_the_example():
    shown = tomllib.loads(blocks(PAGES[0], "toml")[0])
    whole = tomllib.loads((ROOT / "examples/hopper.toml").read_text())
    assert shown.items() <= whole.items()


@pages_with("console")
def test_commands_print_what_is_shown(page, cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "96")
    for block in blocks(page, r"\w+"):
        if named := re.match(r"# (\w+\.\w+)\n", block):
            Path(named[1]).write_text(block)
    for example in "".join(blocks(page, "console")).split("$ rsa-sim ")[1:]:
        command, _, shown = example.partition("\n")
        if not re.search(r"hopper\.toml|falls\.jsonl", command):  # The next test has those.
            out = cli(command).out
            parts = re.split(r"(?m)^\.\.\.\n", shown)  # Three dots stand for any lines.
            assert re.fullmatch(".*".join(map(re.escape, parts)), out, re.S), out


def test_the_readmes_story_leads_to_a_tolerance_and_a_video(cli, shared, need):
    """Its commands, with less to do. Another processor may round the hopper's steps otherwise."""
    need("mujoco"), need("sb3_contrib"), need("imageio_ffmpeg")
    Path("rl-trained-agents").symlink_to(shared / "public/zoo")
    text = PAGES[0].read_text()
    agent = re.search("^AGENT=(.*)", text, re.M)[1]
    text = text.replace("$AGENT", agent).replace("tqc:new.zip", agent).replace(" --jobs 2", "")
    commands = re.findall(r"^(?:\$ )?rsa-sim (\S+ (?:Hopper|\w+\.[tj]).*)", text, re.M)
    init, decided, stress, replay, what_if, again, old, new, compare = commands
    assert "rootz_position" in cli(f"{init} --episodes 1").out
    Path("hopper.toml").write_text(blocks(PAGES[0], "toml")[0])
    assert "stands passes" in cli(f"{decided} --require 0.5 --episodes 10").out
    found = cli(f"{stress} --require 0.5 --episodes 10 --levels obs.delay=1")
    assert re.search(r"obs.delay +none +1 step: fails", found.out)
    assert replay.partition(" --trace")[0] in found.out
    replay = re.sub(r" --trace \S+", "", replay)
    drawn = subprocess.run([sys.executable, "-m", "rsa_sim", *replay.split(), "--steps", "0..2"])
    assert (drawn.returncode, Path("fall.mp4").read_bytes()[4:8]) == (0, b"ftyp")
    assert "has no step 9999" in cli(f"{what_if} --t 9999").err  # A whole run would take a minute.
    assert re.search(r"stands +0 +1 +0", cli(again).out)
    assert [cli(f"{run} --episodes 2").status for run in (old, new)] == [1, 1]
    assert cli(compare).status == 0


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    files = [
        file for top in ("rsa_sim", "envs", "agents") for file in ROOT.glob(f"{top}/**/__init__.py")
    ]
    found = {".".join(file.parent.relative_to(ROOT).parts) for file in files}
    assert {name if "rsa_sim" in name else f"rsa_sim.{name}" for name in found} <= set(listed)


@pages_with("pycon")
def test_doctests_give_what_is_shown(page, need):
    for package in re.findall(r"^>>> (?:import|from) (\w+)", page.read_text("utf-8"), re.M):
        need(package)
    assert doctest.testfile(str(page), module_relative=False, encoding="utf-8").failed == 0


def test_the_scenarios_and_the_json(cli):
    for text in blocks(ROOT / "docs/scenarios.md", "toml"):
        Path("s.toml").write_text(text)
        assert "shortest breach" in cli("check s.toml").out
    (shown,) = blocks(ROOT / "docs/commands.md", "json")
    assert cli("audit muddy-yard --rule 'F washed' --json").json == json.loads(shown)


def test_the_limits_page_lists_the_limits():
    shown = re.findall(r"\| ([\d,]+) \|", (ROOT / "docs/limits.md").read_text())
    assert shown == [f"{value:,}" for name, value in vars(limits).items() if name.isupper()]


def test_links_lead_somewhere():
    for page in PAGES:
        prose = re.sub(r"(?s)```.*?```|`[^`]*`", "", page.read_text("utf-8"))
        for path, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", prose):
            assert (page.parent / path).exists(), (page.name, path)
            if anchor:
                assert (
                    f"## {anchor.replace('-', ' ')}\n"
                    in (page.parent / path).read_text("utf-8").lower()
                )


@pytest.mark.parametrize("name", PUBLIC_MODULES)
def test_public_names_have_docstrings_whose_examples_run(name, need, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module, runner = need(name), doctest.DocTestRunner()
    for public in module.__all__:
        value = getattr(module, public)
        assert value.__doc__, public
        names = vars(sys.modules[value.__module__]) | vars(module)
        for example in doctest.DocTestFinder().find(value, public, globs=names):
            runner.run(example)
    assert runner.failures == 0
