import random
import weakref

import pytest

from rsa_sim import RsaWarning, Trace
from rsa_sim.engine.trace import data_of
from rsa_sim.errors import CutOffWarning
from rsa_sim.files.latest import latest


def test_it_is_the_last_finished_traces_and_all_from_the_first_of_them():
    draw = random.Random(0)
    for _ in range(300):
        endings = draw.choices(["terminated", None, "interrupted", "interrupted"], k=12)
        traces = [Trace([[]], name=str(n), ended=ended) for n, ended in enumerate(endings)]
        size, count = draw.randint(1, 5), draw.randint(1, 8)
        pieces = [traces[first : first + size] for first in range(0, 12, size)]
        finished = [n for n, ended in enumerate(endings) if ended != "interrupted"]
        first = finished[-count] if len(finished) >= count else 0
        found = [int(trace.name) for piece in latest(pieces, count) for trace in piece]
        assert found == list(range(first, 12))


@pytest.mark.parametrize("size", [1, 5])
def test_warnings_stay_but_earlier_torn_lines_do_not(size):
    trace = Trace([[]])
    items = [RsaWarning("warning"), CutOffWarning("early"), trace, trace, CutOffWarning("late")]
    pieces = [items[first : first + size] for first in range(0, 5, size)]
    found = [str(item) for piece in latest(pieces, 1) for item in piece]
    assert found == ["warning", str(trace), "late"]


@pytest.mark.parametrize(("ended", "kept"), [("terminated", 3), ("interrupted", 200)])
def test_few_traces_are_in_memory_at_once(ended, kept):
    alive, most = weakref.WeakSet(), 0

    def pieces():
        nonlocal most
        for number in range(200):
            alive.add(trace := Trace([[]], start=number, ended=ended))
            most = max(most, len(alive))
            yield [trace]

    assert sum(map(len, latest(pieces(), 3))) == kept
    assert 0 < most <= 5


def test_each_agent_keeps_its_own_last_traces():
    draw = random.Random(0)
    for _ in range(300):
        endings = draw.choices(["terminated", "terminated", "interrupted"], k=16)
        agents = draw.choices(["a", "b", None], k=16)
        if draw.random() < 0.5:
            agents.sort(key=str)
        traces = [Trace([[]], name=str(n), ended=ended) for n, ended in enumerate(endings)]
        for trace, agent in zip(traces, agents, strict=True):
            data_of(trace).agent = agent
        size, count = draw.randint(1, 5), draw.randint(1, 4)
        pieces = [traces[first : first + size] for first in range(0, 16, size)]
        expected = []
        for agent in set(agents):
            own = [n for n in range(16) if agents[n] == agent]
            finished = [n for n in own if endings[n] != "interrupted"]
            expected += [n for n in own if len(finished) < count or n >= finished[-count]]
        found = [int(trace.name) for piece in latest(pieces, count) for trace in piece]
        assert found == sorted(expected)


def test_an_earlier_agent_keeps_no_later_traces_in_memory():
    alive = weakref.WeakSet()

    def pieces():
        for number in range(200):
            trace = Trace([[]], ended="terminated")
            alive.add(trace)
            data_of(trace).agent = "later" if number else "first"
            assert len(alive) <= 5
            yield [trace]

    assert sum(map(len, latest(pieces(), 3))) == 4
