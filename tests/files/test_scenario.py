import shutil

import pytest

from rsa_sim import RsaError, load_scenario
from tests.files.test_frozen import FROZEN


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("porch", "title", "titel", "unknown key 'titel'; did you mean 'title'"),
        ("porch", "format = 1", "format = 2", "format 2 is newer"),
        ("porch", "text =", "txet =", "rules.wipe-first: unknown key 'txet'"),
        ("porch", '"F inside"', "3", "rules.go-in: expected text"),
        ("porch", "F inside", "F insde", "rule 'go-in' uses 'insde'.*did you mean 'inside'"),
        ("porch", "F inside", "F (inside", "rule 'go-in': this bracket is never closed"),
        ("porch", '"F inside"', "F inside", "not valid TOML.*line 8"),
        ("porch", 'mud = ["grass"]', "", "none for 'mud'"),
        (
            "porch",
            'mud = ["grass"]',
            'mud = ["gras"]',
            "transitions.mud: 'gras'.*did you mean 'grass'",
        ),
        ("porch", 'initial = ["grass"]', 'initial = ["roof"]', "initial: 'roof'"),
        ("porch", "[runs]", 'initial = ["mud"]\n[runs]', "goes above the first"),
        (
            "porch",
            '"mud", "grass", "mat"',
            '"mud", "mat"',
            "runs.tidy: step 2.*from 'mud' to 'mat'",
        ),
        (
            "porch",
            '[["outside"], ["inside"]]',
            '[["Outside"]]',
            "traces.typed: step 0.*did you mean 'outside'",
        ),
        ("porch", "typed", "tidy", "two runs or traces"),
        ("porch", "monday", "tuesday", "traces.recorded: tuesday.csv: there is no such file"),
        ("porch", "monday.csv", "porch.toml", "a scenario, not a trace file"),
        ("porch", "[runs]", "[actions]\n[runs]", "both"),
        ("porch", "[runs]", "[" + "a." * 5000 + "a]\n[runs]", "more than 200 parts"),
        ("puddle", "0.2", "0.3", "state 'grass', action 'walk': the probabilities sum to 1.1"),
        ("puddle", "reward = -1", "rewards = -1", "actions.grass.walk: unknown key 'rewards'"),
        ("puddle", 'terminal = ["floor"]', "", "'floor': it has no action"),
        ("ledge", "#.\n", "#\n", "row 1 has 1 cells"),
        ("ledge", "#.\n", "#?\n", r"'\?' at \[1, 1\] is not in the legend"),
        ("ledge", "[[0, 0]]", "[[1, 0]]", r"grid.start: \[1, 0\] is blocked"),
        ("ledge", "0.2", "2.0", "slip"),
        ("ledge", "[0, 0], [0, 1]]", "[1, 1]]", "runs.bump: step 1"),
        ("ledge", "#.\n", ("." * 1000 + "\n") * 1000, "the limit is 500,000"),
    ],
    ids=lambda value: value[:20],
)
def test_faults_name_the_file_and_the_key(tmp_path, name, old, new, message):
    shutil.copy(FROZEN / "monday.csv", tmp_path)
    content = (FROZEN / f"{name}.toml").read_text()
    assert old in content
    (tmp_path / f"{name}.toml").write_text(content.replace(old, new))
    with pytest.raises(RsaError, match=f"{name}.toml: .*{message}"):
        load_scenario(tmp_path / f"{name}.toml")


def test_rules_alone_are_a_scenario_but_no_pass(tmp_path):
    (tmp_path / "s.toml").write_text('[rules]\non = "!on U off"')
    scenario = load_scenario(tmp_path / "s.toml")
    assert (scenario.model, scenario.traces, str(scenario.rules["on"])) == (None, {}, "!on U off")
    with pytest.raises(RsaError, match="no trace"):
        scenario.audit()


def test_the_yard_has_the_neighbours_of_its_map():
    yard, grid = load_scenario("muddy-yard").model, load_scenario("muddy-yard-grid").model._grid
    lines = [*grid.rows, *map("".join, zip(*grid.rows, strict=True))]
    pairs = {
        (grid.legend[line[n]], grid.legend[line[n + way]])
        for line in lines
        for n in range(len(line))
        for way in (-1, 0, 1)
        if 0 <= n + way < len(line)
    }
    assert pairs == {
        (state, yard.states[n])
        for state, after in zip(yard.states, yard._dynamics.successors, strict=True)
        for n in after
    }
