"""A label that never occurs may be a slip for a definition, a signal or a dotted name."""

import warnings

import gymnasium
import pytest

from rsa_sim import RsaWarning, RuleMonitor, Trace, assess, audit, search, simulate, stress

TOO_FAST = {"too_fast": "speed > 2"}
SLIPS = [
    ("toofast", [{"speed": 1.5}, {"speed": 5.0}], TOO_FAST, "too_fast"),
    ("toofast", [["a"], ["b"]], {"too_fast": "b"}, "too_fast"),
    ("collision", [{"collisions": 0}, {"collisions": 2}], None, "collisions"),
    ("crash", [{"info": {"crash": False}}, {"info": {"crash": True}}], None, "info.crash"),
    ("hit", [{"info": {"hits": 2}}], None, "info.hits"),
    ("ego.crash", [{"info": {"ego": {"crash": True}}}], None, "info.ego.crash"),
]
CLEAN = [
    ("G !collision", [{"collision": False, "collisions": 2}], None),
    ("G !crash", [{"crash": False, "rival": {"crash": True}}], None),
    ("G !ego.crash", [{"rival": {"crash": True}}], None),
    ("G !hit", [["hit2"], ["a"]], {"hits": "count(hit)"}),
    ("G !zone1", [{"zone2": 2.5}], None),
    ("G(toofast | a)", [["a"], ["toofast"]], {"too_fast": "a"}),
    ("G !on[0]", [{"on": [0, 0], "x": {"on[0]": 2}}], None),
]


def follow(monitor, steps):
    monitor.reset()
    for step in steps:
        monitor.step(step)
    return monitor.finish()


@pytest.mark.parametrize(("label", "steps", "define", "meant"), SLIPS)
def test_a_slip_withholds_the_pass_or_is_warned_of(label, steps, define, meant):
    rule = f"G !{label}"
    sign = f"'{label}' never occurs; did you mean '{meant}'"
    assert sign in audit(rule, 3 * [steps], define=define)["1"].undecided[0]
    with pytest.warns(RsaWarning, match=sign):
        assess(rule, steps, define=define)
    monitor = RuleMonitor(rule, define=define)
    with pytest.warns(RsaWarning, match=sign):
        follow(monitor, steps)
    follow(monitor, [["new"]])  # It warns once.


@pytest.mark.parametrize(("label", "steps", "define", "meant"), SLIPS)
def test_the_remedies_work(label, steps, define, meant):
    rule = f"G !{label}"
    labels = {label}.union(*Trace(steps))
    assert audit(rule, [Trace(steps, labels=labels)], define=define).passes
    assert assess(rule, [{label: False}, *steps], define=define)
    assert follow(RuleMonitor(rule, define=define), [{label: False}, *steps])["1"]


@pytest.mark.parametrize(("rule", "steps", "define"), CLEAN)
def test_clean_input_passes_in_silence(rule, steps, define):
    assert audit(rule, 3 * [steps], define=define).passes
    assert assess(rule, steps, define=define)
    assert follow(RuleMonitor(rule, define=define), steps)["1"]


class Labelled(gymnasium.Wrapper):
    def __init__(self, length=0.5):
        super().__init__(gymnasium.make("CartPole-v1"))
        self.unwrapped.length = length

    def reset(self, **arguments):
        return self.env.reset(**arguments)[0], {"labels": []}

    def step(self, action):
        return *self.env.step(action)[:4], {"labels": []}


def labelled(length=0.5):
    return Labelled(length)


@pytest.mark.parametrize(("name", "passes"), [("too_far", False), ("distance", True)])
def test_questions_that_run_episodes_see_it(name, passes):
    asked = {"rules": "G !toofar", "define": {name: "abs(obs[0])"}}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*counts as false|with no margin")
        assert simulate(labelled, "random", episodes=2, **asked).passes == passes
        found = search(labelled, "random", vary={"length": (0.4, 0.6)}, budget=20, **asked)
        assert bool(found["1"].undecided) != passes
        assert stress(labelled, "random", levels={"obs.delay": [1]}, **asked).passes == passes
