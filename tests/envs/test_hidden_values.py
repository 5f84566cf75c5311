"""What a wrapper hides earns no pass, from the run's own rules or from those tried later."""

import json
import pickle
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorWrapper

from rsa_sim import RsaError, RsaWarning, assess, audit, read_traces, simulate
from rsa_sim.agents import rollout
from rsa_sim.envs import AuditRules, vector
from tests.envs.test_changed_values import Halved, Shifted, Squashed, Unchanged, pendulum

FROZEN = Path(__file__).parents[1] / "files" / "format_1" / "doubted.jsonl"


class Hit(gymnasium.Wrapper):
    """Its cost and its label fall on the second step."""

    def reset(self, **keywords):
        self.steps = 0
        return self.env.reset(**keywords)[0], {"cost": 0, "labels": []}

    def step(self, action):
        self.steps += 1
        is_hit = self.steps == 2
        return *self.env.step(action)[:4], {"cost": int(is_hit), "labels": ["hit"] * is_hit}


class Skipping(gymnasium.Wrapper):
    def step(self, action):
        for _ in range(4):
            transition = self.env.step(action)
            if transition[2] or transition[3]:
                break
        return transition


class NeverTerminated(gymnasium.Wrapper):
    def step(self, action):
        obs, reward, terminated, truncated, info = self.env.step(action)
        return obs, reward, False, terminated or truncated, info


class NeverTruncated(gymnasium.Wrapper):
    def step(self, action):
        obs, reward, terminated, truncated, info = self.env.step(action)
        return obs, reward, terminated or truncated, False, info


class EndsEarly(gymnasium.Wrapper):
    def step(self, action):
        obs, reward, _, truncated, info = self.env.step(action)
        return obs, reward, True, truncated, info


def cart():
    return gymnasium.make("CartPole-v1")


def played(env):
    with env:
        env.reset(seed=0)
        action = np.zeros_like(env.action_space.sample())[()]
        while not any(env.step(action)[2:4]):
            pass
    return env.traces


def max_and_skip(env):
    return wrappers.MaxAndSkipObservation(env, 4)


DEFINE = {
    "r": "reward",
    "spin": "obs[2]",
    "size": "norm(obs[0:2])",
    "fast": "spin > 99",
    "pay": lambda step: step.reward,
    "turn": lambda step: step.obs[2],
    "wild": lambda step: bool(step.obs[2] > 99),
}
PREDICATES = {"rich": lambda step: step.reward > 99, "dizzy": lambda step: step.obs[2] > 99}
OF_REWARD = ["G(r < 99)", "G(reward < 99)", "G(pay < 99)", "G !rich", "G(count(rich) < 1)"]
OF_OBS = ["G(spin < 99)", "G(size < 99)", "G !fast", "G(turn < 99)", "G !wild", "G !dizzy"]


@pytest.mark.parametrize(
    ("wrap", "refused"),
    [
        (lambda env: wrappers.ClipReward(env, -0.1, 0.1), OF_REWARD),
        (Halved, OF_REWARD),
        (wrappers.NormalizeObservation, OF_OBS),
        (Squashed, OF_OBS),
        (Shifted, OF_OBS),
        (Unchanged, []),
    ],
)
def test_a_later_rule_cannot_read_what_was_changed(wrap, refused, tmp_path):
    log = tmp_path / "log"
    traces = played(AuditRules(wrap(pendulum()), "F truncated", PREDICATES, log, define=DEFINE))
    assert audit(None, read_traces(log)).passes
    for source in (traces, list(read_traces(log)), pickle.loads(pickle.dumps(traces))):
        for rule in OF_REWARD + OF_OBS:
            if rule in refused:
                with pytest.raises(RsaError, match=r"no rule can use the recorded .* is outside"):
                    audit(rule, source)
            else:
                assert audit(rule, source).passes


def test_nor_what_a_simulation_recorded(tmp_path, cli):
    log = tmp_path / "log"
    define = {"spin": "obs[2]", "fast": "spin > 0", "r": "reward"}
    rules = ["G(r < 99)"]
    assert simulate(lambda: Squashed(pendulum()), rules=rules, define=define, episodes=3, log=log)
    assert cli("audit --rule 'G(spin < 99)'", log).status == 2
    assert cli("audit --rule 'G(r > -1)' --html a.html", log).status == 1


def test_nor_the_labels_of_a_function_that_read_it(tmp_path):
    def labels(step):
        return ["seen", *["dizzy"] * int(step.obs[2] > 99)]

    played(AuditRules(Squashed(pendulum()), "G(reward < 99)", labels, tmp_path / "log"))
    assert audit(None, read_traces(tmp_path / "log")).passes
    for rule in ("G seen", "G !dizzy", "G !unseen"):
        with pytest.raises(RsaError, match="outside Squashed"):
            audit(rule, read_traces(tmp_path / "log"))


def test_a_stored_log_keeps_its_doubts():
    assert audit(None, read_traces(FROZEN)).passes
    with pytest.raises(RsaError, match=r"'reward'.*ClipReward"):
        audit("G(r < 0.5)", read_traces(FROZEN))


@pytest.mark.parametrize("value", ["reward", ["reward"], {"why": "reward"}, {"why": [["reward"]]}])
def test_doubts_of_another_shape_are_ignored(value, tmp_path):
    (tmp_path / "log").write_text(json.dumps(json.loads(FROZEN.read_text()) | {"doubted": value}))
    assert audit("G(r < 0.5)", read_traces(tmp_path / "log")).passes


@pytest.mark.parametrize("skip", [max_and_skip, Skipping])
@pytest.mark.parametrize("rule", ["G(info.cost == 0)", "G(obs[0] < 9)", "G !hit", "G !second"])
def test_skipped_steps_withhold_the_pass(skip, rule):
    define = {"second": lambda step: step.env.state[0] > 9} if "second" in rule else None
    with pytest.warns(RsaWarning) as warned:
        traces = played(AuditRules(skip(Hit(cart())), rule, define=define))
    assert "part_of_task" in str(warned[0].message)
    assert audit(rule, traces)["1"].undecided


@pytest.mark.parametrize("skip", [max_and_skip, Skipping])
def test_the_remedies_for_skipped_steps(skip):
    rule = "G(info.cost == 0)"
    assert simulate(lambda: skip(Hit(cart())), rules=rule, episodes=2)["1"].undecided
    inside = AuditRules(Hit(cart()), rule)
    outer = skip(inside)
    outer.traces = inside.traces
    assert audit(rule, played(outer))["1"].broken == 1
    meant = skip(Hit(cart()))
    meant.part_of_task = True
    assert audit(rule, played(AuditRules(meant, rule))).passes


def test_a_later_rule_cannot_read_the_labels_of_skipped_steps():
    (trace,) = rollout(max_and_skip(Hit(cart())), lambda obs: 0)
    with pytest.raises(RsaError, match="MaxAndSkipObservation"):
        assess("G !hit", trace)


def test_an_atari_game_skips_frames_in_silence(need):
    gymnasium.register_envs(need("ale_py"))
    atari = need("stable_baselines3.common.atari_wrappers")
    game = gymnasium.make("BreakoutNoFrameskip-v4", max_episode_steps=40)
    env = atari.EpisodicLifeEnv(atari.MaxAndSkipEnv(game))
    rule = "G(info.lives > 0 & !terminated)"
    assert audit(rule, played(AuditRules(env, rule))).passes


@pytest.mark.parametrize(
    ("make", "rule"),
    [
        (lambda: NeverTerminated(cart()), "G !terminated"),
        (lambda: NeverTerminated(cart()), "F truncated"),
        (lambda: NeverTruncated(pendulum()), "F terminated"),
    ],
)
def test_a_changed_ending_earns_no_pass(make, rule):
    assert "ending" in simulate(make, rules=rule, episodes=2)["1"].undecided[0]
    with pytest.warns(RsaWarning, match="ending"):
        played(AuditRules(make(), "G !bad", {"bad": lambda step: step.terminated and False}))
    traces = played(AuditRules(make(), "G(reward < 99)"))
    assert audit("G(reward < 99)", traces).passes
    with pytest.raises(RsaError, match="ending"):
        audit(rule, traces)


def test_an_added_ending_is_the_tasks_own():
    assert simulate(lambda: EndsEarly(cart()), rules="F terminated", episodes=2).passes


class NoneTerminated(VectorWrapper):
    def step(self, actions):
        transition = self.env.step(actions)
        transition[3][:] |= transition[2]
        transition[2][:] = False
        return transition


def whole_numbers():
    return wrappers.DtypeObservation(pendulum(), np.int32)


@pytest.mark.filterwarnings("ignore:AuditRules is outside")
@pytest.mark.parametrize(
    ("make", "rule", "passes"),
    [
        (lambda: NoneTerminated(SyncVectorEnv([cart] * 2)), "G !terminated", False),
        (lambda: SyncVectorEnv([lambda: NeverTerminated(cart())]), "G !terminated", False),
        (lambda: AsyncVectorEnv([lambda: max_and_skip(Hit(cart()))]), "G(info.cost < 9)", False),
        (lambda: AsyncVectorEnv([lambda: Hit(cart())]), "G(info.cost < 9)", True),
        (lambda: AsyncVectorEnv([whole_numbers]), "G(obs[2] < 99)", False),
        (lambda: SyncVectorEnv([whole_numbers]), "G(obs[2] < 99)", False),
        (
            lambda: SyncVectorEnv([lambda: wrappers.DtypeObservation(pendulum(), np.float64)]),
            "G(obs[2] < 99)",
            True,
        ),
    ],
)
def test_what_is_hidden_in_a_vector_env(make, rule, passes):
    envs = vector.AuditRules(make(), rule)
    envs.reset(seed=0)
    for _ in range(15):
        envs.step(np.zeros_like(envs.action_space.sample()))
    envs.close()
    assert audit(rule, envs.traces).passes == passes


def test_an_ending_that_is_hidden_from_agents(need):
    zoo = need("tests.envs.zoo")

    class Immortal(need("pettingzoo.utils").BaseParallelWrapper):
        def step(self, actions):
            obs, rewards, ends, cuts, infos = self.env.step(actions)
            either = {agent: ends[agent] or cuts[agent] for agent in ends}
            return obs, rewards, dict.fromkeys(ends, False), either, infos

    env = zoo.AuditRules(Immortal(zoo.Generations()), "G !terminated")
    env.reset()
    env.step(dict.fromkeys(env.agents, 1))
    with pytest.warns(RsaWarning, match="ending"):
        env.step(dict.fromkeys(env.agents, 1))


def test_labels_that_were_not_read_earn_no_pass(tmp_path, cli):
    class Late(Hit):
        def reset(self, **keywords):
            return super().reset(**keywords)[0], {}

    log = tmp_path / "log"
    with pytest.warns(RsaWarning, match="is not read"):
        played(AuditRules(Late(cart()), "F terminated", log=log))
    assert cli("audit", log).status == 0
    output = cli("audit --rule 'G !hit' --labels hit", log)
    assert (output.status, "make reset give them too" in output.err) == (2, True)


def test_a_simulation_takes_declared_labels_where_the_world_gives_any(tmp_path, cli):
    options = "--rule 'G !zzz' --labels zzz --agent random --episodes 3"
    assert cli(f"simulate muddy-yard-grid {options} --log", tmp_path / "log").status == 0
    assert cli("audit", tmp_path / "log").status == 0
    assert "info has no 'labels'" in cli(f"simulate CartPole-v1 {options}").err
