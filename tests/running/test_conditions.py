"""Varied conditions reach the env, the trace and the log, and bad ones are refused first."""

import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from scipy.stats import kstest

from rsa_sim import RsaError, RsaWarning, audit, read_traces, simulate
from rsa_sim.envs import AuditRules, replay, vector
from rsa_sim.files.scenario.vary import as_vary, vary_of_texts

RULE = "G(obs[0] < 15)"


class Gauge(gymnasium.Env):
    """Shows the wind if that is switched on, and the reset's `start`."""

    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (2,), np.float64)
    action_space = gymnasium.spaces.Discrete(2)
    max_steps = 1

    def __init__(self, wind, is_on=True, colour="red"):
        assert 0 < wind < 100, "wind is out of bounds"
        self.wind = wind * is_on

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        return np.array([0, float((options or {}).get("start", 0))]), {}

    def step(self, action):
        return np.array([self.wind, self.np_random.random()]), 0.0, True, False, {}


def conditions_of(summary, *names):
    return [tuple(row[name] for name in names) for row in summary.episodes()]


def test_the_env_gets_the_conditions_that_the_log_holds_and_replays_under_them(cli):
    vary = "--vary wind=0..20 --vary options.start=1,2.5"
    cli(f"simulate {__name__}:Gauge {vary} --episodes 6 --log a.log --define y=obs[1] --rule", RULE)
    traces = list(read_traces("a.log"))
    assert len({trace.conditions["wind"] for trace in traces}) == 6
    for trace in traces:
        seen = {"options.start": trace.signals["obs[1]"][0], "wind": trace.signals["obs[0]"][1]}
        assert trace.conditions == seen
    assert cli(f"replay a.log --trace 3 --env {__name__}:Gauge").status == 0


def test_a_reused_env_is_made_again_for_other_arguments(tmp_path):
    vary = {"sutton_barto_reward": [False, True], "options.low": (-0.2, -0.1)}
    summary = simulate("CartPole-v1", rules=RULE, vary=vary, episodes=4, log=tmp_path / "a.log")
    assert [row["return"] == -1 for row in summary.episodes()] == [False, True, False, True]
    for trace in read_traces(tmp_path / "a.log"):
        assert len(list(replay(trace))) == len(trace)


def test_the_random_agent_follows_a_varied_action_space(need):
    need("Box2D")
    vary = {"continuous": [False, True]}
    assert simulate("LunarLander-v3", rules="F terminated", vary=vary, episodes=2).holds


def test_lists_take_turns_in_order_of_name_with_the_last_fastest():
    vary = {"wind": [1, 2], "options.start": [5, 6, 7]}
    drawn = conditions_of(simulate(Gauge, rules=RULE, vary=vary, episodes=7), *sorted(vary))
    assert drawn == [(5, 1), (5, 2), (6, 1), (6, 2), (7, 1), (7, 2), (5, 1)]
    too_few = simulate(Gauge, rules=RULE, vary=vary, episodes=5)
    assert "6 combinations, so with 5 episodes" in too_few["1"].undecided[0]


def test_ranges_are_uniform_independent_and_fixed_by_the_seed():
    vary = as_vary({"a": (2, 6), "b": (2, 6)})
    a, b = np.array([list(vary.for_episode(0, n).values()) for n in range(2000)]).T
    assert kstest(a, "uniform", (2, 4)).pvalue > 0.01
    assert abs(np.corrcoef(a, b)[0, 1]) < 0.07
    assert as_vary({"b": (2, 6)}).for_episode(0, 7) == {"b": b[7]}
    assert vary.for_episode(1, 7)["b"] != b[7]


def test_two_agents_meet_the_same_episodes_and_conditions_leave_the_seeds_alone():
    def run(agent, wind):
        return simulate(Gauge, agent, rules=RULE, vary={"wind": wind}, episodes=4)

    first = run("random", (1, 9))
    assert conditions_of(first, "seed", "wind") == conditions_of(run(len, (1, 9)), "seed", "wind")
    assert conditions_of(first, "seed") == conditions_of(run(len, 3), "seed")


def test_the_worst_group_decides():
    arguments = {"rules": RULE, "vary": {"wind": [1, 2, 3, 20]}, "require": 0.5, "episodes": 40}
    assert simulate(Gauge, **arguments).passes
    grouped = simulate(Gauge, by="wind", **arguments)
    assert [group.passes for group in grouped.groups.values()] == [True, True, True, False]
    assert not grouped.passes


def test_any_number_of_jobs_gives_the_same_bytes(cli):
    Path("s.toml").write_text(
        'env = "Pendulum-v1"\n[vary]\ng = { from = 5, to = 15 }\noptions.x_init = [0.1, 3]\n'
        '[rules]\nslow = "G(obs[2] < 1)"'
    )
    run = "simulate s.toml --episodes 22 --horizon 5 --json --vary g=1..2"
    one, two = (cli(f"{run} --jobs {n} --log {n}.log") for n in (1, 2))
    assert one.out == two.out
    assert Path("1.log").read_bytes() == Path("2.log").read_bytes()
    drawn = [trace.conditions for trace in read_traces("2.log")]
    assert all(1 < each["g"] < 2 for each in drawn)
    assert [each["options.x_init"] for each in drawn] == [0.1, 3] * 11


@pytest.mark.parametrize(
    ("vary", "idle"),
    [
        ({"wind": (1, 9), "is_on": False}, "wind"),
        ({"wind": 1, "colour": ["red", "blue"]}, "colour"),
        ({"wind": 1, "options.strat": (0, 1)}, "options.strat"),
    ],
)
def test_a_condition_that_changes_nothing_withholds_the_pass(vary, idle, tmp_path):
    summary = simulate(Gauge, rules=RULE, vary=vary, episodes=2, log=tmp_path / "a.log")
    [cause] = summary["1"].undecided
    assert f"varying '{idle}' changed nothing" in cause
    assert summary.traces == len(list(read_traces(tmp_path / "a.log"))) == 2


def test_a_condition_that_another_switches_on_or_that_no_rule_reads_gets_none():
    vary = {"is_on": [False, True], "options.start": [1, 2, 3], "wind": [1, 2]}
    assert simulate(Gauge, rules="F terminated", vary=vary, episodes=12).holds


@pytest.mark.parametrize(
    ("world", "vary", "message"),
    [
        (Gauge, {"wind": 1, "is_onn": [True]}, "refuses .* did you mean 'is_on'"),
        (Gauge, {"wind": 1, "gust": 1}, "for 'gust', choose from 'is_on', 'colour'"),
        (Gauge, {"wind": "1-20"}, r"a range is vary=\{'wind': \(1, 20\)}"),
        (Gauge, {"wind": (1, 101)}, "refuses .* wind is out of bounds"),
        (Gauge, {"wind": [1, 2, 0, 3]}, r"Gauge\(wind=0\) raised"),
        (Gauge, {"wind": 1, "options.start": [1, "x"]}, r"refuses .* reset\(options="),
        (Gauge, {"wind": (9, 1)}, "the lower one first"),
        (Gauge, {"wind": (1, 2, 3)}, "must be two numbers"),
        (Gauge, {"wind": (False, True)}, "must be two numbers"),
        (Gauge, {"wind": (1, np.inf)}, "a finite number"),
        (Gauge, {"wind": []}, "has 0 values"),
        (Gauge, {"wind": range(10**12)}, "give 1 to 10,000"),
        (Gauge, {"wind": [[1], [1, 2]]}, "a finite number"),
        (Gauge, dict.fromkeys(map(str, range(101)), 1), "at most 100 names"),
        (Gauge, {"options.": 1}, "a varied name is"),
        (Gauge, ["wind"], "vary is a mapping"),
        (Gauge(1), {"wind": (1, 2)}, "already made"),
        ("key-door", {"slip": (0, 1)}, "a model has no arguments"),
    ],
)
def test_bad_conditions_are_refused_before_any_episode(world, vary, message):
    with pytest.raises(RsaError, match=message):
        simulate(world, lambda obs: pytest.fail("it ran"), rules="F terminated", vary=vary)


def test_the_texts_of_the_option():
    texts = ["a=-12..-1e1", "b = 1, 2.5,TRUE,false,8x8", "c=3", "d=.5..1.", "e=../maps/a", "f=2..2"]
    assert repr(vary_of_texts(texts)) == repr(
        as_vary(
            {"a": (-12, -10), "b": [1, 2.5, True, False, "8x8"], "c": 3, "d": (0.5, 1)}
            | {"e": "../maps/a", "f": 2}
        )
    )
    for bad in ("a", "a=", "=1", "a=1,", "a=1..", "a=0...5", "a=1..2..3", "a=1,2..3", "a=[1,2]"):
        with pytest.raises(RsaError, match=r"^vary="):
            vary_of_texts([bad])


def test_the_wrappers_write_their_conditions(tmp_path, need):
    log, given = tmp_path / "a.log", {"training_seed": np.int64(3)}
    single = AuditRules(Gauge(1), RULE, log=log, conditions=given)
    for seed in (5, None):
        single.reset(seed=seed), single.step(0)
    many = gymnasium.vector.SyncVectorEnv([lambda: Gauge(1)])
    many = vector.AuditRules(many, RULE, log=log, conditions=given)
    many.reset(), many.step([0])
    spread = need("mpe2.simple_v3").parallel_env(max_cycles=1)
    agents = need("rsa_sim.envs.pettingzoo").AuditRules(spread, RULE, log=log, conditions=given)
    agents.reset(), agents.step({"agent_0": 0})
    for traces in ([*single.traces, *many.traces, *agents.traces], read_traces(log)):
        summary = audit(RULE, traces, episodes=True)
        assert conditions_of(summary, "training_seed", "seed") == [(3, 5), *[(3, None)] * 3]
    with pytest.raises(RsaError, match="the condition 'a'"):
        AuditRules(Gauge(1), RULE, conditions={"a": None})


@pytest.mark.parametrize("value", [None, 3, [1], {"a": [1], "b": None, "": 1, "seed": {}}])
def test_a_users_own_value_under_a_new_key_is_ignored(value, tmp_path):
    keys = dict.fromkeys(["conditions", "agent", "searched", "replay"], value)
    line = {"format": "rsa-sim-log/1", "trace": [["a"]], **keys}
    (tmp_path / "a.jsonl").write_text(json.dumps(line) + "\n")
    with pytest.warns(RsaWarning, match="no trace names its agent"):
        summary = audit("F a", read_traces(tmp_path / "a.jsonl"), by="agent", episodes=True)
    assert list(summary.episodes()[0].items())[-1] == ("seed", None)
