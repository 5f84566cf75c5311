"""A rule that may hold only because of a slip, or because nothing tested it, does not pass."""

import csv
from pathlib import Path
from xml.etree import ElementTree

import gymnasium
import numpy as np
import pytest

import rsa_sim
from rsa_sim import RsaWarning, Trace, assess, audit, simulate

STEPS = [{"drive"}, {"crash"}, {"on_road", "zone1"}]
KRIPKE = """
initial = ["a"]
[states]
a = ["drive"]
b = ["crash"]
[transitions]
a = ["b"]
b = ["a"]
[define]
ok = "drive | crash"
[rules]
fine = "G(crash -> !drive)"
"""


def flat(text):
    return " ".join(text.split())


@pytest.fixture
def tables(cli):
    Path("one.csv").write_text("labels,x\ndrive,0.5\ncrash,5.5\n")
    Path("many.csv").write_text("episode,labels,x\n0,drive,0.5\n0,crash,5.5\n1,drive,0.5\n")


@pytest.mark.parametrize(
    "label", ["crsh", "Crash", "crahs", "crasch", "krash", "on-road", "onroad", "zone_1", "Fcrash"]
)
def test_a_slip_of_a_label_withholds_the_pass_of_its_rule_alone(label):
    summary = audit([f'G !"{label}"', "F drive"], [STEPS])
    assert [tally.passes for tally in summary.values()] == [False, True]
    assert (summary["1"].rate, summary["1"].holds, bool(summary)) == (1, False, False)
    assert "did you mean" in summary["1"].undecided[0]
    with pytest.raises(AssertionError, match="is undecided: the label"):
        summary.assert_passes()


@pytest.mark.parametrize("label", ["zone2", "zone", "zone12", "fire", "crashed", "off_road"])
def test_a_digit_or_another_word_is_no_slip(label):
    summary = audit(f"G !{label}", [STEPS])
    assert (summary.passes, summary["1"].undecided) == (True, [])


def test_a_vocabulary_says_that_a_label_is_meant():
    trace = Trace([{"crash"}], labels=["crash", "trash"])
    assert audit("G !trash", [trace]).passes


def test_a_label_in_two_spellings_may_hide_a_trigger():
    summary = audit("G(request -> F grant)", [[{"request"}, {"grant"}, {"Request"}]])
    assert "'Request' occurs too" in summary["1"].undecided[0]


def test_a_slip_is_found_among_more_labels_than_are_kept():
    traces = [[{f"id{n}"}] for n in range(7000)]
    assert not audit("G !crsh", [*traces, [{"crash"}]]).passes


def test_an_ending_that_is_read_as_a_label_withholds_the_pass():
    traces = [Trace([{"drive"}], ended="truncated")]
    summary = audit(["G !truncated", "G drive"], traces)
    assert [tally.passes for tally in summary.values()] == [False, True]
    assert audit("G !late", traces, define={"late": "truncated"})["1"].broken == 1


@pytest.mark.parametrize("source", ["one.csv", "many.csv"])
@pytest.mark.parametrize(
    ("rule", "said", "meant"),
    [
        ("G !crsh", "did you mean 'crash'?", "--rule 'G !crsh' --labels crsh,fire"),
        ("x < 1", "no temporal operator", "--rule 'G[0,0](x < 1)'"),
        ("G x > 1 -> x > 9", "does not reach past the arrow", "--rule '(G x > 1) -> x > 9'"),
        ("G[500,] x < 1", "applies only after 500 steps", "--rule 'F drive | G[500,] x < 1'"),
        ("F drive & G[500,] x < 1", "part of it applies only", "--rule 'F drive'"),
    ],
)
@pytest.mark.usefixtures("tables")
def test_each_output_gives_the_cause_in_place_of_a_warning(cli, source, rule, said, meant):
    exports = "--export r.xml --export r.md --export r.csv --html r.html"
    text = cli(f"audit {source} --rule '{rule}' {exports}")
    assert text.status == 1
    assert "; the rule is undecided" in flat(text.out)
    assert said in flat(text.out)
    assert "warning" not in text.err
    failure = ElementTree.fromstring(Path("r.xml").read_text()).find(".//failure")
    assert failure.get("type") == "undecided"
    assert said in failure.get("message")
    assert said in Path("r.md").read_text()
    assert all(
        said in row["undecided"] for row in csv.DictReader(Path("r.csv").read_text().splitlines())
    )
    page = Path("r.html").read_text().replace("&#39;", "'")
    assert 'undecided">the rule is undecided' in page
    assert said in page
    record = cli(f"audit {source} --rule '{rule}' --json").json
    assert (record["passes"], record["holds"], record["warnings"]) == (False, False, [])
    assert said in record["summary"]["1"]["undecided"][0]
    mended = cli(f"audit {source} {meant} --strict")
    assert (mended.status, mended.err) == (0, "")


@pytest.mark.usefixtures("tables")
def test_no_group_and_no_tightest_value_passes_for_it(cli):
    rule = "--rule 'x < limit' --define 'limit = 1'"
    found = cli(f"audit one.csv many.csv {rule} --by file --tightest limit --json")
    assert found.status == 1
    assert [group["passes"] for group in found.json["groups"]] == [False, False]


@pytest.mark.usefixtures("tables")
def test_a_failure_is_still_called_one(cli):
    found = cli("audit many.csv --rule 'F crsh'")
    assert "the rule fails" in found.out
    assert "did you mean 'crash'?" in flat(found.out)


@pytest.mark.usefixtures("tables")
def test_one_trace_alone_keeps_its_warning(cli):
    found = cli("explain one.csv --rule 'G !crsh'")
    assert found.status == 0
    assert "did you mean 'crash'?" in found.err
    assert cli("explain one.csv --rule 'G !crsh' --labels crsh").err == ""
    with pytest.warns(RsaWarning, match="does not reach past"):
        assert assess("G drive -> crash", STEPS).holds


def test_declared_labels_join_the_columns_of_a_table(cli):
    Path("t.csv").write_text("drive,x\n1,0.5\n0,1.5\n")
    for rule in ("G !crash", "G(!crash & x < 2)"):
        assert cli(f"audit t.csv --rule '{rule}'").status == 2
        assert cli(f"audit t.csv --rule '{rule}' --labels crash --strict").status == 0


def test_a_slip_in_a_definition_leaves_the_old_limit_in_force(cli):
    text = 'env = "CartPole-v1"\n[define]\nlimit = 9\n[rules]\nnear = "G(abs(obs[0]) < limit)"\n'
    Path("s.toml").write_text(text)
    assert cli("simulate s.toml --episodes 2 --log run.jsonl").status == 0
    for command in ("simulate s.toml --episodes 2", "audit run.jsonl"):
        found = cli(f"{command} --define 'limt = 0'")
        assert found.status == 1
        assert "did you mean 'limit'?" in flat(found.out)


@pytest.mark.parametrize("rule", ["drive", "G drive -> crash", "G ok' --define 'okk = crash"])
def test_a_model_is_held_to_the_same(cli, rule):
    Path("k.toml").write_text(KRIPKE)
    assert cli("check k.toml").status == 0
    found = cli(f"check k.toml --rule '{rule}' --json")
    assert (found.status, found.err) == (1, "")
    assert found.json["rules"]["1"]["undecided"]
    assert "undecided" in cli(f"check k.toml --rule '{rule}'").out


def test_a_scenario_is_held_to_the_same(tmp_path):
    path = tmp_path / "s.toml"
    path.write_text('[rules]\nr = "G drive -> crash"\n[traces]\nt = [["drive"], []]\n')
    assert not rsa_sim.load_scenario(path).audit().passes


class Breeze(gymnasium.Env):
    """The wind blows only if it is enabled, and then only in a share of the episodes."""

    observation_space = gymnasium.spaces.Box(-99, 99, (1,))
    action_space = gymnasium.spaces.Discrete(2)

    def __init__(self, wind_power=0.0, enable_wind=False, share=1.0):
        self.wind = wind_power * enable_wind
        self.share = share

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return np.zeros(1, np.float32), {"labels": ["crash"]}

    def step(self, action):
        gust = self.wind * (self.np_random.random() < self.share)
        return np.array([gust], np.float32), 0.0, True, False, {"labels": []}


BREEZE = f"s.toml --env {__name__}:Breeze --agent random --horizon 5"


@pytest.fixture
def breeze(cli):
    Path("s.toml").write_text('[rules]\ncalm = "G(obs[0] < 50)"\n')


@pytest.mark.parametrize("command", ["simulate --episodes 5", "search --budget 8"])
@pytest.mark.usefixtures("breeze")
def test_a_condition_that_changes_nothing_shows_nothing(cli, command):
    idle = cli(f"{command} {BREEZE} --vary wind_power=0..20")
    assert idle.status == 1
    assert "undecided: varying 'wind_power' changed nothing in 200 pairs" in flat(idle.out)
    assert "changed nothing" not in idle.err
    if command.startswith("simulate"):
        cli(f"{command} {BREEZE} --vary wind_power=0..20 --log idle.jsonl")
        assert "changed nothing" in flat(cli("audit idle.jsonl").out)
    assert cli(f"{command} {BREEZE} --vary wind_power=0..20 --vary enable_wind=true").status == 0


@pytest.mark.parametrize("command", ["simulate --episodes 5", "search --budget 8"])
@pytest.mark.usefixtures("breeze")
def test_a_slip_in_an_env_withholds_the_pass_until_it_is_declared(cli, command):
    assert cli(f"{command} {BREEZE} --rule 'G !crsh'").status == 1
    assert cli(f"{command} {BREEZE} --rule 'G !crsh' --labels crsh").status == 0


def test_the_wind_of_the_lander_needs_its_switch(cli, need):
    need("Box2D")
    command = "simulate LunarLander-v3 --rule 'G(obs[1] < 9)' --episodes 3 --horizon 5 --json"
    found = cli(f"{command} --vary wind_power=0..20")
    assert (found.status, len(found.json["summary"]["1"]["undecided"])) == (1, 1)
    assert cli(f"{command} --vary wind_power=0..20 --vary enable_wind=true").status == 0


def test_a_condition_that_seldom_matters_is_not_idle():
    vary = {"wind_power": (0, 20), "enable_wind": True, "share": 0.03}
    assert simulate(Breeze, rules="G(obs[0] < 50)", vary=vary, horizon=5, episodes=3).passes


def test_a_search_that_shows_nothing_is_no_clean_result():
    found = rsa_sim.search(
        Breeze, "random", rules="G(obs[0] < 50)", vary={"wind_power": (0, 20)}, budget=1, horizon=5
    )
    assert (bool(found), found["1"].found, len(found["1"].undecided)) == (True, False, 1)
    assert found["1"]
    assert "found no failure" in str(found)
    assert "proves nothing" in str(found)
    assert "To replay a failure" not in str(found)
    assert "The failure" not in found._repr_html_()


def test_values_that_are_never_run_withhold_the_pass():
    vary = {"wind_power": [1, 2, 90], "enable_wind": True}
    summary = simulate(Breeze, rules="G(obs[0] < 50)", vary=vary, horizon=5, episodes=2)
    assert "some are never run" in summary["1"].undecided[0]
