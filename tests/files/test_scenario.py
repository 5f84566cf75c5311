import shutil
from pathlib import Path

import pytest

from rsa_sim import RsaError, assess, load_scenario
from rsa_sim.models.model import structure_of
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
    yard, grid = (
        load_scenario("muddy-yard").model,
        structure_of(load_scenario("muddy-yard-grid").model).grid,
    )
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
        for state, after in zip(yard.states, structure_of(yard).dynamics.successors, strict=True)
        for n in after
    }


SPEEDS = '[traces]\nt = [{ speed = 1.5 }, { speed = 2.5 }]\n[rules]\nslow = "G !fast"\n'


def test_definitions_reach_whatever_takes_the_scenarios_rules(cli):
    Path("s.toml").write_text(SPEEDS + '[define]\nfast = "speed > 2"')
    Path("t.json").write_text('[{"speed": 0.5}, {"speed": 1.5}, {"speed": 3}]')
    assert assess(load_scenario("s.toml").rules, [{"speed": 2.25}])["slow"].margin == -0.25
    for command, step in (
        ("audit s.toml", 1),
        ("audit s.toml --rule 'slow: G(!fast & true)'", 1),
        ("audit t.json --rules s.toml", 2),
    ):
        result = cli(command, "--json").json["traces"][0]["rules"]["slow"]
        assert (result["outcome"], result["step"]) == ("broken", step)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[define]\nfast = "speed >"', "definition 'fast'"),
        ('[define]\nfast = "F slow"', "temporal operator"),
        ('[define]\nfast = ["a"]', "define.fast: expected a number, or text"),
        ('[define]\nis.fast = "speed > 2"', "a name with a dot goes in quotes"),
        ('[define]\nlabels = ["a"]', "goes above the first"),
        ('[defines]\nfast = "speed > 2"', "did you mean 'define'"),
        ('r = { formula = "F a", require = 95 }', "rule 'r': a required rate"),
        ('r = { formula = "F a", require = 0 }', "rule 'r': a required rate"),
        ('r = { formula = "F a", require = "most" }', "rule 'r': a required rate"),
        ('r = { formula = "F a", required = 0.9 }', "did you mean 'require'"),
        ("require = 0.9", "a rate goes with its rule"),
        ('env = { id = "CartPole-v1" }', "goes above the first"),
    ],
)
def test_bad_definitions_and_rates_are_refused(text, message, tmp_path):
    (tmp_path / "s.toml").write_text(SPEEDS + text)
    with pytest.raises(RsaError, match=message):
        load_scenario(tmp_path / "s.toml")


def test_a_definition_is_held_to_the_vocabulary(tmp_path):
    text = 'labels = ["crash"]\n[rules]\nr = "G !bad"\n[define]\nbad = "{} | truncated"'
    (tmp_path / "s.toml").write_text(text.format("crash"))
    assert list(load_scenario(tmp_path / "s.toml").rules) == ["r"]
    (tmp_path / "s.toml").write_text(text.format("crsh"))
    with pytest.raises(RsaError, match="did you mean 'crash'"):
        load_scenario(tmp_path / "s.toml")
