import subprocess
import sys
from pathlib import Path

import pytest

AGENT = """
import warnings

class Agent:
    def act(self, observation, info):
        warnings.warn("the policy is stale")
        return 0

agent = Agent()
"""


@pytest.mark.parametrize(
    ("command", "ambiguous"),
    [
        ("audit t.json", "--rule 'G !fire'"),
        ("audit t.json --json", "--rule 'G !fire'"),
        ("explain muddy-yard", "--rule 'muddy -> outside'"),
        ("query muddy-yard 1 --t 0", "--rule 'muddy -> outside'"),
        ("check muddy-yard", "--rule 'G(muddy -> outside)' --horizon 5"),
    ],
)
def test_a_warning_makes_the_status_2_and_leaves_the_result_whole(cli, command, ambiguous):
    Path("t.json").write_text('[["muddy", "outside"]]')
    sound = "--rule 'G(muddy -> outside)'"
    lenient, strict = cli(f"{command} {ambiguous}"), cli(f"{command} {ambiguous} --strict")
    assert (lenient.status, strict.status, strict.out) == (0, 2, lenient.out)
    assert strict.err == lenient.err + "error: 1 warning, and --strict allows none\n"
    clean = cli(f"{command} {sound} --strict")
    assert (clean.status, clean.err) == (0, "")


def test_a_failing_rule_with_no_warning_still_exits_1(cli):
    assert cli("audit muddy-yard --rule 'G !muddy' --strict").status == 1


def test_the_json_lists_the_readers_warning_and_the_rules_cause(cli, tmp_path):
    (tmp_path / "t.csv").write_text("t,a\ns,\n0,0\n1,1\n")
    output = cli("audit t.csv --rule '!a' --json")
    (units,) = output.json["warnings"]
    (first_step,) = output.json["summary"]["1"]["undecided"]
    assert "row 2 was taken as units" in units
    assert "first step alone" in first_step
    assert output.err == f"warning: {units}\n"


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_a_python_warning_counts_once_wherever_it_is_given(tmp_path, monkeypatch, jobs):
    (tmp_path / "stale.py").write_text(AGENT)
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    command = "simulate muddy-yard-grid --agent stale:agent --episodes 3 --json --strict --jobs"
    done = subprocess.run(
        [sys.executable, "-m", "rsa_sim", *command.split(), jobs],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2
    assert '"warnings":["the policy is stale"]' in done.stdout
    assert done.stderr.count("the policy is stale") == 1
