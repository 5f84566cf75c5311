import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers.vector import DictInfoToList, RecordEpisodeStatistics, TransformObservation

from rsa_sim import RsaError, RsaWarning, Trace, assess
from rsa_sim.envs import AuditRules, RecordTrace, vector
from rsa_sim.models.labelling import Step
from tests.envs.corridor import Copying, Corridor, cartpole_labels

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

    def labels(step):
        start = [f"from{step.obs.tobytes().hex()}"] if step.action is None else []
        return [*cartpole_labels(step), *start]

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
        obs = np.frombuffer(bytes.fromhex(mark[4:]), np.float32)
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


class Costly(Copying):
    """Gives each action's cost in `info`, also inside a dict."""

    def __init__(self, costs):
        super().__init__(Corridor())
        self.costs = costs

    def step(self, action):
        *rest, info = super().step(action)
        return *rest, {**info, "cost": self.costs[action], "parts": {"cost": self.costs[action]}}


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "read", [lambda info: info.get("cost", 0), lambda info: info.get("parts", {"cost": 0})["cost"]]
)
def test_a_key_that_is_read_and_changes_between_int_and_float(mode, read):
    def run(costs, read):
        envs = SyncVectorEnv([lambda: Costly(costs)] * 2, autoreset_mode=mode)
        envs = vector.AuditRules(envs, "G !dear", {"dear": lambda step: read(step.info) > 0.5})
        envs.reset()
        for actions in ([0, 1], [0, 1], [1, 0]):
            envs.step(actions)

    with pytest.warns(RsaWarning, match=r"'cost'\] changes between int and float") as warned:
        run((0, 0.9), read)
    assert len(warned) == 1
    run((0.0, 0.9), read)
    run((0, 0.9), lambda info: len(info["labels"]))


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("key", ["episode", "stats"])
def test_episode_statistics_reach_the_last_step_of_their_own_episode(mode, key):
    envs = SyncVectorEnv([lambda: Copying(Corridor())], autoreset_mode=mode)
    envs = RecordEpisodeStatistics(envs, stats_key=key)
    envs = vector.AuditRules(envs, "F stats", {"stats": lambda step: key in step.info})
    envs.reset()
    for _ in range(7):
        envs.step([0])
    assert list(envs.traces) == [Trace([[], [], [], ["stats"]], ended="terminated")] * 2


@pytest.mark.parametrize("shows_labels", [True, False])
def test_same_step_mode_warns_of_a_last_step_that_the_reset_overwrote(shows_labels):
    def run(wrap):
        def make():
            env = Corridor()
            return wrap(env if shows_labels else WithoutInfo(env))

        envs = SyncVectorEnv([make], autoreset_mode=AutoresetMode.SAME_STEP)
        envs = vector.AuditRules(envs, "F end", {"end": lambda step: step.obs[0] == 3})
        envs.reset()
        for _ in range(3 if shows_labels else 6):
            envs.step([0])

    with pytest.warns(RsaWarning, match="env 0 reuses its observation"):
        run(lambda env: env)
    run(Copying)


class WithoutInfo(gymnasium.Wrapper):
    def step(self, action):
        return *self.env.step(action)[:4], {}


def test_gymnasium_refuses_a_transform_that_would_miss_the_last_observation():
    envs = SyncVectorEnv([Corridor], autoreset_mode=AutoresetMode.SAME_STEP)
    with pytest.raises((ValueError, AssertionError)):
        TransformObservation(envs, lambda obs: obs * 2)


@pytest.mark.parametrize("env", [None, SyncVectorEnv([Corridor])])
def test_a_wrapper_whose_construction_failed_can_be_closed(env):
    """Older releases of Gymnasium do that when they collect it."""
    wrapper = vector.AuditRules.__new__(vector.AuditRules)
    with pytest.raises(RsaError):
        wrapper.__init__(env, "G (")
    wrapper.close()
    assert not (env and env.closed)
