import gymnasium
import pytest

from rsa_sim import RsaWarning
from rsa_sim.agents import rollout
from rsa_sim.envs import AuditRules
from tests.envs.corridor import cartpole_labels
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
