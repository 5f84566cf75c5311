"""A table's time column becomes the times of its traces, or the reason why it cannot is given."""

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from rsa_sim import RsaError, assess, read_traces

STOP = "G(fault -> F[0,0.5s] stop)"


def table(tmp_path, times):
    rows = "".join(f'"{time}",{int(n == 0)},{int(n > 0)}\n' for n, time in enumerate(times))
    (tmp_path / "log.csv").write_text("t,fault,stop\n" + rows)
    return tmp_path / "log.csv"


@pytest.mark.parametrize(
    ("times", "unit", "seconds"),
    [
        (["0", "1"], "s", [0, 1]),
        (["0,25", "2,9"], "s", [0.25, 2.9]),
        (["500", "100"], "ms", [0.1, 0.5]),
        (["7", "9"], "us", [0.000007, 0.000009]),
        (["1700000000.25", "1700000000.750001"], "s", [1700000000.25, 1700000000.750001]),
        (["1700000000000000499", "1700000000500000500"], "ns", [1700000000, 1700000000.500001]),
        (["2024-03-01T09:30:00Z", "2024-03-01T10:30:00.5+01:00"], None, [0, 0.5]),
        (["2024-03-01 23:59:59", "2024-03-02 00:00:01"], "ms", [0, 2]),
        (["01/02/2024 9:30:00", "01/02/2024 9:30:03"], None, [0, 3]),
        (["0 days 00:00:01", "0 days 00:00:01.25"], None, [1, 1.25]),
        (["00:01:00", "00:01:00.5"], None, [60, 60.5]),
    ],
)
def test_times(tmp_path, times, unit, seconds):
    (trace,) = read_traces(table(tmp_path, times), time_column="t", time_unit=unit, dt=9)
    assert (trace.dt, trace.times.tolist()) == (None, seconds)


@pytest.mark.parametrize("kind", ["m8[ms]", "M8[ms]", "m8[ns]"])
def test_parquet_times_need_no_unit(tmp_path, kind):
    times = np.array([0, 0, 250, 1500], kind[:2] + "[ms]").astype(kind)
    parquet.write_table(pa.table({"episode": list("abab"), "t": times}), tmp_path / "a.parquet")
    traces = read_traces(tmp_path / "a.parquet", time_column="t")
    assert [trace.times.tolist() for trace in traces] == [[0, 0.25], [0, 1.5]]


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([0, 1], {}, "name a table's column of times with time_column="),
        ([0, 1], {"time_column": "t"}, "have no unit; give it with time_unit"),
        ([0, 1], {"time_column": "t", "dt": 0.1}, "have no unit"),
        ([0, "inf"], {"time_column": "t", "time_unit": "s"}, "row 3, .* a time in s"),
        ([10**18, 10**18 + 1], {"time_column": "t", "time_unit": "ms"}, "a time in ms"),
        (["01:30.5", "01:31.0"], {"time_column": "t"}, "or minutes and seconds"),
        (["01/02/2024", "02/02/2024"], {"time_column": "t"}, "the day or the month first"),
    ],
)
def test_only_a_rule_in_seconds_is_refused(tmp_path, times, options, message):
    (trace,) = read_traces(table(tmp_path, times), **options)
    assert assess("G(fault -> F[0,1] stop)", trace)
    with pytest.raises(RsaError, match=message):
        assess(STOP, trace)


def test_the_command_line(cli, tmp_path):
    table(tmp_path, [100, 3000])
    command = f"audit log.csv --rule '{STOP}'"
    assert cli(command + " --time-column t --time-unit ms").status == 1
    assert cli(command + " --time-column t --time-unit us").status == 0
    assert cli(command + " --dt 0.5").status == 0
    assert cli(command + " --dt 0.6").status == 1
    assert "s, ms, us or ns" in cli(command + " --time-column t --time-unit min").err
    assert "name that with --time-column" in cli(command + " --time-unit s").err
    rules = f'dt = 0.6\n[rules]\nstop = "{STOP}"'
    (tmp_path / "rules.toml").write_text(rules)
    assert cli("audit log.csv --rules rules.toml").status == 1
    (tmp_path / "rules.toml").write_text('env = "CartPole-v1"\n' + rules)  # It is that env's dt.
    assert cli("audit log.csv --rules rules.toml").status == 2
