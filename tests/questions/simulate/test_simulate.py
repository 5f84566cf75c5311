"""`rsa_sim.simulate`: each kind of world and agent, and the command's results."""

import random
import re
import sys
import threading
import types
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import ClipReward, NormalizeObservation, NormalizeReward

from rsa_sim import (
    RsaError,
    RsaWarning,
    audit,
    load_scenario,
    progress,
    read_traces,
    search,
    simulate,
    stress,
    what_if,
)
from rsa_sim.agents import rollout
from tests.agents.test_simulation import Lake

UPRIGHT = {"upright": "G(abs(obs[2]) < 0.2)"}


def jittery(obs):
    return int(obs[2] + random.gauss(0, 0.1) + np.random.normal(0, 0.1) > 0)


def cart():
    return gymnasium.make("CartPole-v1")


def figures(summary):
    return [row | {"trace": None} for row in summary.episodes()]


@pytest.mark.parametrize(
    ("world", "agent"), [("cart-pole", jittery), ("cart-pole", "random"), ("key-door", "random")]
)
def test_the_function_and_the_command_write_the_same_bytes(cli, world, agent):
    text = agent if isinstance(agent, str) else f"{__name__}:jittery"
    shown = cli(f"simulate {world} --agent {text} --episodes 25 --seed 3 --json --log a.log").json
    summary = simulate(world, agent, episodes=25, seed=3, log=Path("b.log"))
    assert Path("a.log").read_bytes() == Path("b.log").read_bytes()
    assert [(row["trace"], row["rule"], row["outcome"]) for row in summary.episodes()] == [
        (trace["name"], name, rule["outcome"])
        for trace in shown["traces"]
        for name, rule in trace["rules"].items()
    ]
    assert summary.passes == shown["passes"]


def test_every_kind_of_world_gives_the_same_episodes(tmp_path):
    path = tmp_path / "cart.toml"
    path.write_text('env = "CartPole-v1"\n[rules]\nother = "F terminated"')
    edited = load_scenario(path)
    edited.rules.clear()
    edited.rules.update(UPRIGHT)
    expected = figures(simulate(edited, jittery, episodes=4))
    assert len({row["steps"] for row in expected}) > 1
    for world in ("CartPole-v1", "cart-pole", path, str(path), cart, lambda: cart(), cart()):
        assert figures(simulate(world, jittery, rules=UPRIGHT, episodes=4)) == expected


def test_a_live_env_stays_open_and_an_agent_may_hold_it():
    class Peeking:
        def __init__(self, env):
            self.env = env

        def act(self, obs, info):
            assert self.env.unwrapped.state[2] == pytest.approx(obs[2])
            return self.env.action_space.sample()

    env = cart()
    env.close = lambda: pytest.fail("it was closed")
    first, second = (simulate(env, Peeking(env), rules=UPRIGHT, episodes=3) for _ in range(2))
    assert first.episodes() == second.episodes()


class Counting:
    steps = 0

    def act(self, obs, info):
        self.steps += 1
        return self.steps // 3 % 2


def test_each_episode_gets_a_copy_of_an_agent():
    agent = Counting()
    copied = simulate(cart, agent, rules=UPRIGHT, episodes=3)
    assert agent.steps == 0
    assert figures(simulate(cart, Counting, rules=UPRIGHT, episodes=3)) == figures(copied)
    agent.lock = threading.Lock()
    assert figures(simulate(cart, agent, rules=UPRIGHT, episodes=3)) == figures(copied)


class Warming:
    """It pushes right only in the first step of its life, and cannot be copied."""

    steps = 0

    def act(self, obs, info):
        self.steps += 1
        return int(self.steps == 1)

    def __deepcopy__(self, memo):
        raise TypeError("it holds a device")


class HoldsEnv:
    def __init__(self, env):
        self.env = env

    def act(self, obs, info):
        return 0


def test_an_agent_may_hold_a_box2d_env(need):
    """Some of Box2D's classes name no module."""
    need("Box2D")
    agent = HoldsEnv(gymnasium.make("LunarLander-v3"))
    summary = simulate("LunarLander-v3", agent, rules="G !(action == 1)", episodes=2)
    assert (summary["1"].kept, summary.passes) == (2, True)


@pytest.mark.parametrize("holder", ["agent", "env"])
def test_a_bare_pointer_of_box2d_stops_no_run(need, holder):
    world = need("Box2D").b2World()

    def env():
        made = gymnasium.Wrapper(cart())
        made.unwrapped.pointer = world.this if holder == "env" else None
        return made

    def agent(obs, pointer=world.this if holder == "agent" else None):
        return 0

    assert simulate(env, agent, rules="G !(action == 1)", episodes=2)["1"].kept == 2


def test_an_agent_that_cannot_be_copied_earns_no_pass(tmp_path):
    """Its one failure falls in a trial episode, which does not count."""
    given = {"rules": {"left": "G !(action == 1)"}, "vary": {"options.high": (0.05, 0.1)}}
    log = tmp_path / "log"
    summary = simulate(cart, Warming(), episodes=3, log=log, **given)
    assert (summary["left"].broken, summary.passes) == (0, False)
    (cause,) = summary["left"].undecided
    assert re.search(r"Warming\S* cannot be copied.*it holds a device.*give its class", cause)
    assert audit(None, read_traces(log))["left"].undecided == [cause]
    with pytest.warns(RsaWarning, match="no margin"):
        assert search(cart, Warming(), budget=3, **given)["left"].undecided == [cause]
    assert stress(cart, Warming(), require=0.5, **given)["left"].undecided == [cause]
    assert simulate(cart, Warming, episodes=3, log=log, **given)["left"].broken == 3
    with pytest.warns(RsaWarning, match="cannot be copied"):
        assert what_if(list(read_traces(log))[-1], Warming()).warnings == [cause]


def test_an_agent_can_say_that_it_needs_no_copy():
    class Steady(Warming):
        def act(self, obs, info):
            return 0

        def __deepcopy__(self, memo):
            return self

    assert simulate(cart, Steady(), rules="G !(action == 1)", episodes=3).passes


@pytest.mark.parametrize("fails", [False, True])
def test_the_callers_generators_are_restored(fails):
    def draws(between):
        random.seed(1)
        np.random.seed(1)
        between()
        return random.random(), np.random.random()

    def run():
        with pytest.raises(RsaError) if fails else pytest.MonkeyPatch.context():
            simulate("cart-pole", (lambda obs: 1 / 0) if fails else jittery, episodes=2)

    assert draws(run) == draws(lambda: None)


@pytest.mark.parametrize(
    "pool", [ThreadPoolExecutor, lambda n: ProcessPoolExecutor(n, get_context("spawn"))]
)
def test_workers_take_lambdas_and_their_warnings_are_real_ones(pool):
    def run(executor):
        agent = lambda obs: __import__("warnings").warn("hm", RsaWarning) or int(obs[2] > 0)  # noqa: E731
        with pytest.warns(RsaWarning, match="hm"):
            return simulate("cart-pole", agent, episodes=25, executor=executor).episodes()

    with pool(1) as executor:
        assert run(executor) == run(None)


def test_what_the_command_says_beside_the_table_is_a_warning():
    with pytest.warns(RsaWarning, match="^horizon=3 cut 2 episodes short") as given:
        simulate(cart, rules=UPRIGHT, horizon=3, episodes=2)
    assert given[0].filename == __file__
    with pytest.warns(RsaWarning, match="'swamp'"):
        simulate(Lake, rules="G !swamp", episodes=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"world": 3}, "a world is a scenario"),
        ({"world": lambda: 3}, "must return a single Gymnasium env"),
        ({"world": gymnasium.make_vec("CartPole-v1", 2)}, "single Gymnasium env"),
        ({"world": Path(__file__).parents[2] / "files/format_1/replay.jsonl"}, "an episode log"),
        ({"agent": 3}, "an agent has act"),
        ({"rules": None}, "the env CartPole-v1 has no rules"),
        ({"episodes": 0}, "episodes must be at least 1"),
        ({"seed": None}, "seed must be a whole number"),
        ({"executor": 2}, "executor is a concurrent.futures executor"),
        ({"world": cart(), "executor": ThreadPoolExecutor(1)}, "workers cannot share an env"),
        ({"by": "wind"}, "cannot group by 'wind'"),
        ({"log": "."}, "give the name of a file"),
    ],
)
def test_bad_arguments(arguments, message):
    usual = {"world": "CartPole-v1", "agent": lambda obs: pytest.fail("it ran"), "rules": UPRIGHT}
    with pytest.raises(RsaError, match=message):
        simulate(**usual | arguments)


def test_reset_seeds_are_those_of_release_be0b186():
    rows = simulate("cart-pole", rules=UPRIGHT, episodes=22, seed=7).episodes()
    assert [rows[n]["seed"] for n in (0, 1, 21)] == [2083679832, 369571992, 1617223562]


@pytest.mark.parametrize(
    ("wrapper", "read", "unread"),
    [
        (NormalizeReward, "reward", "obs[0]"),
        (lambda env: ClipReward(env, 0, 0.5), "reward", "obs[0]"),
        (NormalizeObservation, "obs[0]", "reward"),
    ],
)
@pytest.mark.filterwarnings("ignore:the env .* starts differently")
def test_a_wrapper_that_changes_what_is_read_is_refused(wrapper, read, unread):
    for run in (
        lambda name: simulate(lambda: wrapper(cart()), rules=f"G({name} < 9)", episodes=1),
        lambda name: rollout(wrapper(cart()), jittery, define={"x": name}),
    ):
        run(unread)
        with pytest.raises(RsaError, match=f"is wrapped in .* recorded {read[:3]}"):
            run(read)


def test_a_notebook_gets_a_bar_that_is_cleared_and_a_pipe_gets_nothing(monkeypatch, capsys):
    for name in ("_SECONDS_BEFORE_SHOWING", "_SECONDS_BETWEEN_UPDATES"):
        monkeypatch.setattr(progress, name, 0)
    simulate("cart-pole", episodes=2)
    assert capsys.readouterr() == ("", "")
    shown, module = [], types.SimpleNamespace
    handle = module(update=lambda data, raw: shown.append(data["text/plain"]))
    monkeypatch.setitem(sys.modules, "IPython", module(get_ipython=lambda: module(kernel=1)))
    monkeypatch.setitem(sys.modules, "IPython.display", module(display=lambda *a, **k: handle))
    simulate("cart-pole", episodes=2)
    assert shown[-2:] == ["episodes: 2 of 2", ""]
