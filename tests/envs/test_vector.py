import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers.vector import DictInfoToList

from rsa_sim import RsaError, Trace, assess
from rsa_sim.envs import AuditRules, RecordTrace, vector
from rsa_sim.models.labelling import Step
from tests.envs.corridor import Corridor, cartpole_labels

RULES = {"recovers": "G(tilted -> F !tilted)", "up": "G !fell"}
ENVS, LIMIT, STEPS = 3, 20, 150


def policy(obs):
    """A function of the observation alone, so that it acts alike in any kind of env."""
    return (np.asarray(obs)[..., 0] * 1e5).astype(int) % 2


def one_at_a_time(seed, episodes):
    env = RecordTrace(gymnasium.make("CartPole-v1", max_episode_steps=LIMIT), cartpole_labels)
    for episode in range(episodes):
        obs, _ = env.reset(seed=None if episode else seed)
        while not env.trace.ended:
            obs = env.step(int(policy(obs)))[0]
    return list(env.traces)


def drive(envs, mode):
    """Each env's traces, as told apart by the mask."""
    traces = [[] for _ in range(ENVS)]
    obs, _ = envs.reset(seed=7)
    for _ in range(STEPS):
        obs, _, terminated, truncated, info = envs.step(policy(obs))
        ended = np.flatnonzero(terminated | truncated)
        assert np.flatnonzero(info.get("_rules", [])).tolist() == ended.tolist()
        for index, trace in zip(ended, list(envs.traces)[-len(ended) :], strict=False):
            traces[index].append(trace)
            for rule in assess(RULES, trace).rules:
                assert info["rules"][rule.name]["outcome"][index] == rule.outcome
                assert info["rules"][rule.name]["step"][index] == rule.step
        if len(ended) and mode is AutoresetMode.DISABLED:
            obs, _ = envs.reset(options={"reset_mask": terminated | truncated})
    envs.close()
    return traces


@pytest.mark.parametrize("mode", AutoresetMode)
def test_async_traces_equal_those_of_one_env_at_a_time(mode):
    envs = gymnasium.make_vec(
        "CartPole-v1", ENVS, "async", {"autoreset_mode": mode}, max_episode_steps=LIMIT
    )
    for index, traces in enumerate(drive(vector.AuditRules(envs, RULES, cartpole_labels), mode)):
        assert len(traces) > 5
        assert traces == one_at_a_time(7 + index, len(traces))
        assert [trace.total_reward for trace in traces] == [len(trace) - 1 for trace in traces]


def test_the_native_vector_env():
    """Its envs share a random stream, so a single env replays each episode from its start."""
    starts = []

    def labels(step):
        if step.action is None:
            starts.append(np.array(step.obs))
        return [
            *cartpole_labels(step),
            *([f"from{len(starts) - 1}"] if step.action is None else []),
        ]

    envs = gymnasium.make_vec("CartPole-v1", ENVS, max_episode_steps=LIMIT)
    assert not isinstance(envs, SyncVectorEnv)
    states = {}
    inner_step, inner_reset = envs.step, envs.reset

    def remember(result):
        states.update({tuple(o): s for o, s in zip(result[0], envs.state.T.copy(), strict=True)})
        return result

    envs.step, envs.reset = (
        lambda a: remember(inner_step(a)),
        lambda **k: remember(inner_reset(**k)),
    )
    traces = [trace for own in drive(vector.AuditRules(envs, RULES, labels), None) for trace in own]
    assert len(traces) > 15
    single = RecordTrace(gymnasium.make("CartPole-v1", max_episode_steps=LIMIT), cartpole_labels)
    for trace in traces:
        (mark,) = (label for label in trace[0] if label.startswith("from"))
        obs = starts[int(mark[4:])]
        single.reset()
        single.unwrapped.state, first = states[tuple(obs)], cartpole_labels(Step(obs, {}))
        while not single.trace.ended:
            obs = single.step(int(policy(obs)))[0]
        assert trace == Trace([[mark, *first], *list(single.trace)[1:]], ended=single.trace.ended)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_single_wrapper_on_each_sub_env(mode):
    def wrap(env):
        return AuditRules(env, RULES, cartpole_labels)

    envs = gymnasium.make_vec(
        "CartPole-v1", ENVS, "sync", {"autoreset_mode": mode}, [wrap], max_episode_steps=LIMIT
    )
    obs, _ = envs.reset(seed=7)
    for _ in range(STEPS):
        obs, _, terminated, truncated, _ = envs.step(policy(obs))
        if (terminated | truncated).any() and mode is AutoresetMode.DISABLED:
            obs, _ = envs.reset(options={"reset_mask": terminated | truncated})
    for index, traces in enumerate(envs.get_attr("traces")):
        assert len(traces) > 5
        assert list(traces) == one_at_a_time(7 + index, len(traces))


def corridors(mode=AutoresetMode.NEXT_STEP, **options):
    return vector.AuditRules(SyncVectorEnv([Corridor] * 2, autoreset_mode=mode), "F b", **options)


def test_a_masked_reset_interrupts_only_its_envs():
    envs = corridors(AutoresetMode.DISABLED)
    envs.reset()
    envs.step([0, 1])
    envs.reset(options={"reset_mask": np.array([True, False])})
    envs.step([1, 1])
    envs.step([1, 0])
    assert list(envs.traces) == [
        Trace([["start"], ["a"]], ended="interrupted"),
        Trace([["start"], ["b"], ["b"], ["a"]], ended="terminated"),
    ]


def test_three_actions_make_four_steps_and_results_split_into_a_list():
    envs = DictInfoToList(corridors())
    envs.reset()
    infos = [envs.step([0, 1])[4] for _ in range(11)]
    assert [len(trace) for trace in envs.env.traces] == [4] * 6
    assert [info["rules"]["1"]["holds"] for info in infos[-1]] == [False, True]


def test_step_env_is_refused():
    with pytest.raises(RsaError, match=r"env 0.*'b'.*wrap each sub-env"):
        corridors(labels={"b": lambda step: step.env.obs}).reset()


@pytest.mark.parametrize("kind", ["sync", "async"])
def test_a_scenarios_vocabulary_is_checked(kind):
    envs = gymnasium.make_vec("rsa_sim/MuddyYard-v0", 2, kind)
    with pytest.raises(RsaError, match="did you mean 'muddy'"):
        vector.AuditRules(envs, "G !mudy")
    envs.close()
