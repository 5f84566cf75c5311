"""`compare` takes only sides that are alike, and shows lengths and returns beside the rates."""

import csv
import os
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.classic_control import CartPoleEnv
from scipy.stats import fisher_exact

from rsa_sim import RsaError, Trace, audit, compare, read_traces, simulate, write_html
from rsa_sim.engine.trace import data_of
from rsa_sim.envs import AuditRules, vector

pytestmark = pytest.mark.filterwarnings("ignore::rsa_sim.RsaWarning")

MORE = int(os.environ.get("RSA_SIM_MORE_CASES", "1"))
CENTRED = {"centred": "G(abs(obs[0]) < 0.3)"}
SLOW = {"slow": "G(abs(obs[2]) < 6)"}
AGENTS = """
def balance(obs):
    return int(obs[2] + 0.5 * obs[3] > 0)

def fall(obs):
    return 0
"""


def balance(obs):
    return int(obs[2] + 0.5 * obs[3] > 0)


def words(text):
    return " ".join(text.split())


def swing(world="Pendulum-v1", **more):
    return simulate(world, rules=SLOW, **{"episodes": 30, "horizon": 5} | more)


@pytest.fixture
def cart(cli):
    Path("carts.py").write_text(AGENTS)

    def run(agent, log, more=""):
        command = f"simulate CartPole-v1 --rule 'centred: {CENTRED['centred']}' --episodes 20"
        assert cli(f"{command} --agent carts:{agent} --log {log} {more}").status < 2

    return run


def test_the_command_refuses_two_horizons_unless_told(cli, cart):
    cart("balance", "old.jsonl", "--horizon 100")
    cart("fall", "new.jsonl", "--horizon 10")
    difference = "the step limit is 100 in the baseline and 10 in the candidate"
    refused = cli("compare old.jsonl new.jsonl")
    assert (refused.status, refused.out) == (2, "")
    assert difference in words(refused.err)
    assert "--unlike" in refused.err
    exports = "--export c.xml --export c.md --export c.csv --html c.html"
    shown = cli(f"compare old.jsonl new.jsonl --unlike {exports}")
    assert shown.status == 0
    assert difference in words(shown.out.partition("\n\n")[0])
    assert all(difference in Path(f"c.{end}").read_text() for end in ("xml", "md", "csv", "html"))
    assert cli("compare old.jsonl new.jsonl --unlike --json").json["unlike"] == [difference]


@pytest.mark.parametrize("is_logged", [False, True])
@pytest.mark.parametrize(
    ("old", "new", "difference"),
    [
        ({}, {"horizon": 6}, "the step limit is 5 in the baseline and 6 in"),
        ({"vary": {"g": [5]}}, {"vary": {"g": [9]}}, "'g' is 5 in the baseline and 9 in"),
        ({}, {"vary": {"g": [9]}}, "'g' is 10.0 in the baseline and 9 in"),
        ({}, {"vary": {"options.x_init": [0.1]}}, "'options.x_init' is not set in the baseline"),
        ({"vary": {"g": [5, 9]}}, {"vary": {"g": [5, 8]}}, "5 or 9 in the baseline and 5 or 8"),
        ({"vary": {"g": (5, 20)}}, {"vary": {"g": (5, 8)}}, "'g' is from .* in the baseline"),
        ({"vary": {"g": (5, 20)}}, {"vary": {"g": [10]}}, "and 10 in the candidate"),
        ({}, {"world": lambda: gym.make("Pendulum-v1", g=3.0)}, "10.0 in the baseline and 3.0"),
        ({}, {"world": "Acrobot-v1"}, 'the env is "Pendulum-v1" in the baseline and "Acrobot-v1"'),
        ({}, {"seed": 1}, None),
        ({}, {"vary": {"g": [10]}}, None),  # The default, spelled out.
        ({}, {"world": lambda: gym.make("Pendulum-v1", render_mode="rgb_array")}, None),
        ({"vary": {"g": [5, 9]}}, {"vary": {"g": [9, 5]}, "episodes": 7}, None),
        ({"vary": {"g": (5, 20)}}, {"vary": {"g": (5, 20)}, "seed": 1, "episodes": 9}, None),
    ],
)
def test_what_differs_between_simulations(old, new, difference, is_logged, tmp_path):
    def side(name, settings):
        if not is_logged:
            return swing(**settings)
        swing(**settings, log=tmp_path / name)
        return audit(None, read_traces(tmp_path / name))

    sides = side("old.jsonl", old), side("new.jsonl", new)
    if difference is None:
        assert compare(*sides).unlike == []
        return
    with pytest.raises(RsaError, match=difference):
        compare(*sides)
    assert len(compare(*sides, unlike=True).unlike) == 1
    with pytest.raises(RsaError, match=difference):
        compare(2 * [sides[0]], 2 * [sides[1]])


def test_a_log_is_like_the_summary_of_its_own_simulation(tmp_path):
    summary = swing(vary={"g": (5, 20), "options.x_init": [0.1, 0.2]}, log=tmp_path / "log.jsonl")
    assert compare(summary, audit(None, read_traces(tmp_path / "log.jsonl"))).unlike == []


def test_envs_with_no_id():
    class Other(CartPoleEnv):
        pass

    def run(world, horizon):
        return simulate(world, rules=CENTRED, episodes=3, horizon=horizon)

    assert compare(run(CartPoleEnv, 500), run("CartPole-v1", None)).unlike == []
    with pytest.raises(RsaError, match="step limit is 400 in the baseline and 500"):
        compare(run(CartPoleEnv, 400), run(CartPoleEnv, 500))
    with pytest.raises(RsaError, match='"CartPoleEnv" in the baseline and "Other"'):
        compare(run(CartPoleEnv, 500), run(Other, 500))


def test_models_differ_by_their_horizon():
    old, new = (simulate("muddy-yard", episodes=5, horizon=horizon) for horizon in (20, 30))
    assert compare(old, old).unlike == []
    with pytest.raises(RsaError, match="step limit is 20 in the baseline and 30"):
        compare(old, new)


def test_equal_ranges_are_not_refused():
    draw = np.random.default_rng(0)

    def side(winds):
        traces = [Trace([["ok"]], conditions={"wind": wind}) for wind in winds]
        for trace in traces:
            data_of(trace).agent = "policy"
        return audit("G ok", traces)

    for _ in range(100 * MORE):
        old, new = (draw.uniform(0, 20, draw.integers(2, 60)).tolist() for _ in range(2))
        assert compare(side(old), side(new)).unlike == []
    for _ in range(20):  # Five runs with one seed have the same draws.
        old, new = (5 * draw.uniform(0, 20, 20).tolist() for _ in range(2))
        assert compare(side(old), side(new)).unlike == []


def test_logs_of_a_wrapper(tmp_path):
    def side(name, conditions=None, options=None, **arguments):
        env = gym.make("Pendulum-v1", **{"max_episode_steps": 4} | arguments)
        with AuditRules(env, SLOW, log=tmp_path / name, conditions=conditions) as env:
            for seed in range(3):
                env.reset(seed=seed, options=options)
                while not env.step(np.zeros(1, np.float32))[3]:
                    pass
        return audit(None, read_traces(tmp_path / name))

    old = side("old", {"training_seed": 1})
    assert compare(old, side("seed", {"training_seed": 2}, render_mode="rgb_array")).unlike == []
    for new, difference in [
        (side("limit", max_episode_steps=9), "step limit is 4 in the baseline and 9"),
        (side("gravity", g=2.0), "'g' is 10.0 in the baseline and 2.0"),
        (side("start", options={"x_init": 0.1}), "'options.x_init' is not set"),
    ]:
        with pytest.raises(RsaError, match=difference):
            compare(old, new)


def test_a_limit_that_no_log_records_shows_in_the_lengths(tmp_path):
    def side(name, limit):
        envs = gym.make_vec("Pendulum-v1", 2, "sync", max_episode_steps=limit)
        envs = vector.AuditRules(envs, SLOW, log=tmp_path / name)
        envs.reset(seed=0)
        for _ in range(20):
            envs.step(np.zeros((2, 1), np.float32))
        envs.close()
        return audit(None, read_traces(tmp_path / name))

    assert compare(side("a", 4), side("b", 4)).unlike == []
    with pytest.raises(RsaError, match=r"step limit is (at least )?9 in the baseline and 4 in"):
        compare(side("c", 9), side("d", 4))


def test_a_secret_argument_is_not_quoted():
    def make(api_key):
        return CartPoleEnv()

    old, new = (
        simulate(make, rules=CENTRED, episodes=2, horizon=5, vary={"api_key": [key]})
        for key in ("sk-first-secret", "sk-other-secret")
    )
    assert "-secret" not in str(compare(old, new, unlike=True).unlike)


def test_a_policy_that_falls_at_once_is_shown_to(cli, cart):
    cart("balance", "old.jsonl")
    cart("fall", "new.jsonl")
    logs = [list(read_traces(name)) for name in ("old.jsonl", "new.jsonl")]
    returns = [np.mean([trace.total_reward for trace in log]) for log in logs]
    lengths = [np.mean([len(trace) for trace in log]) for log in logs]
    record = cli("compare old.jsonl new.jsonl --json").json
    assert record["rules"]["centred"]["verdict"] == "better"
    assert list(record["mean_return"].values()) == pytest.approx(returns)
    assert list(record["mean_length"].values()) == pytest.approx(lengths)
    assert record["lengths_differ"]
    exports = "--export c.xml --export c.md --export c.csv --html c.html"
    text = cli(f"compare old.jsonl new.jsonl {exports}").out
    assert f"mean return 500 {returns[1]:g}" in words(text)
    assert "shorter" in text.partition("baseline  candidate")[0]
    assert all("shorter" in Path(f"c.{end}").read_text() for end in ("xml", "md", "html"))
    (row,) = csv.DictReader(Path("c.csv").read_text().splitlines())
    assert float(row["candidate_mean_length"]) == pytest.approx(lengths[1])
    assert "differ in length" in repr(compare(*(audit(None, log) for log in logs)))
    assert "shorter" not in cli("compare old.jsonl old.jsonl").out


def test_the_interval_of_runs_stays_within_100_points():
    def runs(*held):
        return [audit("G ok", n * [[["ok"]]] + (20 - n) * [[[]]]) for n in held]

    assert compare(runs(1, 19), runs(19, 19))["1"].interval == (-1, 1)


def test_searched_episodes_do_not_count():
    def side(searched):
        traces = [Trace([["ok"] * (n < 20)], labels=["ok"]) for n in range(20 + searched)]
        for seed, trace in enumerate(traces):
            data_of(trace).seed = seed % 20
            data_of(trace).is_searched = seed >= 20
        return audit("G ok", traces, episodes=True)

    change = compare(side(0), side(15))["1"]
    assert (change.difference, change.p, change.pairs) == (0, 1, 20)


def test_a_run_that_is_logged_twice_counts_once(cli, cart):
    cart("balance", "old.jsonl", "--horizon 150")
    cart("fall", "new.jsonl", "--horizon 150")
    once = cli("compare new.jsonl old.jsonl --json").json["rules"]["centred"]
    lines = Path("old.jsonl").read_text().splitlines(keepends=True)
    Path("twice.jsonl").write_text("".join(2 * line for line in lines))
    twice = cli("compare new.jsonl twice.jsonl --json").json["rules"]["centred"]
    assert (twice["p"], twice["pairs"], twice["lost"]) == (once["p"], 20, once["lost"])
    assert cli("compare new.jsonl twice.jsonl").out.count(", broken at step") == 3


def test_unsure_episodes_do_not_hold():
    old, new = (audit("G !(x > 2)", 20 * [[{"x": 1.5}, {"x": x}]]) for x in (1.5, None))
    assert compare(old, new).worse == ["1"]


@pytest.mark.parametrize("runs", [False, True])
def test_an_undecided_rule_gives_no_clean_result(cli, runs):
    for folder in ("old", "new"):
        Path(folder).mkdir()
        for number in range(4):
            Path(folder, f"{number}.csv").write_text("episode,x\n0,1.5\n0,2.5\n1,1.5\n1,3.5\n")
    command = "compare old new" + " --runs" * runs
    assert cli(command, "--rule", "G(x < 2)").status == 0
    shown = cli(command, "--rule", "x < 2", "--export", "c.xml", "--html", "c.html")
    assert shown.status == 1
    assert "the rule is undecided" in words(shown.out)
    assert "G[0,0]" in shown.out
    assert '<failure type="undecided"' in Path("c.xml").read_text()
    assert "G[0,0]" in Path("c.html").read_text()
    record = cli(command, "--rule", "x < 2", "--json").json
    assert (record["undecided"], record["rules"]["1"]["verdict"]) == (["1"], "undecided")


def test_a_rules_change_is_true_only_where_the_comparison_would_be():
    rules = {"safe": "G !crash", "first": "!crash"}
    good, bad = (audit(rules, 50 * [[{label}]]) for label in ("drive", "crash"))
    assert [bool(change) for change in compare(good, bad).values()] == [False, False]
    assert [bool(change) for change in compare(bad, good).values()] == [True, False]
    assert compare(good, good)["safe"]


def test_the_page_shows_a_setting_as_text(tmp_path):
    def make(sign):
        return CartPoleEnv()

    old, new = (
        simulate(make, rules=CENTRED, episodes=2, horizon=5, vary={"sign": [sign]})
        for sign in ("plain", "<img src=x>")
    )
    write_html(compare(old, new, unlike=True), tmp_path / "c.html")
    page = (tmp_path / "c.html").read_text()
    assert "&lt;img src=x&gt;" in page
    assert "<img src=x>" not in page


def test_equal_policies_of_agents_that_fail_together_seldom_differ():
    draw = np.random.default_rng(0)

    def side(chance):
        traces = []
        for number, crashes in enumerate(draw.random(50) < chance):
            for _ in range(8):
                traces.append(Trace([["crash"] * int(crashes)], labels=["crash"]))
                data_of(traces[-1]).joint_episode = str(number)
        return audit("G !crash", traces)

    runs = 100 * MORE
    changes = [compare(side(0.1), side(0.1))["1"] for _ in range(runs)]
    alarms = sum(change.verdict != "unclear" for change in changes)
    covered = sum(change.interval[0] <= 0 <= change.interval[1] for change in changes)
    print(f"of {runs}: {alarms} false alarms, {covered} intervals cover")
    assert alarms <= 0.05 * runs
    assert covered >= 0.92 * runs
    assert compare(side(0.1), side(0.6)).worse == ["1"]


def test_the_agents_of_a_logged_pettingzoo_episode_are_one_draw(cli, need):
    need("pettingzoo")
    zoo = need("tests.envs.zoo")

    def log(name, crashes):
        labels = []
        env = zoo.AuditRules(zoo.Generations(), "G !crash", lambda _: labels, name)
        for number in range(20):
            labels[:] = ["crash"] * (number < crashes)
            env.reset()
            while env.agents:
                env.step(dict.fromkeys(env.agents, 1))
        env.close()

    log("old.jsonl", 2)
    log("new.jsonl", 7)
    found = cli("compare old.jsonl new.jsonl --json").json["rules"]["1"]
    assert (found["candidate"]["broken"], found["verdict"]) == (21, "unclear")
    assert found["p"] == pytest.approx(fisher_exact([[18, 2], [13, 7]]).pvalue)


def test_a_side_with_two_agents_is_refused(cli, cart):
    cart("fall", "both.jsonl", "--horizon 30")
    cart("balance", "both.jsonl", "--horizon 30")
    cart("balance", "one.jsonl", "--horizon 30")
    said = "has episodes of 2 agents ('carts:balance', 'carts:fall')"
    refused = cli("compare both.jsonl one.jsonl")
    assert (refused.status, f"the baseline {said}" in words(refused.err)) == (2, True)
    assert cli("compare one.jsonl both.jsonl --unlike --json").json["unlike"] == [
        f"the candidate {said}"
    ]
    both, one = (audit(None, read_traces(name)) for name in ("both.jsonl", "one.jsonl"))
    with pytest.raises(RsaError, match=r"candidate's both\.jsonl has episodes of 2 agents"):
        compare([one, one], [one, both])


def test_of_two_versions_of_an_agent_the_latest_can_be_compared(cli):
    for name, bias in [("both", 0.5), ("both", 0.0), ("one", 0.0)]:
        cart = f"def act(obs):\n    return int(obs[2] + obs[3] > {bias})\n"
        Path("edited.py").write_text(cart + "#" * int(10 * bias))
        sys.modules.pop("edited", None)
        cli(f"simulate cart-pole --agent edited:act --episodes 5 --horizon 20 --log {name}.jsonl")
    assert "edited:act in version #" in words(cli("compare both.jsonl one.jsonl").err)
    assert cli("compare both.jsonl one.jsonl --last 5").status == 0


def test_the_runs_and_groups_of_different_agents_compare():
    agents = {"still": lambda obs: [0.0], "push": lambda obs: [1.0]}
    still, push = swing(agent=agents, episodes=3).groups.values()
    assert compare(still, push).unlike == []
    assert compare([still, push], [push, still]).unlike == []


def test_a_users_wrapper_is_a_setting(tmp_path):
    class Wind(gym.Wrapper):
        pass

    def side(name, wrapper):
        swing(lambda: wrapper(gym.make("Pendulum-v1")), episodes=3, log=tmp_path / name)
        return audit(None, read_traces(tmp_path / name))

    bare = side("bare", lambda env: env)
    windy = side("windy", Wind)
    difference = "the env is wrapped in Wind in the baseline and bare in the candidate"
    with pytest.raises(RsaError, match=difference):
        compare(windy, bare)
    with pytest.raises(RsaError, match=difference):
        compare(swing(lambda: Wind(gym.make("Pendulum-v1")), episodes=3), swing(episodes=3))
    assert compare(windy, bare, unlike=True).unlike == [difference]
    assert compare(windy, swing(lambda: Wind(gym.make("Pendulum-v1")), episodes=3)).unlike == []
    assert compare(side("watched", gym.wrappers.RecordEpisodeStatistics), bare).unlike == []
    zoo_log = (tmp_path / "windy").read_text()
    zoo_log = zoo_log.replace('"kwargs":{}', '"kwargs":{},"wrappers":[["Wind",{}]]')
    (tmp_path / "zoo").write_text(zoo_log)
    zoo = audit(None, read_traces(tmp_path / "zoo"))
    assert compare(zoo, bare).unlike == compare(zoo, windy).unlike == []


def test_a_mask_or_a_view_for_the_agent_is_no_setting(need):
    views = need("minigrid.wrappers")
    masker = need("sb3_contrib.common.wrappers").ActionMasker

    def side(wrapper):
        def env():
            return wrapper(gym.make("MiniGrid-Empty-5x5-v0", max_steps=3))

        return simulate(env, lambda obs: 0, rules="G !terminated", episodes=2)

    masked = side(lambda env: masker(env, lambda env: np.ones(7, bool)))
    assert compare(side(views.FlatObsWrapper), side(views.ImgObsWrapper)).unlike == []
    assert compare(side(views.FlatObsWrapper), masked).unlike == []
