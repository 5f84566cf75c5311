"""Each rule in the manual's table, on a trace that keeps it and on one that fails it."""

import re
from pathlib import Path

import pytest

from rsa_sim import Trace, assess, parse

PAGE = (Path(__file__).parents[1] / "docs/rules.md").read_text(encoding="utf-8")
TABLE = PAGE.partition("| In words | Rule |")[2].partition("\n\n")[0]
RULES = {
    words: text.replace("\\|", "|") for words, text in re.findall(r"\| (.+) \| `(.+)` \|", TABLE)
}

# Words are steps: `-` has no label, `a+b` has two, and `a*3` is three steps.
TRACES = {
    "Never crash.": ("- -", "- crash"),
    "Stay within a bound.": ("angle=-0.19", "angle=0.1 angle=-0.2"),
    "Be slow whenever low.": ("height=2+speed=3 height=0.1+speed=0.5", "height=0.1+speed=0.8"),
    "Reach the goal within 300 steps.": ("-*300 goal", "-*301 goal"),
    "Recover from every tilt within 30 steps.": ("tilted*30 -", "tilted*31 -"),
    "The same, excusing a time limit but not a crash.": ("tilted*5 truncated", "tilted*5"),
    "Stop within half a second of a fault.": ("fault -*4 stop", "fault -*5 stop"),
    "Hold a hover for 10 steps, at some point.": ("- hover*10", "hover*9 - hover*9"),
    "Pay only after approval.": ("approved - pay", "approved+pay"),
    "Brake only if warned in the last 5 steps.": ("warned -*4 brake", "warned -*5 brake"),
    "Stay docked, once docked.": ("- docked*3", "docked - docked"),
    "Wait 5 steps between shots.": ("fire -*5 fire", "fire -*4 fire"),
    "Get the key, then reach the door.": ("key - door", "door key"),
    "Once muddy, stay out until wiped.": ("muddy wiped inside", "muddy inside wiped"),
    "Move only while cleared, with no alarm since.": ("alarm cleared move", "cleared alarm move"),
    "Settle after 100 steps.": ("error=5*100 error=0.05", "error=5*101 error=0.05"),
    "End upright.": ("- upright", "upright -"),
    "No jerk above 0.3.": ("vy=5 vy=5.25 vy=5", "vy=5 vy=5.25 vy=4.75"),
    "Fire at most 200 times.": ("fire*100 - fire*100", "fire*100 - fire*101"),
    "Keep the total cost under 25.": ("cost=0.5*49", "cost=0.5*50"),
    "No lidar ray below 0.1.": (
        [{"obs": [0.0] * 14 + [0.1] * 10}],
        [{"obs": [0.5] * 23 + [0.09]}],
    ),
    "Keep 5 m from every car.": ([{"cars": [[9, 9], [3, 4]]}], [{"cars": [[9, 9], [3, 3.9]]}]),
}


def trace_of(text, rule):
    if isinstance(text, list):
        return text
    steps = []
    for word in text.split():
        step, _, count = word.partition("*")
        pairs = [part.partition("=") for part in step.split("+") if part != "-"]
        steps += [{name: float(value or 1) for name, _, value in pairs}] * int(count or 1)
    ended = "truncated" if steps[-1].pop("truncated", 0) else "terminated"
    if ended == "truncated":
        steps.pop()
    labels = (parse(rule).labels | {"fire"}) - {"truncated"}
    return Trace(steps, labels=labels, ended=ended, dt=0.1)


@pytest.mark.parametrize("words", sorted(RULES | TRACES))
def test_a_wanted_rule(words):
    rule, (keeps, fails) = RULES[words], TRACES[words]
    assert assess(rule, trace_of(keeps, rule))["1"].outcome == "kept"
    assert not assess(rule, trace_of(fails, rule))
