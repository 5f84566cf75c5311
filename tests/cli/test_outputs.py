"""A path that cannot be written is refused before the work, and costs no result."""

import os
from pathlib import Path

import pytest

linux = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="it needs /proc and /dev/full")


@pytest.mark.parametrize(
    "command",
    [
        "audit bad.json --trace 0 --rule 'F a' --html",
        "compare bad.json bad.json --rule 'F a' --html",
        "explain bad.json --rule 'F a' --html",
        "replay bad.json --html",
        "replay bad.json --gif",
        "simulate key-door --agent math:exp --html",
        "simulate key-door --agent math:exp --log",
        "search cart-pole --agent math:exp --html",
        "search cart-pole --agent math:exp --log",
        "stress cart-pole --agent math:exp --html",
        "stress cart-pole --agent math:exp --log",
        "diagnose bad.json --rule 'F a' --html",
        "what-if bad.json --agent random --html",
    ],
)
@pytest.mark.parametrize("path", [pytest.param("/proc/r", marks=linux), "r" * 300, "link", ""])
def test_each_output_is_checked_before_the_work(cli, command, path):
    """The work itself would fail with another message."""
    Path("bad.json").write_text("[[")
    Path("link").symlink_to("absent/r")
    output = cli(command, path)
    assert (output.status, output.out) == (2, "")
    assert output.err.startswith(("error: cannot write", "error: expected the path of a file"))
    assert sorted(os.listdir()) == ["bad.json", "link"]


@linux
@pytest.mark.parametrize(
    "command", ["audit muddy-yard", "simulate key-door", "compare muddy-yard muddy-yard"]
)
def test_a_full_disk_does_not_cost_the_result(cli, command):
    output = cli(command, "--html", "/dev/full")
    assert (output.status, output.out) == (2, cli(command).out)
    assert "cannot write /dev/full" in output.err
