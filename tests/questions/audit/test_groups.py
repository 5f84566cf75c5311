"""Rows for episodes, and groups: each group is what an audit of its traces alone would be."""

import pickle
import random
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from rsa_sim import RsaError, RsaWarning, Trace, assess, audit, read_traces, write_html
from rsa_sim.engine.trace import data_of
from rsa_sim.questions.audit import groups

RULES = {"slow": "G(x < 0.9)", "answered": "G(a -> F b)"}


def drawn_traces(count, seed=0):
    draw = random.Random(seed)

    def trace(number):
        steps = [
            {"x": draw.random(), "a": draw.random() < 0.3, "b": draw.random() < 0.4}
            for _ in range(draw.randint(1, 6))
        ]
        conditions = {"wind": draw.uniform(0, 20), "map": draw.choice(["ice", "sand", 3, False])}
        return Trace(
            steps,
            start=draw.choice([0, 5]),
            name=f"t{number}",
            ended=draw.choice(["terminated", "truncated", "interrupted"]),
            total_reward=draw.random(),
            conditions={name: v for name, v in conditions.items() if draw.random() < 0.9},
        )

    return [trace(number) for number in range(count)]


def episode(crashes=False, agent=None, is_searched=False, **conditions):
    trace = Trace([{"crash": crashes}], conditions=conditions)
    data_of(trace).agent, data_of(trace).is_searched = agent, is_searched
    return trace


def test_each_row_is_what_assess_gives():
    traces = drawn_traces(60)
    expected = [
        {key: value for key, value in record.items() if key not in ("formula", "obligations")}
        | {"ended": trace.ended, "return": trace.total_reward, "seed": None}
        | {name: trace.conditions.get(name) for name in ("wind", "map")}
        for trace in traces
        for record in assess(RULES, trace).records(full=True)
    ]
    assert audit(RULES, traces, episodes=True).episodes() == expected
    with pytest.raises(RsaError, match="episodes=True"):
        audit(RULES, traces).episodes()


def test_a_condition_does_not_hide_a_column_of_its_name():
    [row] = audit("G !crash", [episode(steps=7)], episodes=True).episodes()
    assert (row["trace"], row["steps"], row["conditions.steps"]) == ("0", 1, 7)


def is_in(value, group, greatest):
    if not isinstance(group, tuple) or value is None:
        return value == group
    return group[0] <= value < group[1] or value == group[1] == greatest


@pytest.mark.parametrize("by", [["map"], ["wind"], ["map", "wind"]])
def test_each_group_is_an_audit_of_its_traces(by, monkeypatch, tmp_path):
    traces = drawn_traces(400)
    for number, trace in enumerate(traces):  # Each is then the last of its env, in any group too.
        data_of(trace).file = str(number)
    summary = audit(RULES, traces, by=by, require=0.3, episodes=True)
    greatest = max(trace.conditions.get("wind", 0) for trace in traces)
    assert sum(group.traces for group in summary.groups.values()) == 400
    for key, group in summary.groups.items():
        members = [
            trace
            for trace in traces
            if all(
                is_in(trace.conditions.get(n), g, greatest) for n, g in zip(by, key, strict=True)
            )
        ]
        with warnings.catch_warnings(action="ignore"):
            alone = audit(RULES, members, require=0.3, episodes=True)
        assert group == alone
        rows = zip(group.episodes(), alone.episodes(), strict=True)
        assert all(mine == theirs for mine, theirs in rows)
        for name in RULES:
            shown = [[f.trace.name for f in s[name].failures[:3]] for s in (group, alone)]
            assert shown[0] == shown[1]
    write_html(group, tmp_path / "group.html")
    monkeypatch.setattr("rsa_sim.files.pieces._PIECE_TRACES", 7)
    monkeypatch.setattr(groups, "_EPISODES_AT_ONCE", 50)
    with ThreadPoolExecutor(2) as executor:
        in_pieces = audit(RULES, traces, by=by, require=0.3, executor=executor)
    assert pickle.loads(pickle.dumps(in_pieces)) == summary
    assert list(in_pieces.groups) == list(summary.groups)


@pytest.mark.parametrize(
    ("values", "sizes"),
    [
        (range(12, 0, -1), dict.fromkeys(range(1, 13), 1)),
        (range(16), {(0, 3): 3, (3, 6): 3, (6, 9): 3, (9, 12): 3, (12, 15): 4}),
        ([None, "calm", *range(12), 100], {(0, 20): 12, (80, 100): 1, "calm": 1, None: 1}),
    ],
)
def test_more_than_twelve_numbers_are_cut_into_five_bands(values, sizes):
    traces = [episode() if value is None else episode(wind=value) for value in values]
    found = audit("G !crash", traces, by="wind").groups
    assert [(key, group.traces) for (key,), group in found.items()] == list(sizes.items())


def test_the_worst_group_decides():
    traces = 900 * [episode(agent="good")] + [episode(n < 15, "bad") for n in range(50)]
    assert not audit("G !crash", traces, require=0.9).passes
    with warnings.catch_warnings(action="error"):
        summary = audit("G !crash", traces, require=0.9, by="agent")
        audit("G !crash", traces)
    assert (summary.passes, summary["1"].passes) == (False, False)
    assert [group.passes for group in summary.groups.values()] == [True, False]


def test_traces_are_grouped_by_their_files(tmp_path):
    (tmp_path / "a.csv").write_text("episode,crash\n1,0\n2,0\n")
    (tmp_path / "b.csv").write_text("episode,crash\n3,1\n")
    summary = audit("G !crash", list(read_traces(tmp_path)), by="file")
    found = {file: group["1"].rate for (file,), group in summary.groups.items()}
    assert found == {str(tmp_path / "a.csv"): 1, str(tmp_path / "b.csv"): 0}


def test_bad_groupings_are_refused():
    with pytest.raises(RsaError, match="did you mean 'wind'"):
        audit("G !crash", [episode(wind=1)], by="wnd")
    with pytest.raises(RsaError, match="by is 'file'"):
        audit("G !crash", [episode(wind=1)], by=[1])
    with pytest.raises(RsaError, match="more than 1,000 groups"):
        audit("G !crash", (episode(map=f"m{n}") for n in range(10**9)), by="map")
    with pytest.warns(RsaWarning, match="no trace names its agent"):
        assert list(audit("G !crash", [episode()], by="agent").groups) == [(None,)]
