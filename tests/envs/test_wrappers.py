import copy
import pickle

import gymnasium
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers import Autoreset

from rsa_sim import RsaError, RsaWarning, Trace, assess, audit, read_traces
from rsa_sim.envs import AuditRules, MonitorRules, RecordTrace
from tests.envs.corridor import Corridor, cartpole_labels, play
from tests.models.worlds import LAKE_LABELS


def test_a_thousand_lakes(tmp_path):
    log, rules = tmp_path / "run.jsonl", {"dry": "G !hole", "wins": "F goal"}
    env = AuditRules(gymnasium.make("FrozenLake-v1"), rules, LAKE_LABELS, log=log)
    env.action_space.seed(0)
    reported = []
    for episode in range(1000):
        env.reset(seed=episode)
        actions, info = 0, {}
        while "rules" not in info:
            obs, *_, info = env.step(env.action_space.sample())
            actions += 1
        dry = info["rules"]["dry"]
        assert (dry["outcome"], dry["step"]) == (
            "broken" if obs in (5, 7, 11, 12) else "kept",
            actions,
        )
        reported += info["rules"].values()
    again = [record for trace in read_traces(log) for record in assess(rules, trace).records()]
    assert [{key: record[key] for key in reported[0]} for record in again] == reported
    assert audit(None, read_traces(log))["dry"].broken == sum(not r["holds"] for r in reported[::2])
    assert len(env.traces) == len(env.assessments) == 100
    assert env.assessments[-1]["dry"].step == actions


def test_the_running_trace_and_steps_after_the_end():
    env = AuditRules(Corridor(), "F b")
    assert env.trace is None
    play(env, "a")
    assert env.trace == Trace([["start"], ["a"]])
    play(env, "aba")
    with pytest.warns(RsaWarning, match="outside an episode"):
        env.step(1)
    assert list(env.trace) == [{"start"}, {"a"}, {"b"}, {"a"}]
    assert "rules" not in env.unwrapped.info


def test_an_autoreset_wrapper_inside():
    env = RecordTrace(MonitorRules(Autoreset(Corridor()), "G !b"))
    costs = [step[4]["cost"] for step in play(env, "aab" + "b" + "aaa" + "a" + "baa")]
    assert [len(trace) for trace in env.traces] == [4, 4, 4]
    assert [t for t, cost in enumerate(costs) if cost] == [2, 8]


@pytest.mark.parametrize("labels", [cartpole_labels, "tests.envs.corridor:cartpole_labels"])
@pytest.mark.parametrize(
    "clone",
    [lambda e: gymnasium.make(e.spec), copy.deepcopy, lambda e: pickle.loads(pickle.dumps(e))],
)
def test_clones_keep_their_arguments_and_write_as_themselves(clone, labels, tmp_path):
    env = MonitorRules(gymnasium.make("CartPole-v1"), "G !fell", labels, cost_key="c", penalty=2)
    env = AuditRules(env, {"up": "G !fell"}, labels, tmp_path / "log", "audit", 7)
    for one in (env, clone(env), clone(env)):
        one.reset(seed=0)
        while not (step := one.step(0))[2]:
            pass
        assert (step[1], step[4]["c"], step[4]["audit"]["up"]["holds"], one.traces.maxlen) == (
            -1,
            1,
            False,
            7,
        )
    assert len({trace.name for trace in read_traces(tmp_path / "log")}) == 3


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize("wrap", [AuditRules, lambda *given: MonitorRules(*given, observe=True)])
def test_the_checker_accepts_the_wrappers(wrap):
    env = wrap(gymnasium.make("rsa_sim/MuddyYard-v0"), "G(muddy -> F wiped)")
    check_env(env, skip_render_check=True)
    assert env.reset()[0] in env.observation_space


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: AuditRules(gymnasium.make("rsa_sim/MuddyYard-v0"), "F mudy"),
            "did you mean 'muddy'",
        ),
        (lambda: MonitorRules(Corridor({"cost": 1}), "F a"), "cost_key"),
        (lambda: MonitorRules(Corridor(), "F a", penalty=-1), "from 0 up"),
        (lambda: AuditRules(gymnasium.make("CartPole-v1"), "F a"), "info has no 'labels'"),
        (lambda: RecordTrace(gymnasium.make_vec("CartPole-v1")), "vector.AuditRules"),
        (lambda: RecordTrace(Corridor(), {"a": True}), "'a' needs a function"),
        (
            lambda: RecordTrace(Corridor(), {"a": lambda step: (x > 0 for x in step.obs)}),
            "'a'.*true or false",
        ),
        (lambda: MonitorRules(Corridor(), "F a").step(0), "before step"),
        (lambda: RecordTrace(Corridor(), lambda step: "abc"), "bare string"),
        (lambda: RecordTrace(Corridor(), lambda step: None), "not None"),
        (lambda: RecordTrace(Corridor(), "no.such:thing"), "importing 'no.such:thing'"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(RsaError, match=message):
        play(make(), "a")


def test_the_monitor_places_a_labellers_error():
    env = MonitorRules(
        Corridor(), "F odd", {"fine": bool, "odd": lambda step: 1 / (step.action != 1)}
    )
    play(env, "aaa")
    with pytest.raises(
        RsaError, match=r"episode 1, step 2: .*'odd' raised ZeroDivisionError"
    ) as error:
        play(env, "ab")
    assert isinstance(error.value.__cause__, ZeroDivisionError)


def test_the_monitor_warns_of_doubtful_rules():
    with pytest.warns(RsaWarning, match=r"write G\(a -> b\)"):
        MonitorRules(Corridor(), "a -> b")
    with pytest.warns(RsaWarning, match="'Start' never occurs.*did you mean 'start'"):
        play(MonitorRules(Corridor(), "G !Start"), "aaa")
    env = MonitorRules(Corridor(), "G !rare")
    play(env, "aaa")
    with pytest.warns(RsaWarning, match="'rare' never occurs"):
        env.close()


@pytest.mark.parametrize(
    ("rules", "actions", "costs"),
    [
        (["G !b"], "abb", [0, 1, 0]),
        (["G !b"], "aab", [0, 0, 1]),
        (["G !start", "F a"], "aaa", [1, 0, 0]),
        (["G(b -> F a)", "G !b", "F G a"], "bab", [1, 0, 2]),
    ],
)
def test_each_failed_rule_costs_once(rules, actions, costs):
    env = MonitorRules(Corridor(), rules, penalty=0.5)
    for _ in range(2):
        assert [(s[4]["cost"], s[1]) for s in play(env, actions)] == [(c, 1 - c / 2) for c in costs]


def test_terminate_ends_the_episode_and_charges_what_is_unfinished():
    env = AuditRules(
        MonitorRules(
            Corridor(),
            ["G !b", "F a"],
            {"a": lambda s: s.action == 0, "b": lambda s: s.action == 1},
            terminate=True,
        ),
        "G !b",
    )
    ((_, _, terminated, _, info),) = play(env, "b")
    assert (terminated, info["cost"], info["rules"]["1"]["outcome"]) == (True, 2, "broken")


def test_progress_depends_on_the_rule_alone():
    """Saved policies rely on these very numbers."""
    labels = {x: (lambda step, x=x: x in step.info["labels"]) for x in ["start", *"abcdefghi"]}
    large = "G(a -> F b) & G !(c & d & e & f & g & h & i)"
    for earlier in ("aaa", "bba"):
        env = MonitorRules(Corridor(), ["G(a -> F b)", "F(b & X a)", large], labels, observe=True)
        play(env, earlier)
        seen = [obs["rules"].tolist() for obs, *_ in play(env, "aba")]
        assert env.observation_space["rules"].nvec.tolist() == [3, 4, 3, 2, 2, 2, 2]
        assert seen == [[2, 1, 0, 0, 1, 1, 1], [1, 2, 0, 1, 1, 0, 1], [2, 3, 0, 0, 1, 1, 1]]


@pytest.mark.parametrize("wrap", [lambda env: env, gymnasium.Wrapper])
def test_a_predicate_with_no_return_is_refused(wrap):
    def pushed(step):
        bool(step.action)

    with pytest.raises(RsaError, match=r"'pushed'.*can only give None.*add a return"):
        play(RecordTrace(wrap(Corridor()), {"pushed": pushed}), "aba")


def test_a_predicate_that_gives_only_none_is_warned_of():
    labels = {
        "silent": lambda step: step.info.get("alarm") or None,
        "pushed": lambda step: step.action and True,
    }
    env = RecordTrace(Corridor(), labels)
    play(env, "aba")
    with pytest.warns(RsaWarning, match="'silent' has given only None"):
        env.close()


def test_labellers_outside_observe_see_the_original_observation():
    labels = {"end": lambda step: step.obs == 3}
    env = Corridor()
    for _ in range(2):
        env = MonitorRules(env, "G !end", labels, cost_key=f"cost{_}", observe=True)
    info = play(AuditRules(env, "G !end", labels), "aaa")[-1][4]
    assert (info["cost0"], info["cost1"], info["rules"]["1"]["outcome"]) == (1, 1, "broken")
