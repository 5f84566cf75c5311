"""Tables that are easy to misread in silence, and ordinary ones that are easy to refuse."""

import math
from decimal import Decimal

import numpy as np
import pytest

from rsa_sim import RsaError, RsaWarning, assess, load_scenario, read_traces
from rsa_sim.files import text

NAN = math.nan
ALARM = "--rule 'G(alarm -> F ack)'"


@pytest.fixture
def save(tmp_path):
    """Save a table whose lines are separated by ` / `."""

    def saved(table, name="t.csv"):
        (tmp_path / name).write_text(table.replace(" / ", "\n") + "\n", encoding="utf-8")
        return tmp_path / name

    return saved


@pytest.fixture
def audit(cli, save):
    return lambda table, options: cli(f"audit {save(table).name} --json {options}")


@pytest.fixture
def parquet(need, tmp_path):
    def saved(columns):
        need("pyarrow.parquet").write_table(need("pyarrow").table(columns), tmp_path / "t.parquet")
        return tmp_path / "t.parquet"

    return saved


def the_cause(output):
    (cause,) = output.json["summary"]["1"]["undecided"]
    assert output.status == 1
    return cause


def holds(output):
    assert output.json["warnings"] == []
    assert not any(rule["undecided"] for rule in output.json["summary"].values())
    return output.json["holds"]


def alarms(name, *times):
    """In the file's order, the last alarm gets no ack."""
    rows = zip(times, ["0,1", "0,0", "1,0", "0,0"], strict=True)
    return " / ".join([f"{name},alarm,ack", *map(",".join, rows)])


@pytest.mark.parametrize(
    "times",
    [
        ("23:58", "23:59", "00:01", "00:02"),
        ("11:58 PM", "11:59 PM", "12:01 AM", "12:02 AM"),
        ("00:02", "00:01", "23:59", "23:58"),
        ("12:58:00", "12:59:00", "1:00:00", "1:01:00"),
    ],
)
def test_times_of_day_that_may_cross_midnight_are_not_sorted(audit, times):
    table = alarms("time", *times)
    cause = the_cause(audit(table, ALARM))
    assert "midnight" in cause
    assert "--time-column 'time'" not in cause
    refused = audit(table, f"{ALARM} --time-column time")
    assert (refused.status, "row 4, column 'time'" in refused.err) == (2, True)
    assert not holds(audit(table, f"{ALARM} --time-column ''"))


@pytest.mark.parametrize(
    "table",
    [
        "time,alarm,ack / 06:00,1,0 / 23:00,0,1",
        "time,alarm,ack / 10:00,0,1 / 09:00,1,0",
        "episode,time,alarm,ack / a,23:00,0,1 / a,22:00,1,0 / b,01:00,0,0 / b,20:00,0,0",
        "time,alarm,ack / 0 days 23:00:00,0,1 / 0 days 01:00:00,1,0",
    ],
)
def test_other_times_of_day_are_sorted(audit, table):
    assert holds(audit(table, f"{ALARM} --time-column time"))


@pytest.mark.parametrize("option", ["", "--time-column date", "--time-column time"])
def test_a_date_and_a_time_in_two_columns(audit, option):
    times = ("2024-03-01,15:00", "2024-03-01,14:00", "2024-03-02,09:00", "2024-03-02,10:00")
    assert "join them" in the_cause(audit(alarms("date,time", *times), f"{ALARM} {option}"))
    assert not holds(audit(alarms("date,time", *sorted(times)), ALARM))


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [("time", "0.0", "0.5"), ("since", "2", "7"), ("time", "00:00:00", "00:00:05")],
)
def test_a_time_column_that_starts_over(audit, name, first, second):
    table = f"{name},goal / {first},0 / {second},0 / {first},0 / {second},1"
    options = f"--rule 'F goal' --time-column {name}"
    assert f"'{name}' starts over at row 4" in the_cause(audit(table, options))
    assert holds(audit(table, f"{options} --episode-column ''"))


def test_shuffled_rows_with_tied_times_do_not_start_over(audit):
    rows = " / ".join(f"{time},1" for time in (5, 9, 7, 5, 8, 6, 9, 1))
    assert holds(audit(f"time,goal / {rows}", "--rule 'F goal' --time-column time"))


@pytest.mark.parametrize(
    "name", ["time_boot_ms", "timestamp_sample", "time_usec", "gpsTimeNs", "recv_time"]
)
def test_a_clock_is_known_by_the_words_in_its_name(audit, name):
    cause = the_cause(audit(alarms(name, "300", "400", "100", "200"), ALARM))
    assert f"row 4, column '{name}' goes back in time" in cause
    assert "if a new episode starts there" in cause
    assert not holds(audit(alarms(name, "100", "200", "300", "400"), ALARM))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("time_to_collision", "3 4 1 2"),
        ("timestamp_delta", "3 4 1 2"),
        ("render_time", "4 2 3 1"),
        ("n", "3 3 2 3"),
        ("i", "0.2 0.4 0.2 0.1"),
        ("n", "0 0 1 0"),
        ("reset", "1 0 0 0"),
        ("reset", "0 0 0 1"),
        ("finished", "0 0 0 1"),
    ],
)
def test_columns_that_show_no_wrong_split(audit, name, values):
    assert not holds(audit(alarms(name, *values.split()), ALARM))


@pytest.mark.parametrize("seconds", ["1700000000", "1700000000."])
def test_nanoseconds_are_ordered_exactly(audit, cli, save, seconds):
    later, earlier = f"{seconds}000000100", f"{seconds}000000001"
    table = f"timestamp,alarm,ack / {later},0,1 / {earlier},1,0"
    assert "row 3, column 'timestamp' goes back" in the_cause(audit(table, ALARM))
    assert holds(audit(table, f"{ALARM} --time-column timestamp"))
    save(f'{{"at": {later}, "ack": 1}} / {{"at": {earlier}, "alarm": 1}}', "t.jsonl")
    assert holds(cli(f"audit t.jsonl --json {ALARM} --time-column at"))


def test_long_numbers_elsewhere_in_json_stay_numbers(save):
    long = "1700000000.000000001"
    (steps,) = read_traces(save(f'{{"x": [{long}], "y": {long}}}', "t.jsonl"))
    episode = f'{{ / "format": "rsa-sim-log/1", "trace": [[]], "signals": {{"y": [{long}]}}}}'
    (logged,) = read_traces(save(episode, "t.json"))
    assert steps.signals["x"][0, 0] == steps.signals["y"][0] == logged.signals["y"][0] == 1.7e9


@pytest.mark.parametrize(
    ("name", "values", "sign"),
    [
        ("finished", "0 1 0 1", "--end-column 'finished'"),
        ("end", "0 1 0 1", "--end-column 'end'"),
        ("reset", "0 1 0 1", "row 3, column 'reset' is true after the first row"),
        ("reset", "1 0 1 0", "running sum, and if not"),
        ("seq", "1 2 1 2", "'seq' starts over at row 4"),
        ("header.seq", "3 4 1 2", "goes back"),
    ],
)
def test_flags_and_counters_that_show_a_wrong_split(audit, name, values, sign):
    assert sign in the_cause(audit(alarms(name, *values.split()), ALARM))


@pytest.mark.parametrize("name", ["pressure", "Druck"])
def test_a_sensor_is_not_suggested_as_the_episode_column(audit, name):
    assert holds(audit(f"labels,{name} / a,1013 / b,1013 / a,1012", "--rule 'F a'"))


@pytest.mark.parametrize(
    "table", ["n;ok / 1.234;1 / 1.234.567;1", "n;m / 1.234;1.234.567 / 2.345;3"]
)
def test_dots_that_group_thousands(audit, table):
    assert "'1.234' could be 1234 or 1.234" in audit(table, "--rule 'F(n < 1000)'").err


@pytest.mark.parametrize(
    "head",
    [
        "time,speed / s,m/s",
        "time,speed / [s],[furlong/h]",
        "time,speed / ,km/h",
        "Run 3 /  / time,speed / s,knots",
        "run time,speed / s,N",
    ],
)
def test_units_under_the_header(save, head):
    with pytest.warns(RsaWarning, match=r"row \d was taken as units"):
        (trace,) = read_traces(save(f"{head} / 0.0,1.5 / 0.1,2.5"))
    assert list(trace.signals["speed"]) == [1.5, 2.5]


@pytest.mark.parametrize(
    "table",
    [
        "labels,x / m,NA / s,1.5",
        "a,b / N,F / 1,0",
        "x,y / -,- / 1.5,2",
        "x,y / m,2 / 1.5,2",
        "x,y / [nan nan],[inf 2] / ,3",
        "s,m / 0.5,1 / 1.5,2",
    ],
)
def test_a_step_is_not_taken_as_units(save, table):
    assert list(map(len, read_traces(save(table)))) == [2]


@pytest.mark.parametrize(
    "table",
    [
        "0.0,9.5 / 0.1,1.5 / 0.2,2.5",
        "0.0 9.5 / 0.1 1.5",
        "1;0 / 0;0",
        "True,False / True,True",
        "2024-03-01,9.5 / 2024-03-02,1.5",
        "a,9.5 / a,1.5 / a,2.5",
        "9.5 / 1.5",
    ],
)
def test_a_table_with_no_header(save, table):
    with pytest.raises(RsaError, match="no header row"):
        list(read_traces(save(table)))


def test_columns_named_yes_and_no(save):
    assert list(next(read_traces(save("yes,no / 1,0 / 0,1")))) == [{"yes"}, {"no"}]


def test_columns_that_pandas_numbered(save):
    with pytest.warns(RsaWarning, match="first row is taken as the header"):
        (trace,) = read_traces(save(",0,1 / 0,0.5,9.5 / 1,0.25,1.5"))
    assert list(trace.signals["1"]) == [9.5, 1.5]


@pytest.mark.parametrize(
    "printed",
    [np.asarray, np.ndarray.tolist, list, repr, lambda array: tuple(array.tolist())],
)
@pytest.mark.parametrize("size", [1, 2, 40])
def test_vectors_as_pandas_writes_them(need, tmp_path, monkeypatch, printed, size):
    monkeypatch.setattr(text, "BLOCK_BYTES", 256)
    obs = np.arange(-9, 90 * size - 9, dtype=np.float32).reshape(90, size) / 4
    obs[:70], obs[71, 0], obs[72, 0] = NAN, NAN, -math.inf
    cells = [None] * 70 + list(map(printed, obs[70:]))
    need("pandas").DataFrame({"obs": cells, "r": 1.5}).to_csv(tmp_path / "t.csv")
    (trace,) = read_traces(tmp_path / "t.csv")
    np.testing.assert_array_equal(trace.signals["obs"], obs)


def test_vectors_in_rules(audit):
    assert not holds(audit("obs,r / [0.1 0.2],1.5 / [0.3 4. ],1", "--rule 'G(obs[1] < r)'"))
    assert holds(audit('m / "[[ True False] /  [False  True]]"', "--rule 'G(m[1,1] > m[1,0])'"))
    assert holds(audit("obs,r / [1 ... 2],1.5", "--rule 'G(r < 2)'"))


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("[0. 0. ... 0. 0.]", "NumPy cut this array short"),
        ("[1 2 3]", "expected a vector of the shape (2,)"),
        ("[0,1 0,2]", "expected a vector of numbers"),
        ("7", "expected a vector of numbers"),
    ],
)
def test_a_bad_vector_is_refused(audit, cell, cause):
    output = audit(f'obs,r / [1 2],1.5 / "{cell}",2', "--rule 'G(obs[0] < 9)'")
    assert f"row 3, column 'obs': {cause}" in output.err


def test_a_bracket_among_numbers_is_the_cell_at_fault(audit):
    assert "row 3, column 'x': expected a number" in audit("x / 1.5 / (3)", "--rule 'F(x > 1)'").err


def test_nan_and_infinity_as_c_prints_them(save):
    cells = "-nan(ind) 1.#QNAN -1.#IND00 nan(0x8000) 1.#INF -1.#INF00 2.5"
    (trace,) = read_traces(save(" / ".join(["x", *cells.split()])))
    np.testing.assert_array_equal(trace.signals["x"], [NAN] * 4 + [math.inf, -math.inf, 2.5])


@pytest.mark.parametrize("cell", ["1" * 120_000 + "x", "1:00" + " " * 120_000 + "x!"], ids=len)
def test_a_long_cell_does_not_stall(audit, cell):
    """With a pattern that takes quadratic time, this would run for hours."""
    assert "expected a number" in audit(f"x,a / {cell},1", "--rule 'G(x < 1)'").err


def test_a_column_of_words_that_is_compared(audit):
    table = "state,x / idle,1.5 / boost,2"
    assert "--labels-column 'state'" in audit(table, """--rule 'F(state == "boost")'""").err
    assert holds(audit(table, "--rule 'F boost' --labels-column state"))
    for numbers in ("x / 1.5 / fast", "x / fast / 1.5"):
        assert "--labels-column" not in audit(numbers, "--rule 'F(x > 1)'").err


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("time,x / 1,2 / 2,3 / Total,5", "--time-column time"),
        ("who,time,x / a,1,2 / a,2,3 / Total,,5", "--time-column time"),
        ("step,x / 1,2 / 2,3 / Total,5", ""),
        ("who,x,a / b,2,1 / b,3,1 / Total,5,2", "--rule 'F a'"),
    ],
)
def test_a_row_of_totals_that_is_refused(audit, table, options):
    output = audit(table, f"--rule 'G(x < 4)' {options}")
    assert (output.status, "remove the row" in output.err) == (2, True)


def test_an_episode_column_of_lists(parquet):
    path = parquet({"episode": [[0], [0], [1]], "a": [True, False, True]})
    assert list(map(len, read_traces(path))) == [2, 1]


def test_a_stale_pandas_index_is_not_taken_for_the_steps(need, parquet):
    pandas = need("pandas")
    frame = pandas.DataFrame({"a": [1, 0, 0, 0, 1]}, pandas.RangeIndex(3, 8, name="step"))
    table = need("pyarrow").Table.from_pandas(frame)
    assert next(read_traces(parquet(table))).start == 3
    (trace,) = read_traces(parquet(table.take([0, 4])))
    with pytest.warns(RsaWarning, match="index 'step' was saved for another number of rows"):
        assert assess("G(a -> WX a)", trace).holds


@pytest.mark.parametrize(("unit", "ticks"), [("s", 1), ("ms", 10**3), ("ns", 10**9)])
def test_durations_are_seconds(need, parquet, unit, ticks):
    arrow = need("pyarrow")
    waits = arrow.array([0, ticks, None, -2 * ticks, 1234], arrow.duration(unit))
    (trace,) = read_traces(parquet({"wait": waits}))
    np.testing.assert_array_equal(trace.signals["wait"], [0, 1, NAN, -2, 1234 / ticks])


@pytest.mark.parametrize("value", [1.234, Decimal("1.234")])
def test_a_typed_number_is_never_ambiguous(parquet, value):
    assert assess("x == 1.234", next(read_traces(parquet({"x": [value], "note": ["1,5"]})))).holds


@pytest.mark.parametrize("axes", [None, [1, 0]])
def test_a_tensor_column_is_a_vector(need, parquet, axes):
    arrow, stored = need("pyarrow"), np.arange(12.0).reshape(2, 2, 3)
    kind = arrow.fixed_shape_tensor(arrow.float64(), [2, 3], permutation=axes)
    lists = arrow.array(stored.reshape(2, 6).tolist(), kind.storage_type)
    (trace,) = read_traces(parquet({"obs": arrow.ExtensionArray.from_storage(kind, lists)}))
    np.testing.assert_array_equal(trace.signals["obs"], stored.swapaxes(1, 2) if axes else stored)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('[rules] / safe\xa0= "G a"', "line 2.*no-break space"),
        ('[rules] / \u200bsafe = "G a"', "line 2.*zero width space"),
        ('```toml / [rules] / safe = "G a" / ```', "Markdown fence"),
        ('Try this: / ``` / [rules] / safe = "G a" / ```', "Markdown fence"),
    ],
)
def test_a_pasted_scenario_is_refused_with_the_cause(save, content, cause):
    with pytest.raises(RsaError, match=cause):
        load_scenario(save(content, "t.toml"))
