import csv

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import FlattenObservation, TimeLimit, TransformObservation

from rsa_sim import RsaWarning
from rsa_sim.agents import rollout
from rsa_sim.envs import AuditRules, MonitorRules
from tests.envs.corridor import Corridor, cartpole_labels
from tests.envs.test_vector import ENVS, LIMIT, RULES, STEPS, one_at_a_time, policy


@pytest.fixture
def sb3(need):
    return need("stable_baselines3")


def audited(rules=RULES):
    return AuditRules(
        gymnasium.make("CartPole-v1", max_episode_steps=LIMIT),
        rules,
        cartpole_labels,
        buffer_length=999,
    )


@pytest.mark.parametrize("kind", ["DummyVecEnv", "SubprocVecEnv"])
def test_traces_equal_those_of_one_env_at_a_time(sb3, kind):
    envs = getattr(sb3.common.vec_env, kind)([audited] * ENVS)
    envs.seed(7)
    obs = envs.reset()
    for _ in range(STEPS):
        obs, _, dones, infos = envs.step(policy(obs))
        assert ["rules" in info for info in infos] == dones.tolist()
    for index, traces in enumerate(envs.get_attr("traces")):
        assert len(traces) > 5
        assert list(traces) == one_at_a_time(7 + index, len(traces))
    envs.close()


def test_ppo_writes_the_rule_curves(sb3, need, tmp_path):
    from rsa_sim.envs.sb3 import RuleCallback

    events = need("tensorboard.backend.event_processing.event_accumulator")
    long = "a-name-that-the-terminal-logger-would-cut-short-"
    env = audited({**RULES, long + "1": "F right", long + "2": "F tilted"})
    model = sb3.PPO(
        "MlpPolicy", env, n_steps=256, n_epochs=1, seed=0, verbose=1, tensorboard_log=str(tmp_path)
    )
    model.learn(256, callback=RuleCallback())
    curves = events.EventAccumulator(str(next(tmp_path.iterdir()))).Reload()
    for name in ("up", "recovers", long + "2"):
        results = [result[name] for result in env.assessments]
        expected = {
            word: [r.outcome == word for r in results]
            for word in ("kept", "untriggered", "broken", "unfinished")
        }
        expected |= {
            "step": [r.step for r in results],
            "obligations": [len(r.obligations) for r in results],
        }
        for measure, values in expected.items():
            assert curves.Scalars(f"rules/{name}/{measure}")[0].value == pytest.approx(
                sum(values) / len(values)
            )
    assert "rollout/ep_rew_mean" in curves.Tags()["scalars"]
    assert len(list(rollout(gymnasium.make("CartPole-v1"), model, 2, labels=cartpole_labels))) == 2


def test_the_callback_says_when_the_wrapper_is_missing(sb3):
    from rsa_sim.envs.sb3 import RuleCallback

    with pytest.warns(RsaWarning, match="wrap each env in AuditRules"):
        sb3.PPO("MlpPolicy", "CartPole-v1", n_steps=64, n_epochs=1, seed=0).learn(
            64, RuleCallback()
        )


def learn(sb3, env, folder=None, policy="MlpPolicy", **options):
    from rsa_sim.envs.sb3 import RuleCallback

    model = sb3.PPO(policy, env, n_steps=64, n_epochs=1, seed=0)
    if folder:
        model.set_logger(sb3.common.logger.configure(str(folder), ["csv", "json"]))
    return model.learn(128, RuleCallback(**options))


def test_terminate_warns_of_a_monitor_inside_and_its_advice_works(sb3):
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.evaluation import evaluate_policy

    options = {"rules": "G !tilted", "labels": cartpole_labels, "terminate": True}
    with pytest.warns(RsaWarning, match=r"evaluate_policy.*make_vec_env\(lambda"):
        make_vec_env("CartPole-v1", wrapper_class=MonitorRules, wrapper_kwargs=options)
    envs = make_vec_env(lambda: MonitorRules(gymnasium.make("CartPole-v1"), **options))
    returns, _ = evaluate_policy(sb3.PPO("MlpPolicy", envs), envs, 3, return_episode_rewards=True)
    assert len(returns) == 3


def test_observing_rules_beside_a_dict_observation(sb3):
    space = gymnasium.spaces.Dict(place=Corridor.observation_space)
    env = TransformObservation(Corridor(), lambda obs: {"place": obs}, space)
    labels = {"end": lambda step: step.obs["place"][0] == 3}
    env = AuditRules(MonitorRules(env, "F end", labels, observe=True), "F end", labels)
    learn(sb3, FlattenObservation(env))
    assert {result["1"].step for result in env.assessments} == {3}


def test_any_rule_name_leaves_the_csv_readable(sb3, tmp_path):
    names = ["slow, then stop", 'say "when"', "slow then stop"]
    learn(sb3, AuditRules(Corridor(), dict.fromkeys(names, "F start")), tmp_path)
    rows = list(csv.DictReader((tmp_path / "progress.csv").read_text().splitlines()))
    assert [[row[f"rules/{name}/holds"] for name in names] for row in rows] == [["1.0"] * 3] * 2
    assert not any(None in row or None in row.values() for row in rows)
    assert '"rules/slow, then stop/holds"' in (tmp_path / "progress.json").read_text()


class Lives(Corridor):
    """As much of an Atari game as `EpisodicLifeEnv` needs. Two actions cost a life."""

    ale = property(lambda self: self)

    def lives(self):
        return 3 - int(self.obs[0] // 2)

    def step(self, action):
        obs, info = self.show(self.obs[0] + 1, "a")
        return obs, 1.0, bool(obs[0] == 6), False, info


def test_a_lost_life_is_no_missed_episode_but_an_outer_time_limit_is(sb3):
    from stable_baselines3.common.atari_wrappers import EpisodicLifeEnv

    env = AuditRules(Lives(), "F a")
    learn(sb3, EpisodicLifeEnv(env))
    assert {len(trace) for trace in env.traces} == {7}
    for wrong, key in [(TimeLimit(AuditRules(Lives(), "F a"), 2), "rules"), (env, "other")]:
        with pytest.warns(RsaWarning) as warned:
            learn(sb3, wrong, info_key=key)
        assert any("curves miss" in str(warning.message) for warning in warned)


@pytest.mark.parametrize("window", [None, 30])
def test_margins_lapses_and_the_episodes_that_the_means_cover(sb3, tmp_path, window):
    rules = {
        "near": "G(obs[0] < action + 3) | F(obs[0] > 3 - action)",
        "calm": "G !b & G obs[0] < 5",
    }
    env = AuditRules(Corridor(), rules, lapses=True)
    learn(sb3, env, tmp_path, window=window)
    rows = list(csv.DictReader((tmp_path / "progress.csv").read_text().splitlines()))
    # An episode has three actions, and there is a dump after every 64.
    covered = [slice(0, 21), slice(12 if window else 21, 42)]
    for row, episodes in zip(rows, covered, strict=True):
        results = env.assessments[episodes]
        assert int(row["rules/episodes"]) == len(results)
        for name in rules:
            margins = np.array([result[name].margin for result in results])
            expected = {
                "margin": margins[np.isfinite(margins)].mean(),
                "margin_neg_inf": np.mean(margins == -np.inf),
                "lapses": np.mean([len(result[name].lapses) for result in results]),
            }
            assert {key: float(row[f"rules/{name}/{key}"]) for key in expected} == pytest.approx(
                expected
            )
