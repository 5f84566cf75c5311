"""Columns and mappings in Python show the same signs of a wrong split as a table's file."""

import json
import subprocess
import sys

import numpy as np
import pytest

from rsa_sim import RsaWarning, Trace, assess, audit, read_traces

RULES = {"ordered": "G(muddy -> F wiped)", "plain": "G !(muddy & wiped)"}
ROWS = {"muddy": [0, 1, 0, 0], "wiped": [0, 0, 0, 1], "x": [0.5] * 4}
DAYS = ["2024-01-01", "2024-01-02", "2024-01-03", "2024-01-04"]


def undecided(*traces):
    return {name: t.undecided for name, t in audit(RULES, traces).items() if t.undecided}


def both_ways(columns):
    steps = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return Trace.from_columns(columns), Trace(steps)


@pytest.fixture
def pandas(need):
    return need("pandas")


@pytest.mark.parametrize(
    ("columns", "fact"),
    [
        ({"episode": [0, 0, 1, 1], "step": [0, 1, 0, 1]}, "step 2, column 'episode' changes"),
        ({"Episode": [4, 4, 5, 5], "step": [0, 1, 2, 3]}, "step 2, column 'Episode' changes"),
        ({"episode": [4] * 4, "env": [0, 1, 0, 1]}, "step 1, column 'env' changes"),
        ({"episode": [0, 1, 0, 1]}, "step 1, column 'episode' changes"),
        ({"agent": [0, 1, 0, 1]}, "step 1, column 'agent' changes"),
        ({"step": [3, 2, 1, 0]}, "step 1, column 'step' goes back"),
        ({"step": [0, 2, 1, 3]}, "step 2, column 'step' goes back"),
        ({"step": [1, 0, 2, 3], "t": [1, 2, 3, 4]}, "step 1, column 'step' goes from 1 to 0"),
        ({"step": [0, 1, 0, 1]}, "'step' starts over at step 2"),
        ({"done": [False, True, False, True]}, "step 1, column 'done' is true before"),
        ({"done": [None, 1, None, None]}, "step 1, column 'done' is true before"),
        ({"is_first": [1, 0, 1, 0]}, "step 2, column 'is_first' is true after"),
        ({"frame": [5, 5, 6, 6]}, "'frame' repeats at step 1"),
        ({"time": np.array([1, 9, 8, 10], "m8[s]")}, "step 2, column 'time' goes back"),
    ],
)
def test_a_sign_withholds_the_pass_of_an_ordered_rule(columns, fact):
    for trace in both_ways(ROWS | columns):
        found = undecided(trace)
        assert list(found) == ["ordered"]
        assert found["ordered"][0].startswith(fact)
        assert "_column" not in found["ordered"][0]
        with pytest.warns(RsaWarning, match="one trace for each episode"):
            assess(RULES, trace)


@pytest.mark.parametrize("steps", [[0, 1, 2, 9], [9, 2, 1, 0], [0, 2, 0, 1]])
def test_a_gap_in_the_steps_withholds_every_pass(steps):
    for trace in both_ways(ROWS | {"step": steps}):
        assert "keep every row" in undecided(trace)["plain"][0]


@pytest.mark.parametrize(
    "columns",
    [
        {"episode": [7] * 4, "step": [3, 4, 5, 6], "done": [0, 0, 0, 1], "time": [0, 0, 1, 2.5]},
        {"episode": [7] * 4, "Episode": [7] * 4, "player": [1, 2, 1, 2], "reset": [1, 0, 1, 0]},
        {"step": [0, 1, 2, 3], "T": [20, 21, 19, 20], "agent": [4, 5, 6, 7]},
        {"step": [0.5, 1.5, 2.5, 3.5], "end": [4, 5, 6, 7]},
        {"step": [True, False, True, False], "episode": [False, False, True, True]},
        {"agent": [[0, 1], [1, 1], [1, 2], [0, 1]], "t": [True, False, True, False]},
    ],
)
def test_one_episode_in_order_passes(columns):
    assert audit(RULES, both_ways(ROWS | columns)).passes


@pytest.mark.parametrize(
    ("steps", "passes"),
    [
        ([["done"], ["step", "reset"], ["done"], []], True),
        ([{"a": True}, ["done"], {"a": False}], True),
        ([{"t": 1}, {"t": 0}, {"user": True}], True),
        ([{"step": True}, {"step": False}, {}], True),
        ([{"a": True}, {"done": True}], True),
        ([{"a": True}, {"done": True}, {}], False),
        ([{"done": False}, ["done"], {}], False),
        ([{"episode": 0}, {"episode": 1}], False),
    ],
)
def test_written_labels_are_signs_only_where_they_are_in_json(tmp_path, steps, passes):
    (tmp_path / "t.json").write_text(json.dumps(steps))
    for traces in ([steps], read_traces(tmp_path / "t.json")):
        assert audit("F true", traces).passes == passes


def test_a_frames_dates_text_and_index_give_signs(pandas):
    frame = pandas.DataFrame(ROWS)
    back = pandas.to_datetime(DAYS[::-1])
    for wrong in (
        frame.assign(when=back),
        frame.assign(when=back.tz_localize("UTC")),
        frame.assign(when=DAYS[::-1]),
        frame.assign(run=list("aabb")),
        frame.assign(note=["a", None, "c", "Total"]),
        frame.set_index(back),
        frame.set_index(pandas.Index([3, 2, 1, 0], name="step")),
        frame.set_index(pandas.TimedeltaIndex([3, 2, 1, 0], name="time")),
        pandas.concat([frame, frame]),
        pandas.concat([frame, frame], keys=["a", "b"]),
        dict(pandas.concat([frame, frame])),
    ):
        assert list(undecided(Trace.from_columns(wrong))) == ["ordered"]
    for right in (
        frame.assign(when=DAYS, born=back, run="a", note=list("abcd")),
        frame.set_index(pandas.Index([0, 9, 1, 5])),
        frame.set_index(back[::-1]),
        frame[frame.index != 2],
    ):
        assert not undecided(Trace.from_columns(right))


def test_the_remedies_work(pandas):
    frame = pandas.DataFrame(ROWS | {"episode": [0, 0, 1, 1], "step": [1, 0, 1, 0]})
    joined = pandas.concat([frame[:2], frame[2:].reset_index(drop=True)])
    assert "trace 'all': " in undecided(Trace.from_columns(joined, name="all"))["ordered"][0]
    parts = [rows.sort_values("step", ignore_index=True) for _, rows in joined.groupby("episode")]
    summary = audit(RULES, map(Trace.from_columns, parts))
    assert (summary["ordered"].undecided, summary["ordered"].unfinished) == ([], 1)
    plain = joined.drop(columns="step").rename(columns={"episode": "phase"})
    assert audit(RULES, [Trace.from_columns(plain.reset_index(drop=True))]).passes


def test_clean_columns_load_neither_pyarrow_nor_pandas():
    program = """
import sys, rsa_sim
rsa_sim.Trace.from_columns({"x": [2, 1], "step": [0, 1], "done": [0, 1]})
rsa_sim.Trace([{"x": 2, "t": 0.0, "episode": 3}, {"x": 1, "t": 0.1, "episode": 3}])
assert not {"pyarrow", "pandas"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", program], check=True)
