"""A rate counts each episode once, leaves out what is no sample, and hides no failure."""

import json
import random
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from xml.etree import ElementTree

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import TimeLimit

from rsa_sim import Trace, audit, load_scenario, read_traces, simulate
from rsa_sim.envs import AuditRules, vector

pytestmark = pytest.mark.filterwarnings("ignore::rsa_sim.RsaWarning")
SAFE = {"safe": "G !crash"}
ARRIVES = {"arrives": "F goal"}


def line(number, steps=((), ()), *, seed=None, writer="w", ended="terminated", **more):
    """One episode of a log. With a seed, its checksums stand for its steps."""
    record = {"format": "rsa-sim-log/1", "writer": writer, "episode": number, "ended": ended}
    record |= {"labels": ["crash", "goal"], "trace": steps, "return": len(steps)}
    if seed is not None:
        record["replay"] = {"seed": seed, "checks": json.dumps(steps)}
    return json.dumps(record | more, separators=(",", ":")) + "\n"


def crash(number, **more):
    return line(number, [[], ["crash"]], **more)


def log(folder, *lines, name="log.jsonl"):
    (folder / name).write_text("".join(lines))
    return read_traces(folder / name)


class Maze(gymnasium.Env):
    """Reaches the goal at the third step, or else never. It is lost with these seeds."""

    observation_space = action_space = gymnasium.spaces.Discrete(2)

    def __init__(self, lost=()):
        self.lost = lost

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.steps = 0
        self.is_lost = seed in self.lost
        return 0, {}

    def step(self, action):
        self.steps += 1
        has_arrived = self.steps == 3 and not self.is_lost
        return int(has_arrived), 0.0, has_arrived, False, {}


def play(env, seeds):
    for seed in seeds:
        env.reset(seed=seed)
        while not any(env.step(0)[2:4]):
            pass
    env.close()


# Interrupted episodes


@pytest.mark.parametrize("last_is_lost", [False, True])
def test_a_time_limit_outside_the_wrapper_hides_no_failure(tmp_path, last_is_lost):
    lost = set(range(69)) | ({199} if last_is_lost else set())
    path = tmp_path / "log.jsonl"
    inner = AuditRules(Maze(lost), ARRIVES, log=path, buffer_length=200, define={"goal": "obs > 0"})
    play(TimeLimit(inner, 5), range(200))
    for traces in (read_traces(path), inner.traces):
        tally = audit(ARRIVES, traces, require=0.95)["arrives"]
        assert not tally.passes
        assert (tally.kept, tally.unsure) == (131 - last_is_lost, 69)
        assert (tally.interrupted, tally.unfinished, tally.lapses) == (last_is_lost, 0, 0)


def test_closing_a_vector_env_excuses_the_last_episode_of_each_sub_env(tmp_path):
    path = tmp_path / "log.jsonl"
    mazes = gymnasium.vector.SyncVectorEnv([Maze] * 3)
    envs = vector.AuditRules(mazes, ARRIVES, log=path, define={"goal": "obs > 0"})
    for steps in (1, 5):
        envs.reset()
        for _ in range(steps):
            envs.step(np.zeros(3, int))
    envs.close()
    for traces in (read_traces(path), envs.traces):
        tally = audit(ARRIVES, traces)["arrives"]
        assert (tally.kept, tally.unsure, tally.interrupted) == (3, 3, 3)


def test_an_interrupted_trace_is_unsure_only_where_truncation_would_not_hold():
    rules = ["F goal", "G !crash", "F(goal | truncated)", "G(truncated -> goal)", "G !start"]
    cut = Trace([["start"], []], ended="interrupted", labels=["start", "goal", "crash"])
    summary = audit(rules, [cut, cut])
    assert [(t.unsure, t.interrupted, t.broken) for t in summary.values()] == [
        (1, 1, 0), (0, 2, 0), (0, 2, 0), (1, 1, 0), (0, 0, 2),
    ]  # fmt: skip


def test_the_tightest_limit_counts_an_interrupted_episode_that_is_still_waiting():
    near, far, farther = ([{"x": 9.0}, {"x": x}] for x in (1.5, 3.5, 7.5))
    traces = [Trace(far, ended="interrupted"), Trace(near), Trace(farther, ended="interrupted")]
    for limit in (2, 8):
        summary = audit("F(x < limit)", traces, define={"limit": limit}, tightest="limit")
        assert summary["1"].tightest.value == 3.5
        assert summary.passes == (limit > 3.5)


# Lines that were cut off


def test_a_line_that_was_cut_off_is_unsure_for_every_rule_and_group(cli, tmp_path):
    whole = [line(n, conditions={"wind": n % 2}) for n in range(6)]
    log(tmp_path, *whole[:2], crash(9)[:60] + "\n", *whole[2:])
    command = "audit log.jsonl --rule 'G !crash' --rule 'G !goal'"
    output = cli(f"{command} --by wind --json --export out.xml")
    assert output.status == 1
    for part in (output.json, *output.json["groups"]):
        assert [rule["unsure"] for rule in part["summary"].values()] == [1, 1]
    assert len(ElementTree.parse("out.xml").findall(".//failure")) == 2
    assert "1 line cut off in the log" in cli(command).out
    assert [cli(f"{command} --last {n}").status for n in (4, 5)] == [0, 1]


LOOPS = {
    "a list": list,
    "a generator": lambda traces: (trace for trace in traces),
    "copies": lambda traces: [Trace(trace, dt=0.1) for trace in traces],
    "a mapping": lambda traces: {trace.name: trace for trace in traces},
}


@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize("loop", LOOPS)
def test_a_cut_off_line_counts_however_the_traces_are_passed_on(tmp_path, loop, place):
    lines = [line(0), line(2)]
    lines.insert(place, crash(1)[:60] + "\n")
    tally = audit(SAFE, LOOPS[loop](log(tmp_path, *lines)))["safe"]
    assert (tally.passes, tally.kept, tally.unsure) == (False, 2, 1)


@pytest.mark.parametrize("loop", LOOPS)
def test_a_file_that_cannot_be_read_withholds_the_pass_likewise(tmp_path, loop):
    log(tmp_path, line(0), line(1))
    (tmp_path / "more.jsonl.zst").write_text("x")
    (cause,) = audit(SAFE, LOOPS[loop](read_traces(tmp_path)))["safe"].undecided
    assert "may hold traces" in cause


@pytest.mark.parametrize("place", range(3))
def test_a_cut_off_line_counts_in_a_log_that_a_scenario_names(cli, tmp_path, place):
    lines = [line(0), line(2)]
    lines.insert(place, crash(1)[:60] + "\n")
    log(tmp_path, *lines)
    Path("s.toml").write_text('rules.safe = "G !crash"\ntraces.a = "log.jsonl"\n')
    output = cli("audit s.toml --json")
    assert (output.status, output.json["summary"]["safe"]["unsure"]) == (1, 1)
    assert load_scenario("s.toml").audit()["safe"].unsure == 1
    assert audit(None, list(read_traces("s.toml")))["safe"].unsure == 1


def test_an_unended_last_line_may_still_be_being_written(tmp_path):
    tally = audit(SAFE, log(tmp_path, line(0), line(1), crash(2)[:60]))["safe"]
    assert (tally.passes, tally.kept, tally.unsure) == (True, 2, 0)


# Copies and repeats


def test_a_run_that_was_logged_twice_counts_once(cli):
    run = "simulate CartPole-v1 --episodes 40 --rule 'near: G(abs(obs[0]) < 9)' --log log.jsonl"
    cli(run)
    cli(run, "--rule", "upright: G(abs(obs[2]) < 0.1)")  # The run's name is now another.
    output = cli("audit log.jsonl --require near=0.95 --json")
    near, upright = output.json["summary"].values()
    assert (near["kept"], near["passes"], upright["broken"]) == (40, False, 40)
    Path("copy.jsonl").write_bytes(Path("log.jsonl").read_bytes())
    both = "audit log.jsonl copy.jsonl --rule 'G(abs(obs[0]) < 9)'"
    assert len(cli(f"{both} --json").json["traces"]) == 40
    assert "40 traces" in cli(both).out
    assert "120 episodes logged again" in cli(both).out
    groups = cli(f"{both} --by file --json").json["groups"]
    assert [group["traces"] for group in groups] == [40, 40]


@pytest.mark.parametrize(
    "other",
    [
        line(1, seed=0),
        line(0, seed=1),
        line(0, [[], [], []], seed=0),
        line(0, seed=0, agent="b"),
        line(0, seed=0, conditions={"wind": 1}),
        line(0, [[], ["crash"]], replay={"seed": 0, "checks": json.dumps([[], []])}),
    ],
)
def test_episodes_that_differ_in_anything_are_not_merged(tmp_path, other):
    assert audit(SAFE, log(tmp_path, line(0, seed=0), other)).traces == 2


def test_episodes_with_no_seed_are_never_merged(tmp_path):
    assert audit(SAFE, log(tmp_path, line(0), line(0))).traces == 2


def test_a_generator_state_tells_copies_too(tmp_path):
    env = AuditRules(Maze(), ARRIVES, log=tmp_path / "log", define={"goal": "obs > 0"})
    play(env, [0, None, None, None])
    lines = (tmp_path / "log").read_text().splitlines(keepends=True)
    resorted = [json.dumps(json.loads(text), sort_keys=True) + "\n" for text in lines]
    assert audit(None, log(tmp_path, *lines, *resorted)).traces == 4


def test_one_seed_for_every_reset_earns_no_required_rate():
    env = AuditRules(Maze(), ARRIVES, define={"goal": "obs > 0"})
    play(env, 100 * [7])
    assert audit(ARRIVES, env.traces).passes
    tally = audit(ARRIVES, env.traces, require=0.9)["arrives"]
    assert not tally.passes
    assert "come again in 99 of 100 episodes" in tally.undecided[0]


@pytest.mark.parametrize(("repeats", "passes"), [(10, True), (11, False)])
def test_a_tenth_of_the_episodes_may_repeat(tmp_path, repeats, passes):
    lines = [line(n, seed=max(n, repeats)) for n in range(100)]
    assert audit(SAFE, log(tmp_path, *lines), require=0.9).passes == passes


def test_a_small_group_of_repeats_does_not_hide_in_a_large_audit(tmp_path):
    lines = [line(n, seed=n, agent="a") for n in range(600)]
    lines += [line(n, seed=0, agent="b") for n in range(50)]
    for by in (None, "agent"):
        tally = audit(SAFE, log(tmp_path, *lines), require=0.9, by=by)["safe"]
        assert not tally.passes
        assert "49 of 50" in tally.undecided[0]


def test_a_long_mixed_log_agrees_with_a_literal_count_for_any_workers(tmp_path):
    draw = random.Random(0)
    episodes = []
    for number in range(12_000):
        writer = "abc"[number % 3] if number < 3000 else "a"
        ended = "interrupted" if draw.random() < 0.2 or 2997 <= number < 3000 else "terminated"
        steps = draw.choice([[[], ["goal"]], [[], []], [["crash"], [], ["goal"]]])
        episodes.append((number, writer, ended, steps))
    logged = episodes + draw.sample(episodes, 4000)
    lines = [
        line(n, steps, seed=n, writer=writer, ended=ended, conditions={"odd": n % 2}, pad="x" * 200)
        for n, writer, ended, steps in logged
    ]
    rules = ARRIVES | SAFE
    summary = audit(rules, log(tmp_path, *lines), by="odd", episodes=True)
    last = {writer: number for number, writer, _, _ in episodes}
    for odd, group in [(None, summary), (0, summary.groups[0,]), (1, summary.groups[1,])]:
        own = [episode for episode in episodes if odd in (None, episode[0] % 2)]
        waiting = [episode for episode in own if ["goal"] not in episode[3]]
        unsure = sum(ended == "interrupted" and n != last[w] for n, w, ended, _ in waiting)
        unfinished = sum(ended == "terminated" for _, _, ended, _ in waiting)
        crashes = sum(["crash"] in steps for *_, steps in own)
        assert group.traces == len(own)
        assert (group["arrives"].unsure, group["arrives"].unfinished) == (unsure, unfinished)
        assert (group["safe"].broken, group["safe"].lapses) == (crashes, crashes)
    assert [row["seed"] for row in summary.episodes()[::2]] == list(range(12_000))
    with ProcessPoolExecutor(2, get_context("spawn")) as workers:
        traces = read_traces(tmp_path / "log.jsonl")
        assert audit(rules, traces, by="odd", executor=workers) == summary


# Traces that are too short


def test_only_the_traces_that_reach_a_window_count(cli):
    rule = "G[50,](abs(obs[0]) < 9)"
    summary = simulate("CartPole-v1", "random", rules=rule, require=0.95, episodes=100)
    output = cli(f"simulate CartPole-v1 --rule '{rule}' --require 0.95 --log log.jsonl")
    long = sum(len(trace) > 50 for trace in read_traces("log.jsonl"))
    assert 0 < long < 10
    assert (output.status, summary.passes, summary["1"].kept) == (1, False, long)
    assert f"{100 - long} traces that ended before step 50" in " ".join(output.out.split())


def test_a_short_trace_counts_if_any_part_of_the_rule_applies():
    labels = ["p"]
    traces = [Trace(n * [labels], ended="terminated", labels=labels) for n in (3, 4)]
    rules = ["G[3,] p", "G[1,] G[2,] p", "G[3,] p & G[2,] p", "F[0,2] terminated | G[3,] p"]
    counts = [(tally.kept, tally.too_short) for tally in audit(rules, traces).values()]
    assert counts == [(1, 1), (1, 1), (2, 0), (2, 0)]
    assert "before step 3" in audit(rules[0], traces[:1])["1"].undecided[-1]


# Agents and searches


def test_each_agent_must_reach_a_required_rate(cli, tmp_path):
    lines = [line(n, agent="good") for n in range(300)]
    lines += [(line if n < 45 else crash)(n, agent="bad") for n in range(100)]
    log(tmp_path, *lines)
    command = "audit log.jsonl --rule 'G !crash' --require"
    output = cli(command, 0.7)
    assert output.status == 1
    assert "falls short for the agent bad: its interval, 35.0% to 55.3%" in output.out
    assert cli(command, 0.3, "--strict").status == 0
    assert cli(command, 0.7, "--by", "file").status == 1


def test_the_tightest_passing_limit_is_that_of_the_worst_agent(tmp_path):
    lines = [line(n, agent="good", signals={"x": [0, 1]}) for n in range(300)]
    lines += [line(n, agent="bad", signals={"x": [0, 5]}) for n in range(20)]
    options = {"define": {"limit": 2}, "require": 0.7, "tightest": "limit"}
    assert audit("G(x < limit)", log(tmp_path, *lines), **options)["1"].tightest.passing_value == 5


def test_searched_episodes_count_in_no_rate(cli, tmp_path):
    sample = [(line if n < 45 else crash)(n) for n in range(100)]
    chosen = [line(n, searched=True) for n in range(300)]
    tally = audit(SAFE, log(tmp_path, *sample, *chosen), require=0.7)["safe"]
    assert (tally.passes, tally.rate, tally.searched) == (False, 0.45, 300)
    assert "search" in audit(SAFE, log(tmp_path, *chosen))["safe"].undecided[0]


def test_a_searched_failure_fails_a_rule_with_no_required_rate(cli, tmp_path):
    log(tmp_path, *map(line, range(100)), crash(7, writer="found", searched=True))
    command = "audit log.jsonl --rule 'G !crash'"
    output = cli(command)
    assert output.status == 1
    assert "the rule fails" in output.out
    assert "found/7, broken at step 1" in output.out
    assert [cli(command, "--require", rate).status for rate in (0.9, 1)] == [0, 1]
    assert cli(command, "--json").json["summary"]["1"]["rate"] == 1


# Agents of one episode


def test_eight_agents_that_fail_together_are_one_draw(need):
    """At a true 90%, a required 90% may pass in at most 2.5% of runs."""
    zoo = need("rsa_sim.envs.pettingzoo")

    class Convoy(need("pettingzoo").ParallelEnv):
        possible_agents = tuple(f"truck_{n}" for n in range(8))
        luck = random.Random(0)

        def reset(self, seed=None, options=None):
            self.agents = list(self.possible_agents)
            return dict.fromkeys(self.agents, 0), {agent: {} for agent in self.agents}

        def step(self, actions):
            self.agents = []
            values = int(self.luck.random() < 0.1), 0.0, True, False, {}
            return tuple(dict.fromkeys(self.possible_agents, value) for value in values)

    env = zoo.AuditRules(Convoy(), SAFE, {"crash": lambda step: step.obs}, buffer_length=8 * 40)
    passes = 0
    for _ in range(200):
        for _ in range(40):
            env.reset()
            env.step({})
        passes += audit(SAFE, env.traces, require=0.9).passes
    assert passes <= 0.025 * 200


def test_the_interval_of_agents_is_rounded_outwards(tmp_path):
    lines = [
        (crash if (episode, agent) == (0, "a") else line)(episode, agent_id=agent)
        for agent in "abcd"
        for episode in range(10)
    ]
    tally = audit(SAFE, log(tmp_path, *lines), by="file")["safe"]
    nine_of_ten = audit(SAFE, 9 * [[[]]] + [[["crash"]]])["safe"]
    assert (tally.rate, tally.interval) == (39 / 40, (nine_of_ten.interval[0], 1))


def test_the_tightest_limit_rests_on_episodes_and_on_no_search(tmp_path):
    options = {"define": {"limit": 2}, "require": 0.9, "tightest": "limit"}
    lines = [line(n, agent_id=a, signals={"x": [0, 1]}) for n in range(40) for a in "abcd"]
    found = line(0, searched=True, signals={"x": [0, 7]})
    for episodes, passing in ((20, None), (40, 1)):
        traces = log(tmp_path, *lines[: 4 * episodes], found)
        tightest = audit("G(x < limit)", traces, **options)["1"].tightest
        assert (tightest.value, tightest.passing_value) == (7, passing)


# What stands beside the rates


def test_groups_show_their_mean_return_and_length(cli, tmp_path):
    lines = [line(n, (9 + n % 2) * [[]], agent="faller") for n in range(20)]
    lines += [line(n, 500 * [[]], agent="balancer") for n in range(20)]
    lines += [line(n, (499 + n % 2) * [[]], agent="twin") for n in range(20)]
    log(tmp_path, *lines)
    command = "audit log.jsonl --rule 'G !crash' --by agent"
    text = " ".join(cli(command).out.split())
    assert "faller 20 9.5 9.5 100%" in text
    assert "agent = faller are shorter" in text
    faller = cli(command, "--json").json["groups"][0]
    assert (faller["mean_return"], faller["mean_length"]) == (9.5, 9.5)
    cli(command, "--html", "page.html")
    assert 'data-count="mean length">9.5<' in Path("page.html").read_text()
    assert "agent = faller are shorter" in Path("page.html").read_text()
    log(tmp_path, *lines[20:])
    assert "shorter" not in cli(command).out


@pytest.mark.parametrize("world", ["CartPole-v1 --rule 'G(obs[0] < 9)'", "muddy-yard-grid"])
def test_the_headline_of_an_audit_says_that_a_horizon_cut_episodes_short(cli, world):
    ran = " ".join(cli(f"simulate {world} --episodes 5 --horizon 3 --log log.jsonl").out.split())
    assert "--horizon 3 cut 5 episodes short" in ran
    assert "log.jsonl (--horizon 3 cut 5 episodes short)" in cli("audit log.jsonl").out
    assert cli("audit log.jsonl --json").json["cut_short"] == 5
