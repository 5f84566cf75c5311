"""What every recorder does. A new one needs only a driver in `drivers.py`."""

import copy
import pickle

import numpy as np
import pytest
from gymnasium.wrappers import TimeLimit, TransformReward

from rsa_sim import RsaError, RsaWarning, Trace, read_traces
from tests.envs.corridor import Corridor
from tests.envs.drivers import DRIVERS, MultiAgent


@pytest.fixture(params=DRIVERS)
def drive(request):
    return DRIVERS[request.param]


def trace(letters, ended="terminated"):
    return Trace([["start"], *([letter] for letter in letters)], ended=ended)


def each(driver, *expected):
    """What is expected of one env, as often as the driver has copies of it."""
    return [one for one in expected for _ in range(driver.copies)]


def test_a_trace_is_the_reset_and_a_step_per_action_though_the_env_reuses_its_objects(drive):
    driver = drive(Corridor, "F b")
    driver.play("aba", "bbb", "aab")
    traces = list(driver.wrapper.traces)
    assert traces == each(driver, trace("aba"), trace("bbb"), trace("aab"))
    assert {one.total_reward for one in traces} == {3.0}
    assert len({one.name for one in traces}) == len(traces)


def test_a_labeller_sees_each_field_of_its_own_step(drive):
    def describe(step):
        fields = step.obs[0], step.action, step.reward, step.terminated, step.truncated
        numbers = ["-" if field is None else str(int(field)) for field in fields]
        return ["".join(numbers) + min(step.info["labels"])]

    driver = drive(lambda: TimeLimit(Corridor(), 2), "G true", describe)
    driver.play("ab", "ba")
    assert [[min(step) for step in one] for one in driver.wrapper.traces] == each(
        driver, ["0-000start", "10100a", "21101b"], ["0-000start", "11100b", "20101a"]
    )


@pytest.mark.parametrize(("limit", "ended"), [(2, "truncated"), (3, "terminated")])
def test_an_episode_is_truncated_only_if_it_did_not_terminate(drive, limit, ended):
    driver = drive(lambda: TimeLimit(Corridor(), limit), "F a")
    driver.play("a" * limit)
    assert list(driver.wrapper.traces) == each(driver, trace("a" * limit, ended))


def test_results_come_on_the_last_step_alone(drive):
    driver = drive(Corridor, {"clean": "G !b", "answers": "G(b -> F a)"}, info_key="audit")
    assert not any("audit" in info for info in driver.play("aaa", "ab"))
    results = {
        "clean": {"holds": False, "outcome": "broken", "step": 3, "obligations": 0},
        "answers": {"holds": False, "outcome": "unfinished", "step": 3, "obligations": 1},
    }
    assert [info["audit"] for info in driver.play("aaa", "aab")] == each(driver, results)
    assert driver.wrapper.assessments[-1]["clean"].step == 3


def test_episodes_that_come_again_get_results_of_their_own(drive):
    driver = drive(Corridor, "G !b")
    for letters, step in [("aba", 2), ("aab", 3)] * 3:
        for info in driver.play(letters):
            assert info["rules"]["1"].pop("step") == step


def test_reset_and_close_interrupt_an_episode_that_has_an_action(drive, tmp_path):
    driver = drive(Corridor, "G !b", log=tmp_path / "log")
    driver.play("", "a", "aaa", "", "ab")
    driver.wrapper.close()
    driver.wrapper.close()
    expected = each(driver, trace("a", "interrupted"), trace("aaa"), trace("ab", "interrupted"))
    assert list(read_traces(tmp_path / "log")) == list(driver.wrapper.traces) == expected


def test_the_buffer_keeps_the_latest_and_the_log_all(drive, tmp_path):
    driver = drive(Corridor, "F b", log=tmp_path / "log", buffer_length=1)
    driver.play("aaa", "bbb")
    assert list(driver.wrapper.traces) == [trace("bbb")]
    assert list(read_traces(tmp_path / "log")) == each(driver, trace("aaa"), trace("bbb"))


def test_float32_rewards_add_up_without_drift(drive):
    driver = drive(lambda: TransformReward(Corridor(), lambda _: np.float32(0.1)), "F a")
    driver.play("aaa")
    assert driver.wrapper.traces[-1].total_reward == 3 * float(np.float32(0.1))


@pytest.mark.parametrize("kind", [tuple, list, np.array])
@pytest.mark.parametrize(("rewards", "total"), [([2.0], 6.0), ([1.0, 2.0], None)])
@pytest.mark.parametrize("drive", ["single", "pettingzoo"], indirect=True)  # Vectors take none.
def test_a_reward_may_be_a_sequence(drive, kind, rewards, total):
    driver = drive(lambda: TransformReward(Corridor(), lambda _: kind(rewards)), "F a")
    driver.play("aaa")
    assert driver.wrapper.traces[-1].total_reward == total


def test_mostly_interrupted_episodes_are_warned_of(drive):
    driver = drive(Corridor, "F a")
    driver.play("aaa", "a", "a", "a", "")
    with pytest.warns(RsaWarning, match="interrupted by reset.*TimeLimit"):
        driver.wrapper.close()
    driver = drive(Corridor, "F a")
    driver.play(*["aaa", "a"] * 10)
    driver.wrapper.close()


def test_a_labellers_error_is_placed_and_interrupts_the_episode(drive):
    driver = drive(Corridor, "G odd", {"odd": lambda step: 1 / int(step.action != 1)})
    number = 1 if isinstance(driver, MultiAgent) else driver.copies
    place = f"episode {number}, step 2: .*'odd' raised ZeroDivisionError"
    with pytest.raises(RsaError, match=place) as error:
        driver.play("aaa", "ab")
    assert isinstance(error.value.__cause__, ZeroDivisionError)
    driver.play("aaa")
    assert [(len(one), one.ended) for one in driver.wrapper.traces] == each(
        driver, (4, "terminated"), (2, "interrupted"), (4, "terminated")
    )


def test_an_undeclared_label_and_a_taken_key_are_refused(drive):
    with pytest.raises(RsaError, match="did you mean 'crash'"):
        drive(Corridor, "G !crsh", {"crash": bool})
    with pytest.raises(RsaError, match="info_key"):
        drive(lambda: Corridor({"rules": 1}), "F a").reset()


def test_doubtful_rules_are_warned_of(drive):
    with pytest.warns(RsaWarning, match=r"write G\(a -> b\)"):
        drive(Corridor, "a -> b")
    with pytest.warns(RsaWarning, match="'Start' never occurs.*did you mean 'start'"):
        drive(Corridor, "G !Start").play("aaa")
    driver = drive(Corridor, "G !rare")
    driver.play("aaa")
    with pytest.warns(RsaWarning, match="'rare' never occurs"):
        driver.wrapper.close()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_a_copy_made_in_mid_episode_goes_on_by_itself(drive, clone):
    driver = drive(Corridor, "F(a & obs[0] > 1)")
    driver.play("aaa", "ab")
    twin = clone(driver)
    assert [info["rules"]["1"]["margin"] for info in twin.step(1)] == each(driver, 0)
    assert [info["rules"]["1"]["margin"] for info in driver.step(0)] == each(driver, 2)
    assert list(twin.wrapper.traces[-1]) == list(trace("abb"))
    assert list(driver.wrapper.traces[-1]) == list(trace("aba"))


def test_paths_and_functions_are_signals_and_conditions_are_labels(drive, tmp_path):
    define = {
        "place": "obs[0]",
        "far": "place * reward >= 2",
        "third": lambda step: float(step.obs[0]) / 3,
        "count": "info.count",
    }
    driver = drive(
        lambda: Corridor({"count": 7}), "F action == 1", define=define, log=tmp_path / "log"
    )
    driver.play("aaa", "aba")
    last = driver.wrapper.traces[-1]
    assert list(last) == [{"start"}, {"a"}, {"b", "far"}, {"a", "far"}]
    np.testing.assert_equal(
        dict(last.signals),
        {
            "obs[0]": [0, 1, 2, 3],
            "action": [np.nan, 0, 1, 0],
            "reward": [0, 1, 1, 1],
            "info.count": [7] * 4,
            "third": [0, 1 / 3, 2 / 3, 1],
        },
    )
    assert list(read_traces(tmp_path / "log")) == list(driver.wrapper.traces)


def test_results_gain_a_margin_where_there_is_one_and_lapses_on_request(drive):
    rules = {"near": "G(obs[0] < 2.5)", "calm": "G !b", "never": "G(b -> obs[0] < 0) & G !b"}
    driver = drive(Corridor, rules, lapses=True)
    for info in driver.play("aaa", "bab", "bab"):
        found = {name: list(result.items())[4:] for name, result in info["rules"].items()}
        assert found == {
            "near": [("margin", -0.5), ("lapses", 1)],
            "calm": [("lapses", 2)],
            "never": [("margin", -np.inf), ("lapses", 2)],
        }


@pytest.mark.parametrize(("limit", "holds"), [(2, True), (3, False)])
def test_a_rule_can_excuse_a_time_limit_and_no_other_end(drive, limit, holds):
    rule = "G(b -> F[0,5](a | truncated))"
    labels = {"a": lambda step: step.action == 0, "b": lambda step: step.action == 1}
    driver = drive(lambda: TimeLimit(Corridor(), limit), rule, labels)
    infos = driver.play(*["b" * limit] * 3)
    assert [info["rules"]["1"]["holds"] for info in infos] == each(driver, holds)
