"""Every report of a rule with no sentence of its own reads it back in English."""

from pathlib import Path

import pytest

RULE = "--rule 'muddy -> F wiped'"
READING = "At the first step only, if muddy, then eventually wiped."


@pytest.mark.parametrize(
    ("command", "files"),
    [
        ("audit a.jsonl", ["r.html", "r.md", "r.xml"]),
        ("audit a.jsonl --trace 0", ["r.html"]),
        ("compare a.jsonl b.jsonl", ["r.html", "r.md"]),
        ("diagnose a.jsonl", ["r.html"]),
        ("search muddy-yard-grid --agent random --budget 2", ["r.html"]),
        ("check muddy-yard-grid", []),
    ],
)
def test_a_missing_g_can_be_seen(cli, command, files):
    for log, seed in (("a", 0), ("b", 9)):
        cli(f"simulate muddy-yard-grid --episodes 2 --horizon 5 --seed {seed} --log {log}.jsonl")
    options = [f"--{'html' if 'html' in file else 'export'} {file}" for file in files]
    assert READING in cli(f"{command} {RULE} {' '.join(options)}").out
    for file in files:
        assert READING in Path(file).read_text(encoding="utf-8")
