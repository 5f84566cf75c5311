"""How a cause travels to the tallies, and which rules it applies to."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import gymnasium
import pytest

from rsa_sim import RsaWarning, Trace, assess, audit, simulate
from rsa_sim.engine.trace import data_of
from rsa_sim.errors import Cause, Collected, warn

RULES = {
    "plain": "G(x < 9 & !stop)",
    "rated": "G(x < 9)",
    "memory": "G[1,](diff(x) < 9)",
    "defined": "G !jump",
    "task": "F go",
}
DEFINE = {"jump": "count(go) > 9"}


def doubted(applies_to):
    trace = Trace([{"x": 1.5, "go": True, "stop": False}] * 2)
    data_of(trace).causes = (Cause("in doubt", applies_to),)
    return trace


@pytest.mark.parametrize(
    ("applies_to", "withheld"),
    [
        ("all", list(RULES)),
        ("rated", ["rated"]),
        ("ordered", ["memory", "defined", "task"]),
        ({"task"}, ["task"]),
    ],
)
def test_a_cause_withholds_the_passes_that_it_names(applies_to, withheld):
    traces = pickle.loads(pickle.dumps(9 * [doubted(applies_to)]))
    summary = audit(RULES, traces, define=DEFINE, require={"rated": 0.5})
    assert [name for name, tally in summary.items() if not tally.passes] == withheld
    assert all(summary[name].undecided == ["in doubt"] for name in withheld)


def test_for_one_trace_it_is_a_warning_if_it_applies():
    assert assess(RULES["plain"], doubted("ordered")).holds
    with pytest.warns(RsaWarning, match="in doubt"):
        assert assess("F go", doubted("ordered")).holds


class Doubting(gymnasium.Wrapper):
    def step(self, action):
        warn(Cause("in doubt"))
        return super().step(action)


def doubting():
    return Doubting(gymnasium.make("CartPole-v1"))


def test_it_comes_back_from_a_worker():
    with ThreadPoolExecutor(1) as executor:
        summary = simulate(doubting, rules="G(obs[0] < 9)", episodes=2, executor=executor)
    assert summary["1"].undecided == ["in doubt"]


def test_a_warning_passes_each_open_block_once_and_a_held_cause_goes_no_further():
    with pytest.warns(RsaWarning) as shown, Collected() as outer, Collected(holds=Cause) as inner:
        list(map(warn, ["odd", "odd", Cause("in doubt")]))
    assert [str(warning.message) for warning in shown] == outer.warnings == ["odd"]
    assert (len(inner.causes), outer.causes) == (1, [])
