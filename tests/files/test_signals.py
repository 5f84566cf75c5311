"""Numbers in tables and in JSON, as people save them."""

import json
import math
import subprocess
import sys
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsa_sim import RsaError, Trace, assess, audit, limits, read_traces
from rsa_sim.engine.trace import data_of
from rsa_sim.files import text
from rsa_sim.files.tables import arrow, dates, delimited, numerals

NAN, INF = math.nan, math.inf


@pytest.fixture
def read(tmp_path):
    def traces(content, name="t.csv", **options):
        (tmp_path / name).write_text(content.replace(" / ", "\n") + "\n")
        return list(read_traces(tmp_path / name, **options))

    return traces


def lines(*steps):
    return "\n".join(map(json.dumps, steps))


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("x,a / 0.1,0 / -2.5e-3,1 / 1E3,0", [0.1, -0.0025, 1000]),
        ("x;a / 0,5;0 / -1,234;1 / 1,5E+2;0", [0.5, -1.234, 150]),
        ("x;a / 1.234,5;0 / 1 234,5;1 / 1.234.567;0", [1234.5, 1234.5, 1234567]),
        ("x;a / 1,234;0 / 1.234.567;0", [1.234, 1234567]),
        ("x;a / 1,234;0 / 12,3456;0", [1.234, 12.3456]),
        ('x,a / "1,234.5",0 / "1,234,567",1', [1234.5, 1234567]),
        ("x\ta / .5\t0 / +2.\t1 / \u22123\t1 / 007\t0", [0.5, 2, -3, 7]),
        ("x,a / inf,0 / -Infinity,1 / +INF,0 / 1e999,0", [INF, -INF, INF, INF]),
        ("x,a / NaN,0 / NA,1 / ,0 / #N/A,0 / null,1 / 2,1", [NAN] * 5 + [2]),
        ("a , x /  0 ,   1.5  /  1 ,  12.25", [1.5, 12.25]),
        ("# x,a / 1.5,0 / 2,1", [1.5, 2]),
        ("#x,a / 1.5,0 / 2,1", [1.5, 2]),
        ("# Robot 3 / # rate: 10 Hz / t,x / 0.1,1.5 / 0.2,2", [1.5, 2]),
        ("# t x / 1.0e-01 1.5e+00 / 2.0e-01 2.0e+00", [1.5, 2]),
        ("x / 1.5 / 2", [1.5, 2]),
        ("labels,x / a,1.5 / b,2", [1.5, 2]),
        ("step,x / 1,2 / 0,1.5", [1.5, 2]),
    ],
)
def test_numbers_as_people_save_them(read, table, expected):
    (trace,) = read(table)
    np.testing.assert_array_equal(trace.signals["x"], expected)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('x,a / 2,0 / "1,234",1', "row 3, column 'x': '1,234' could be 1234 or 1.234"),
        ("x;a / 2;0 / 1,234;1", "row 3, column 'x': '1,234' could be"),
        ("x;a;b / 2;0;0,5 / 1.234;1;2", "row 3, column 'x': '1.234' could be"),
        ("x;a;b / 2;0;12,3456 / 1.234;1;2", "row 3, column 'x': '1.234' could be"),
        ("x,a / 2,0 / fast,1", "row 3, column 'x': expected a number, not 'fast'"),
        ("x,a / 2,0 / 50%,1", "row 3, column 'x'.*'50%'"),
        ("x,a / 2,0 / 1_0,1", "row 3, column 'x'.*'1_0'"),
        ("x,a / yes,0 / 2,1", "row 2, column 'x'.*'yes'"),
        ("x,x,a / 2,3,0 / 2,3,1", "two columns are named 'x'"),
        ("x,a / NA,0 / NA,1", "'x' is missing at every step"),
    ],
)
def test_a_bad_column_is_an_error_only_if_it_is_compared(read, table, message):
    with pytest.raises(RsaError, match=message):
        audit("G !(x > 5000)", read(table))
    assert audit("!a & X a", read(table)).holds


def test_labels_and_signals_are_told_apart_over_the_whole_file(read):
    first, second = read('episode,on,"speed (m/s)" / a,1,0 / a,0,1 / b,,2 / b,1,3')
    assert (list(first), list(first.signals)) == ([{"on"}, set()], ["speed (m/s)"])
    assert assess('G(on + "speed (m/s)" == 1)', first).holds
    with pytest.raises(RsaError, match=r"row 4.*'2' at step 0.*`\"speed \(m/s\)\" > 0`"):
        assess('F "speed (m/s)"', first)
    assert [rule.holds for rule in assess(["on < 1", "X(on == 1)"], second).rules] == [False, True]


def test_a_gap_breaks_a_bound(read):
    assert audit("G(x < 9)", read("episode,x / a,2 / a, / b,3 / b,NA"))["1"].broken == 2


def test_a_table_of_numbers_suggests_names_and_knows_its_endings(read):
    table = "speed,note,terminals,timeouts / 2,a,0,0 / 3,b,1,0 / 4,c,0,1"
    traces = read(table, end_column=["terminals", "timeouts"])
    assert [assess("F terminated", trace).holds for trace in traces] == [True, False]
    with pytest.raises(RsaError, match="did you mean 'fast'"):
        audit("G !fastt", read("speed,note / 2,a / 3,b"), define={"fast": "speed > 2"})


@pytest.mark.parametrize("cell", ["denied; locked", "denied|locked"])
def test_a_cell_that_a_rule_names_whole_is_that_label(read, cli, cell):
    (trace,) = read(f'episode,labels / 1,ok / 1,"{cell}"')
    rules = [f'G !"{cell}"', "F locked"]
    assert [rule.holds for rule in assess(rules, trace).rules] == [False, True]
    assert list(trace) == [{"ok"}, {"denied", "locked"}]
    output = cli("audit t.csv --rule", rules[0])
    assert (output.status, output.err) == (1, "")
    assert cli("explain t.csv --json --rule", rules[0]).json["rules"]["1"]["step"] == 1


CELLS = {
    "episode": ["b", "7", "é", " b", "a long name"],
    "flag": ["0", "1", "True", "", " 1"],
    "number": ["2.5", "-1e-3", "7", "0", "1.234"],
    "gappy": ["2.5", "3", "", "NaN", "inf", " 4"],
    "odd": ["2.5", "3", "1", '"a\n,b"', '"0,5"', "x", "null", "c3"],
}


@settings(max_examples=50)
@given(
    st.lists(st.sampled_from(list(CELLS)), min_size=1, max_size=4),
    st.sampled_from(",;\t"),
    st.randoms(use_true_random=True),
)
def test_the_quick_way_through_plain_rows_changes_nothing(tmp_path, kinds, delimiter, random):
    def cell(kind):
        return random.choice(CELLS[kind][: 2 if random.random() < 0.9 else None])

    names = [f"c{n}" for n in range(len(kinds))]
    if random.random() < 0.5:
        names, kinds = ["episode", *names], ["episode", *kinds]
    rows = [names, *([cell(kind) for kind in kinds] for _ in range(120))]
    rows.insert(90, random.choice([rows[1], rows[1], [""] * len(kinds), [], names, rows[1][1:]]))
    (tmp_path / "t.csv").write_text("".join(delimiter.join(row) + "\n" for row in rows))

    def found():
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always")
            try:
                traces = list(read_traces(tmp_path / "t.csv"))
            except RsaError as error:
                return str(error)
        causes = list(map(str, data_of(traces[0]).causes))
        faults = {name: str(fault) for name, fault in data_of(traces[0]).number_notes.items()}
        return (
            traces,
            [trace.name for trace in traces],
            faults,
            causes,
            [str(warning.message) for warning in heard],
        )

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK_BYTES", 64)
        quick = found()
        patch.setattr(delimited._Reader, "_add_regular", lambda *_: False)
        assert quick == found()


def test_a_late_cell_is_read_and_placed_whichever_columns_are_skipped(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 4096)
    rows = [f"{n}.5,0.25,0.5,0.125,0" for n in range(2000)]
    rows[1500] = "1500.5,NA,fast,0.125,1"
    (tmp_path / "t.csv").write_text("\n".join(["x,y,z,w,crash", *rows]))
    for rule in ("G(y < 1)", "G !crash", "G(x + w < 1500)"):
        found = cli("audit t.csv --json --rule", rule).json["traces"][0]
        assert (found["steps"], found["rules"]["1"]["step"]) == (2000, 1500)
    assert "row 1502, column 'z': expected a number" in cli("audit t.csv --rule 'G(z < 1)'").err
    assert "did you mean 'crash'" in cli("audit t.csv --rule 'G(crsh < 1)'").err


@settings(max_examples=300)
@given(st.text("01 .,+-eEnaifNx_#()", max_size=6) | st.floats().map(repr))
def test_pyarrow_reads_a_cell_as_we_do_or_not_at_all(cell):
    found = numerals.usual_numbers(arrow.from_texts([cell]))
    if found is not None:
        np.testing.assert_array_equal(found, [numerals.number(cell)])


def test_pyarrow_loads_only_for_a_table_and_pandas_never(tmp_path):
    (tmp_path / "t.json").write_text('[["a"]]')
    (tmp_path / "t.csv").write_text("at,x,a,v\n1.3.2024 9:30,NA,1,[1 2]\n2.3.2024 9:30,2.5,,[3 4]")
    program = """
import sys, rsa_sim
list(rsa_sim.read_traces("t.json")), list(rsa_sim.read_traces("muddy-yard"))
assert "pyarrow" not in sys.modules
list(rsa_sim.read_traces("t.csv", time_column="at"))
assert "pyarrow" in sys.modules and "pandas" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)


@pytest.mark.parametrize(
    ("first", "second", "seconds"),
    [
        ("2024-02-28T23:59:59.25Z", "2024-03-01T01:00:00+01:00", 86_400.75),
        ("28.02.2024 11:59 PM", "1.3.24 12:00:00.000000001 am", None),
        ("Feb 28th 2024 9:00", "Thursday 29 February 2024 9:01", 86_460),
        ("0 days 23:00:00", "1 days 00:00:00.5", 3600.5),
        ("20240301T093000Z", "20240301T093001Z", 1),
        ("20240301T0930", "2024-03-01T10", 1800),
        ("9:59", "10:00:30", 90),
    ],
)
def test_dates_give_the_time_between_them(first, second, seconds):
    (times, *_), _ = dates.clock_of(arrow.from_texts([first, second]))
    nanoseconds = 86_460 * 10**9 + 1 if seconds is None else round(seconds * 10**9)
    assert times[1] - times[0] == np.timedelta64(nanoseconds, "ns")


def test_a_long_table_reads_back_exactly(need, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 4096)
    random, late = np.random.default_rng(0), np.append(np.ones(1999), 2)
    columns = {"x": random.normal(size=2000) ** 9, "late": late, "on": random.random(2000) < 0.5}
    table = need("pandas").DataFrame(columns | {"note": "é"})
    for options in ({}, {"sep": ";", "decimal": ","}):
        table.to_csv(tmp_path / "t.csv", **options)
        assert list(read_traces(tmp_path / "t.csv")) == [Trace.from_columns(columns)]


def test_parquet_keeps_narrow_floats_vectors_and_structs(need, tmp_path, monkeypatch):
    arrow, count = need("pyarrow"), 70_000  # More than one batch.
    narrow = np.linspace(0.1, 3, count, dtype=np.float32)
    columns = {
        "x": narrow,
        "obs": arrow.FixedSizeListArray.from_arrays(np.repeat(narrow, 2), 2),
        "grid": [None, *[[[1, 2], [3, 4]]] * (count - 1)],
        "info": [{"cost": 2.5, "hit": False}] * count,
        "ragged": [[1.0]] * (count - 1) + [[1.0, 2.0]],
    }
    need("pyarrow.parquet").write_table(arrow.table(columns), tmp_path / "t.parquet")
    (trace,) = read_traces(tmp_path / "t.parquet")
    np.testing.assert_array_equal(trace.signals["x"], narrow.astype(float))
    assert assess("G(obs[-1] == x & info.cost == 2.5 & !info.hit) & G[1,](grid[1,0] == 3)", trace)
    with pytest.raises(
        RsaError, match="row 70000, column 'ragged': expected a vector of the shape"
    ):
        assess("G(ragged[0] > 0)", trace)
    monkeypatch.setattr(limits, "VECTOR_NUMBERS", 1000)
    with pytest.raises(RsaError, match="column 'obs': it has more than the limit"):
        audit("G(obs[0] > 0)", read_traces(tmp_path / "t.parquet"))


@pytest.mark.parametrize("form", ["t.jsonl", "t.json", "document.json"])
def test_steps_in_json_are_read_as_in_python(read, form):
    steps = [
        {"x": 0.1, "on": True, "obs": [1, 2.5], "info": {"cost": 3}, "n": True},
        {"x": None, "obs": [3, None], "n": 2},
        {"x": INF, "on": 0, "obs": [-INF, 0], "info": {"cost": 4}},
    ]
    saved = [step | {"note": "fine", "tags": ["a"]} for step in steps]
    content = {"t.jsonl": lines(*saved), "t.json": json.dumps(saved)}.get(form)
    content = content or json.dumps({"trace": saved, "start": 5, "ended": "truncated"})
    about = {"start": 5, "ended": "truncated"} if form == "document.json" else {}
    for spelled in (content, content.replace("-Infinity", '"-inf"').replace("Infinity", '"inf"')):
        (trace,) = read(spelled, form)
        assert (trace, trace.labels) == (Trace(steps, **about), None)
    assert assess("on & X !on", trace).holds
    with pytest.raises(RsaError, match=r"(line|entry) 1, column 'note': expected a number"):
        assess("G(note > 0)", trace)


@pytest.mark.parametrize(("episode", "step"), [("episode", "step"), ("Episode", "STEP")])
def test_steps_in_json_with_an_episode_are_a_tables_rows(read, episode, step):
    rows = [
        {episode: e, step: t, "goal": t == 2} for e, t in [(0, 1), (1, 0), (0, 0), (1, 1), (1, 2)]
    ]
    traces = read(lines(*rows), "t.jsonl")
    assert {trace.name: list(trace) for trace in traces} == {
        "0": [set(), set()],
        "1": [set(), set(), {"goal"}],
    }
    listed = lines({episode: "a", "labels": ["p", "q"]}, {episode: "b", "labels": []})
    assert list(map(list, read(listed, "t.jsonl"))) == [[{"p", "q"}], [set()]]


@pytest.mark.parametrize(
    ("steps", "fix", "option"),
    [
        ([{"episode": 0}, {"episode": 1}], "episode_column='episode'", "episode_column"),
        ([{"run": 3}, {"run": 4}], "episode_column='run'", "episode_column"),
        ([{"done": True}, {"done": False}], "end_column='done'", "end_column"),
    ],
)
def test_steps_in_json_that_may_be_several_traces(read, steps, fix, option):
    (cause,) = audit("F true", read(lines(*steps), "t.jsonl"))["1"].undecided
    assert fix in cause
    assert len(read(lines(*steps), "t.jsonl", **{option: next(iter(steps[0]))})) == 2
    assert len(read(lines(*steps), "t.jsonl", **{option: ""})) == 1


def test_an_absent_key_is_false_as_a_label_and_missing_as_a_number(read):
    (trace,) = read(lines({"a": 0, "b": 0}, {"b": 0}, {"a": 0, "b": 0}), "t.jsonl")
    assert assess("G(!a & b == 0)", trace).holds
    assert not assess("G(a == 0)", trace).holds


def test_a_thousand_that_looks_like_true_is_not_compared_as_1(cli, tmp_path):
    (tmp_path / "commas.csv").write_text("x;y\n1.000;2,5\n0;4\n")
    assert "'1.000' could be 1000 or 1.000" in cli("audit commas.csv --rule 'G(x < 5)'").err
    assert cli("audit commas.csv --rule 'F x'").err == ""
    (tmp_path / "points.csv").write_text("x;y\n1.000;2.5\n0;4\n")
    assert cli("audit points.csv --rule 'G(x < 5)'").err == ""
