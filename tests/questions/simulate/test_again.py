"""`simulate --again` runs a log's failures under another agent."""

import csv
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.classic_control import CartPoleEnv

from rsa_sim import RsaError, audit, limits, read_traces, search, simulate, stress
from rsa_sim.envs import AuditRules

RULES = {"upright": "G(abs(obs[2]) < 0.1)", "centred": "G(abs(obs[0]) < 0.2)"}
VARY = {"options.high": (0.05, 0.15), "sutton_barto_reward": [False, True]}
OPTIONS = " ".join(f"--rule '{name}: {rule}'" for name, rule in RULES.items())
OLD = f"--agent {__name__}:old"
NEW = f"--agent {__name__}:new"


def old(obs):
    """It overshoots on the right of the track."""
    return int(obs[2] + obs[3] * (obs[0] < 0.05) > 0)


def new(obs):
    return int(obs[2] + obs[3] > 0.1)


def run(agent, **more):
    return simulate("CartPole-v1", agent, **{"rules": RULES, "horizon": 60} | more)


def failures(summary):
    """The seeds that each rule fails on."""
    rows = summary.episodes()
    return {n: {r["seed"] for r in rows if r["rule"] == n and not r["holds"]} for n in summary}


def counts(tally):
    return tally.fixed, tally.still_failing, tally.newly_failing


def play(env, agent, episodes, **reset):
    for number in range(episodes):
        obs, _ = env.reset(seed=None if number else 1, **reset)
        is_over = False
        while not is_over:
            obs, _, terminated, truncated, _ = env.step(agent(obs))
            is_over = terminated or truncated
    env.close()


def steps_of(log):
    """Of each failing episode, the checksums of every observation, reward and action."""
    lines = map(json.loads, Path(log).read_text().splitlines())
    failing = [line for line in lines if not all(r["holds"] for r in line["rules"].values())]
    assert failing
    return [line["replay"]["checks"] for line in failing]


pytestmark = pytest.mark.filterwarnings("ignore:.*horizon")


@pytest.fixture
def log(tmp_path):
    run(old, episodes=30, vary=VARY, log=tmp_path / "old.jsonl")
    return tmp_path / "old.jsonl"


def test_the_counts_are_those_of_two_plain_runs(log):
    before = failures(run(old, episodes=30, vary=VARY))
    after = failures(run(new, episodes=30, vary=VARY))
    chosen = before["upright"] | before["centred"]
    summary = run(new, again=log)
    assert 0 < summary.traces == len(chosen) < 30
    for name, tally in summary.items():
        now = after[name] & chosen
        assert counts(tally) == tuple(
            map(len, (before[name] - now, before[name] & now, now - before[name]))
        )
        assert (tally.rate, tally.undecided) == (None, [])
    assert all(map(sum, zip(*map(counts, summary.values()), strict=True)))
    assert not summary.passes


def test_the_same_agent_repeats_each_episode_and_none_counts_in_a_rate(log, tmp_path):
    summary = run(old, again=[log, log], log=tmp_path / "again.jsonl")
    assert steps_of(tmp_path / "again.jsonl") == steps_of(log)
    assert audit(None, read_traces(tmp_path / "again.jsonl"))["upright"].searched == summary.traces


def test_a_search_log_with_the_logs_own_rules(tmp_path):
    found = tmp_path / "found.jsonl"
    search("CartPole-v1", old, rules=RULES, vary=VARY, horizon=60, budget=30, log=found)
    run(old, rules=None, again=found, log=tmp_path / "again.jsonl")
    assert set(steps_of(tmp_path / "again.jsonl")) == set(steps_of(found))


def test_a_wrappers_log_with_unseeded_resets_options_arguments_and_notes(tmp_path):
    env = gymnasium.make("CartPole-v1", max_episode_steps=60, sutton_barto_reward=True)
    env = gymnasium.wrappers.RecordEpisodeStatistics(env)
    logged = AuditRules(env, RULES, log=tmp_path / "train.jsonl", conditions={"run": "first"})
    play(logged, old, 10, options={"low": -0.12, "high": 0.12})
    run(old, again=tmp_path / "train.jsonl", log=tmp_path / "again.jsonl")
    assert steps_of(tmp_path / "again.jsonl") == steps_of(tmp_path / "train.jsonl")


def test_disturbances_come_again_from_a_simulation_from_stress_and_from_training(cli):
    Path("pole.toml").write_text(
        'env = { id = "CartPole-v1", kwargs = { max_episode_steps = 40 } }\n'
        '[rules]\nup = "G(abs(obs[2]) < 0.1)"\n'
    )
    vary = {"obs.noise": (0.1, 0.3), "action.delay": [0, 2]}
    simulate("pole.toml", new, vary=vary, episodes=4, log="simulated")
    stress("pole.toml", new, levels={"obs.noise": [0.5]}, require=0.5, log="stressed")
    env = gymnasium.make("rsa_sim/Scenario-v0", scenario="pole.toml", vary=vary)
    play(AuditRules(env, {"up": "G(abs(obs[2]) < 0.1)"}, log="trained"), new, 4)
    for log in ("simulated", "stressed", "trained"):
        simulate("pole.toml", new, again=log, log=f"{log}-again")
        assert steps_of(f"{log}-again") == steps_of(log)


def test_too_many_failures_are_refused(log, monkeypatch):
    monkeypatch.setattr(limits, "FAILURES_AGAIN", 2)
    with pytest.raises(RsaError, match="more than 2 failing episodes"):
        run(new, again=log)


def test_a_table_is_refused(tmp_path):
    (tmp_path / "table.csv").write_text("x\n1\n")
    with pytest.raises(RsaError, match="names no rules that could have failed"):
        run(new, again=tmp_path / "table.csv")


def test_a_model(cli):
    first = cli("simulate muddy-yard-grid --episodes 20 --log log --json").json["summary"]
    same = cli("simulate muddy-yard-grid --again log --json").json["summary"]
    assert {n: t["still_failing"] for n, t in same.items()} == {
        n: t["broken"] + t["unfinished"] for n, t in first.items()
    }
    assert cli("simulate muddy-yard-grid --again log --horizon 50").status == 2


def test_required_rates_do_not_apply_and_a_fix_passes(cli):
    Path("pole.toml").write_text(
        'env = "CartPole-v1"\n[rules]\nup = { formula = "G !terminated", require = 0.1 }\n'
    )
    cli("simulate pole.toml --episodes 1 --horizon 60 --log log")
    output = cli(f"simulate pole.toml --horizon 60 --again log {NEW} --html page.html")
    assert (output.status, "compare" in output.out, "%" in output.out) == (0, True, False)
    assert cli("simulate pole.toml --horizon 60 --again log").status == 1


def test_every_output_says_what_was_fixed(cli, log):
    command = f"simulate CartPole-v1 --horizon 60 --again {log} {NEW} --json --html page.html"
    output = cli(f"{command} --export a.csv --export a.xml --export a.md")
    tally = output.json["summary"]["upright"]
    rows = list(csv.DictReader(Path("a.csv").read_text().splitlines()))
    fixed = [r["logged_trace"] for r in rows if (r["rule"], r["change"]) == ("upright", "fixed")]
    assert len(fixed) == tally["fixed"] > 0
    assert set(fixed) < {trace.name for trace in read_traces(log)}
    assert f"{len(fixed)} fixed" in ElementTree.parse("a.xml").find(".//failure").get("message")
    assert f"| upright | {len(fixed)} | {tally['still_failing']} |" in Path("a.md").read_text()
    assert f"the log's {fixed[0]}, run again. upright is fixed" in Path("page.html").read_text()


def test_several_agents_and_workers(cli, log):
    command = f"simulate CartPole-v1 --horizon 60 --again {log} {OLD} {NEW} --html page.html"
    output = cli(f"{command} --json --log one")
    assert cli(f"{command} --json --log two --jobs 2") == output
    assert Path("one").read_bytes() == Path("two").read_bytes()
    fixed = [group["summary"]["upright"]["fixed"] for group in output.json["groups"]]
    assert fixed == [run(new, again=log)["upright"].fixed, 0]
    text = cli(command).out
    assert f"{fixed[0]} fixed" in text
    assert f"{len(output.json['traces']) // 2} failing episodes run again by each" in text


def test_a_log_with_no_failure_passes(cli):
    cli("simulate CartPole-v1 --rule 'G(obs[0] < 9)' --episodes 2 --log log")
    files = "--html page.html --export a.csv --export a.xml --export a.md"
    output = cli(f"simulate CartPole-v1 --again log {files}")
    assert (output.status, "nothing was run" in output.out) == (0, True)
    assert cli("simulate CartPole-v1 --again log --json").json["traces"] == []


def test_a_log_that_may_hide_a_failure_does_not_pass(cli):
    cli("simulate CartPole-v1 --rule 'G[400,](obs[0] < 9)' --episodes 2 --log log")
    assert cli("simulate CartPole-v1 --again log").status == 1


def test_ending_before_the_window_opens_is_no_fix(tmp_path):
    rules = {"late": "G[40,](obs[0] > 9)"}
    run(new, rules=rules, episodes=2, log=tmp_path / "log")
    summary = run(lambda obs: 0, rules=rules, again=tmp_path / "log")
    assert (summary.passes, summary["late"].fixed) == (False, 0)
    assert "which shows no fix" in summary["late"].undecided[-1]


def test_loosening_a_rule_is_no_fix(log):
    summary = run(old, rules=RULES | {"centred": "G(abs(obs[0]) < 9)"}, again=log)
    assert (counts(summary["centred"]), summary["centred"].passes) == ((0, 0, 0), False)
    (cause,) = summary["centred"].undecided
    assert re.search("'centred' fails in .* has been changed since", cause)
    assert not any(tally.undecided for name, tally in summary.items() if name != "centred")


def test_no_output_calls_an_episode_of_a_changed_rule_fixed(cli, log):
    command = f"simulate CartPole-v1 --horizon 60 --again {log} {OLD} --rule 'centred: G true'"
    output = cli(f"{command} --html page.html --export a.csv")
    assert (output.status, "is fixed" in output.out) == (1, False)
    assert "centred is fixed" not in Path("page.html").read_text()
    rows = csv.DictReader(Path("a.csv").read_text().splitlines())
    assert {row["change"] for row in rows} == {"", "rule_changed"}
    assert cli(f"{command} --json").json["summary"]["centred"]["fixed"] == 0
    by_group = cli(f"{command} --by agent").out
    assert ("no fix shown" in by_group, "no failure" in by_group) == (True, False)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("CartPole-v1", "step limit of 60, and this run has 500; give --horizon 60"),
        ("cart-pole --horizon 60 --episodes 5", "leave out --episodes"),
        ("cart-pole --horizon 60 --require 0.5", "leave out --require"),
        ("cart-pole --horizon 60 --until-decided", "leave out --until-decided"),
        ("cart-pole --horizon 60 --vary options.low=0", "leave out --vary"),
        ("CartPole-v1 --horizon 60 --by wind", "cannot group by 'wind'"),
        ("CartPole-v1 --horizon 60 --export a.csv --html old.jsonl", "old.jsonl"),
        ("MountainCar-v0 --horizon 60 --rule 'G(obs[0] < 1)'", "cannot be set up again"),
        ("other.toml --horizon 60", "is not among the rules to check"),
    ],
)
def test_refusals(cli, log, words, said):
    Path("other.toml").write_text('env = "CartPole-v1"\n[rules]\nother = "G(obs[0] < 9)"\n')
    output = cli(f"simulate {words} --again old.jsonl --log new.jsonl")
    assert (output.status, said in " ".join(output.err.split())) == (2, True), output.err
    assert not Path("new.jsonl").exists()


def test_an_env_that_begins_alike_and_goes_on_otherwise_is_refused(tmp_path):
    class Pushed(gymnasium.Wrapper):
        def step(self, action):
            self.unwrapped.state += np.array([0, 0, 0, 0.05])
            return self.env.step(action)

    def make():
        return Pushed(gymnasium.make("CartPole-v1"))

    simulate(make, old, rules=RULES, horizon=60, episodes=3, log=tmp_path / "log")
    with pytest.raises(RsaError, match=r"cannot be set up again.*wrapped in Pushed"):
        run(new, again=tmp_path / "log")
    assert not simulate(make, old, horizon=60, again=tmp_path / "log").passes


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda lines: [lines[0][:200] + "\n", *lines[1:]], "cut off"),
        (lambda lines: [*lines, lines[0][:200]], "cut off"),
        (lambda lines: [line.replace('"replay"', '"other"') for line in lines], "no replay data"),
        (
            lambda lines: [
                json.dumps(json.loads(x) | {"ended": "interrupted"}) + "\n" for x in lines
            ],
            "no finished episode",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::rsa_sim.RsaWarning")
def test_an_episode_is_never_skipped(log, change, said):
    log.write_text("".join(change(log.read_text().splitlines(keepends=True))))
    with pytest.raises(RsaError, match=said):
        run(new, again=log)


class Altered(CartPoleEnv):
    """Its id and its arguments say nothing of these attributes."""

    gust = 0.0
    bonus = 0.0

    def step(self, action):
        self.state += np.array([0, 0, 0, self.gust * np.random.normal()])
        obs, reward, *rest = super().step(action)
        return obs, reward + self.bonus, *rest


@pytest.fixture
def altered(monkeypatch):
    spec = gymnasium.envs.registration.EnvSpec("Altered-v0", Altered, max_episode_steps=60)
    monkeypatch.setitem(gymnasium.registry, spec.id, spec)
    return spec.id


def test_luck_that_the_log_did_not_seed_is_refused(altered, monkeypatch, tmp_path):
    monkeypatch.setattr(Altered, "gust", 0.3)
    play(AuditRules(gymnasium.make(altered), RULES, log=tmp_path / "played"), old, 5)
    with pytest.raises(RsaError, match=r"cannot be set up again.*at step 1.*new log with simulate"):
        simulate(altered, old, again=tmp_path / "played")
    simulate(altered, old, rules=RULES, episodes=5, log=tmp_path / "simulated")
    assert not any(t.fixed for t in simulate(altered, old, again=tmp_path / "simulated").values())


@pytest.mark.parametrize("view", [(), (("FlattenObservation", {}),)])
def test_an_attribute_that_the_logged_env_had_set_is_refused(view, tmp_path):
    def weak():
        env = gymnasium.make("CartPole-v1")
        env.unwrapped.force_mag = 0.5
        return env

    log = tmp_path / "log"
    simulate(weak, new, rules=RULES, horizon=60, episodes=3, log=log)
    lines = list(map(json.loads, log.read_text().splitlines()))
    for line in lines:
        line["replay"]["env"]["wrappers"] = view
    log.write_text("".join(json.dumps(line) + "\n" for line in lines))
    with pytest.raises(RsaError, match=r"cannot be set up again.*at step 1.*as it was set up then"):
        run(new, again=log)
    assert not any(t.fixed for t in simulate(weak, new, horizon=60, again=log).values())


def test_an_edited_reward_is_refused_only_if_it_is_what_mends_a_rule(
    altered, monkeypatch, tmp_path
):
    simulate(altered, old, rules=RULES, episodes=10, log=tmp_path / "pole")
    simulate(altered, old, rules="F(reward > 1)", episodes=2, log=tmp_path / "paid")
    monkeypatch.setattr(Altered, "bonus", 1.0)
    assert simulate(altered, old, again=tmp_path / "pole")["upright"].still_failing
    with pytest.raises(RsaError, match=r"the reward 2\.0 is not the logged one"):
        simulate(altered, old, again=tmp_path / "paid")


def test_a_used_box2d_env_may_round_otherwise(need, tmp_path):
    need("Box2D")

    def kick(obs):
        return np.sin(50 * obs[4:8])

    env = gymnasium.make("BipedalWalker-v3", max_episode_steps=80)
    play(AuditRules(env, "F(obs[2] > 9)", log=tmp_path / "log"), kick, 6)
    summary = simulate("BipedalWalker-v3", kick, horizon=80, again=tmp_path / "log")
    assert summary["1"].still_failing == 6


def test_falling_before_a_rule_is_set_off_is_no_fix(tmp_path):
    rules = {"end": "G(truncated -> obs[0] > 9)", "sooner": "G(obs[0] < 9 -> !truncated)"}
    run(new, rules=rules, episodes=2, log=tmp_path / "log")
    summary = run(lambda obs: 0, rules=rules, again=tmp_path / "log")
    assert (summary["end"].passes, summary["end"].fixed) == (False, 0)
    assert "never set it off" in summary["end"].undecided[-1]
    assert (summary["sooner"].passes, summary["sooner"].fixed) == (True, 2)


def test_avoiding_a_trigger_for_as_long_is_a_fix(tmp_path):
    rules = "G(abs(obs[2]) > 0.2 -> obs[0] > 9)"
    run(lambda obs: 0, rules=rules, episodes=2, log=tmp_path / "log")
    assert run(new, rules=rules, again=tmp_path / "log")["1"].fixed == 2


@pytest.mark.parametrize(
    ("ends", "fixed"),
    [
        ("G(terminated -> abs(obs[2]) > 0.2)", 2),
        ("G(terminated -> abs(obs[2]) < 0.2)", 0),
        ("G(obs[0] < 9 -> F terminated)", 0),
    ],
)
def test_an_early_end_is_a_fix_if_a_rule_on_endings_accepts_it(tmp_path, ends, fixed):
    rules = {"end": "G(truncated -> obs[0] > 9)"}
    run(new, rules=rules, episodes=2, log=tmp_path / "log")
    summary = run(lambda obs: 0, rules=rules | {"ends": ends}, again=tmp_path / "log")
    assert (summary["end"].passes, summary["end"].fixed) == (bool(fixed), fixed)
