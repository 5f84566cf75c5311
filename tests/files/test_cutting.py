"""Tables that would be cut into the wrong traces, or read in the wrong order."""

import pytest

from rsa_sim import RsaError, Trace, read_traces

EVENTS = "--episode-column case --labels-column activity --rule '!pay W approve'"


@pytest.fixture(params=[",", ";", "\t"], ids=["comma", "semicolon", "tab"])
def audit(request, cli, tmp_path):
    """Audit a table whose lines are separated by ` / `."""

    def run(table, options):
        text = table.replace(" / ", "\n").replace(",", request.param).replace("~", ",")
        (tmp_path / "t.csv").write_text(text + "\n")
        return cli(f"audit t.csv --json {options}")

    return run


def the_cause(output):
    (cause,) = output.json["summary"]["1"]["undecided"]
    assert output.status == 1
    return cause


def outcomes(output):
    assert output.err == ""
    assert not output.json["summary"]["1"]["undecided"]
    return {trace["name"]: trace["rules"]["1"]["outcome"] for trace in output.json["traces"]}


@pytest.mark.parametrize(
    ("name", "earlier", "later"),
    [
        ("timestamp", "2024-03-01 09:00", "2024-03-01 10:00"),
        ("when", "2024-03-01T10:00:00+02:00", "2024-03-01T09:00:00Z"),
        ("time:timestamp", "2024-03-01 09:00:00.000000001 UTC", "2024-03-01 09:00:00.5 UTC"),
        ("at", "2024-03-01T10:00:00+02:00", "2024-03-01T09:00:00+00:00"),
        ("Datum", "28.02.2024 9:00", "01.03.2024 8:00"),
        ("at", "3/1/2024 12:30 AM", "3/1/2024 1:00 PM"),
        ("at", "12/31/23", "1/1/24"),
        ("day", '"Feb 28~ 2024"', '"Mar 1~ 2024"'),
        ("day", "9-Apr-2024", "10-Dec-2024"),
        ("at", "9:59:59", "10:00:00"),
        ("Time (s)", "9.5", "10.25"),
        ("WallTime", "9", "10"),
        ("T", "-1", "7"),
        ("created_at", "1700000100", "1700000500"),
        ("header.stamp", "2.5", "10"),
        ("currentTime", "9", "10"),
        ("since", "0 days 23:00:00", "1 days 00:00:00.5"),
        ("at", "Fri Mar  1 10:00:00 2024", "Mon Apr  1 09:00:00 2024"),
        ("at", "2024-03-01_09-59-00", "2024-03-01_10-00-00"),
        ("at", "01/Mar/2024:10:00:00 +0200", "01/Mar/2024:09:00:00 +0000"),
    ],
)
def test_time_that_goes_back(audit, name, earlier, later):
    header = f"case,activity,{name}"
    wrong = f"{header} / A,approve,{later} / A,pay,{earlier}"
    cause = the_cause(audit(wrong, EVENTS))
    assert f"row 3, column '{name}' goes back in time" in cause
    assert "--time-column" in cause
    assert outcomes(audit(wrong, f"{EVENTS} --time-column '{name.upper()}'")) == {"A": "broken"}
    assert outcomes(audit(wrong, f"{EVENTS} --time-column ''")) == {"A": "kept"}
    clean = f"{header} / A,approve,{earlier} / A,pay,{later} / B,approve,{earlier}"
    assert outcomes(audit(clean, EVENTS)) == {"A": "kept", "B": "kept"}


def test_one_clock_that_goes_forward_vouches_for_the_order(audit):
    table = "case,activity,due,time / A,approve,2024-05-01,{} / A,pay,2024-04-01,09:00"
    assert outcomes(audit(table.format("08:00"), EVENTS)) == {"A": "kept"}
    assert "'due' goes back" in the_cause(audit(table.format("09:00"), EVENTS))


def test_ties_keep_the_files_order_and_nanoseconds_are_no_tie(audit):
    table = (
        "case,activity,t / A,pay,5 / A,approve,5 / B,approve,5 / B,pay,5 / C,approve,{} / C,pay,{}"
    )
    found = audit(table.format(17 * 10**17 + 2, 17 * 10**17 + 1), f"{EVENTS} --time-column t")
    assert outcomes(found) == {"A": "broken", "B": "kept", "C": "broken"}


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("01/02/2024", "02/01/2024", "day or the month first"),
        ("2024-03-01 09:00", "2024-03-01 09:00+01:00", "mixes time zones"),
        ("2024-03-01 09:00", "", "row 3, column 'at': a time is a number, or a date"),
        ("2024-03-01 09:00", "soon", "row 3, column 'at'.*'soon'"),
        ("13/01/2024", "01/13/2024", "written the same way throughout"),
        ("1", "NaN", "row 3, column 'at'"),
    ],
)
def test_times_that_give_no_order_are_refused(tmp_path, first, second, message):
    (tmp_path / "t.csv").write_text(f"a,at\n0,{first}\n1,{second}\n")
    with pytest.raises(RsaError, match=message):
        next(read_traces(tmp_path / "t.csv", time_column="at"))


def test_dates_that_give_one_order_either_way_are_read(tmp_path):
    (tmp_path / "t.csv").write_text("a,at\n0,01/03/2024\n1,01/02/2024\n")
    assert list(read_traces(tmp_path / "t.csv", time_column="at")) == [Trace([["a"], []])]


@pytest.mark.parametrize(
    "name", ["terminated", "Terminals", "timeouts", "DONE", "is_last", "TimeLimit.truncated"]
)
def test_an_end_flag_before_the_last_row(audit, name):
    table, rule = f"goal,{name} / 0,0 / 0,1 / 0,0 / 1,1", "--rule 'F goal'"
    cause = the_cause(audit(table, rule))
    assert f"row 3, column '{name}' is true before the last row" in cause
    assert f"--end-column '{name}'" in cause
    split = audit(table, f"{rule} --end-column {name.lower()}")
    assert outcomes(split) == {"t/0": "unfinished", "t/1": "kept"}
    assert outcomes(audit(table, f"{rule} --end-column ''")) == {"t": "kept"}
    clean = f"episode,goal,{name} / a,0,0 / a,0,1 / b,0,0 / b,1,1"
    assert outcomes(audit(clean, rule)) == {"a": "unfinished", "b": "kept"}


def test_end_columns_say_how_a_trace_ended(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("terminals,timeouts,done\n0,0,0\n1,0,1\n0,1,1\n1,1,1\n0,0,1\n0,0,0\n")
    traces = list(read_traces(path, end_column=["terminals", "timeouts", "done"]))
    assert [trace.ended for trace in traces] == [
        "terminated",
        "truncated",
        "terminated",
        None,
        None,
    ]
    assert list(traces[0]) == [set(), {"terminals", "done"}]


def test_a_second_end_flag_is_not_forgotten(audit):
    table = "goal,terminals,timeouts / 0,0,1 / 0,0,0 / 1,1,0"
    cause = the_cause(audit(table, "--rule 'F goal' --end-column terminals"))
    assert cause.endswith("pass --end-column 'terminals' --end-column 'timeouts'")


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("step,goal,done / 0,0,0 / 1,0,1 / 0,0,0 / 1,1,1", ""),
        ("step,goal,done / 3,1,1 / 1,0,1 / 0,0,0 / 2,0,0", ""),
        ("t,goal,done / 0,0,0 / 0.5,0,1 / 0,0,0 / 0.5,1,1", "--time-column t"),
        ("t,goal,done / 3,1,1 / 1,0,1 / 0,0,0 / 2,0,0", "--time-column t"),
    ],
)
def test_ends_with_a_clock_that_starts_over_or_rows_out_of_order(audit, table, options):
    found = audit(table, f"--rule 'F goal' --end-column done {options}")
    assert outcomes(found) == {"t/0": "unfinished", "t/1": "kept"}


@pytest.mark.parametrize("counter", ["t", "Timestep", "step_id", "FRAME"])
@pytest.mark.parametrize(
    "rows", ["0,0,0,0 / 1,0,0,0 / 0,0,1,0 / 1,0,1,1", "0,0,0,0 / 0,0,1,0 / 1,0,0,0 / 1,0,1,1"]
)
def test_a_counter_that_repeats_or_starts_over(audit, counter, rows):
    table, rule = f"env,episode,{counter},goal / {rows}", "--rule 'F goal'"
    both = "--episode-column 'env' --episode-column 'episode'"
    assert both in the_cause(audit(table, rule))
    assert both in the_cause(audit(table, f"{rule} --time-column {counter}"))
    assert outcomes(audit(table, f"{rule} {both}")) == {"0/0": "unfinished", "1/0": "kept"}
    clean = f"env,episode,{counter},goal / 0,0,0,0 / 1,1,0,0 / 0,0,1,0 / 1,1,1,1"
    assert outcomes(audit(clean, rule)) == {"0": "unfinished", "1": "kept"}


def test_the_cells_of_several_episode_columns_never_run_together(tmp_path):
    (tmp_path / "t.csv").write_text("x,y,a\n1/2,3,0\n1,2/3,1\n")
    assert list(map(len, read_traces(tmp_path / "t.csv", episode_column=["x", "y"]))) == [1, 1]


@pytest.mark.parametrize(
    ("name", "a", "b"), [("patient", "A", "B"), ("case", "17", "4"), ("user_id", "0", "1")]
)
def test_an_event_log_with_no_episode_column(audit, name, a, b):
    options = "--labels-column activity --rule 'G(admit -> F discharge)'"
    table = f"{name},activity / {a},admit / {b},admit / {b},discharge"
    assert f"row 3, column '{name}' changes within a trace" in the_cause(audit(table, options))
    split = audit(table, f"{options} --episode-column {name}")
    assert outcomes(split) == {a: "unfinished", b: "kept"}
    assert outcomes(audit(table, f"{options} --episode-column ''")) == {"t": "kept"}
    assert outcomes(audit(table.replace(f"{b},", f"{a},"), options)) == {"t": "kept"}


@pytest.mark.parametrize("name", ["agent_id", "player", "run"])
def test_two_ids_that_take_turns_are_no_label(audit, name):
    rule = "--rule 'G(x > 2 -> F x < 1)'"
    table = f"{name},x / 0,1.5 / 1,1.5 / 0,3 / 1,0.5"
    assert f"row 3, column '{name}' changes within a trace" in the_cause(audit(table, rule))
    split = audit(table, f"{rule} --episode-column {name}")
    assert outcomes(split) == {"0": "unfinished", "1": "untriggered"}
    assert outcomes(audit(table, f"{rule} --episode-column ''")) == {"t": "kept"}
    in_words = table.replace("0,", "false,").replace("1,", "true,")
    assert outcomes(audit(in_words, rule)) == {"t": "kept"}


def test_an_event_log_whose_other_columns_name_no_episodes(audit):
    table = (
        "id,activity,reward,note,at,memo / 1,admit,2,x,09:00,p / 2,admit,2,x,09:00,q"
        " / 3,discharge,5,y,10:00,r"
    )
    found = audit(table, "--labels-column activity --rule 'G(admit -> F discharge)'")
    assert outcomes(found) == {"t": "kept"}


@pytest.mark.parametrize(
    "table",
    [
        "t,crash,speed / 0.5,,2.3 / 0.6,1,2.4",
        "Y,crash,speed / 0.5,,2.3 / 0.6,1,2.4",
        "n,crash,who / x,,bo / z,1,al",
        "time (s),crash,speed (m/s) / 0.5,,2.3 / 0.6,1,2.4",
        "first name,crash,town / bo,,rome / al,1,oslo",
        "f,crash / 2024-03-01, / 2024-03-02,1",
    ],
)
def test_a_row_of_data_is_never_the_header(audit, table):
    found = audit(table, "--rule 'G !crash'")
    assert (outcomes(found), found.json["traces"][0]["steps"]) == ({"t": "broken"}, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_column": "tme"}, "no time column 'tme'; did you mean 'time'"),
        ({"end_column": ["done", "time"]}, "row 2, column 'time': expected true or false"),
        ({"episode_column": ["time", 3]}, "episode_column takes a column's name, not 3"),
        ({"end_column": "done", "time_column": "Done"}, "both the time and the end column"),
        ({"time_column": "time"}, "step 0 follows step 1 in the order of 'time'"),
    ],
)
def test_bad_options_are_named(tmp_path, options, message):
    (tmp_path / "t.csv").write_text("step,time,done\n0,7,0\n1,5,1\n")
    with pytest.raises(RsaError, match=message):
        next(read_traces(tmp_path / "t.csv", **options))


@pytest.mark.parametrize("column", ["episode", "who"])
def test_a_row_of_totals(audit, column):
    table, rule = f"{column},x / a,2 / a,3", "--rule 'F(x > 4)'"
    assert "remove the row" in the_cause(audit(f"{table} / Total:,5", rule))
    assert set(outcomes(audit(table.replace("a,", "mean,"), rule)).values()) == {"unfinished"}


@pytest.mark.parametrize(
    ("table", "options", "sign"),
    [
        ("goal,done_flag / 0,1 / 1,1", "", "--end-column 'done_flag'"),
        ("goal,gameOver / 0,1 / 1,1", "", "--end-column 'gameOver'"),
        ("goal,term,trunc / 0,0,1 / 1,1,0", "", "--end-column 'term' --end-column 'trunc'"),
        ("goal,is_first / 0,1 / 0,0 / 1,1", "", "row 4, column 'is_first' is true after"),
        ("episode,step_count,goal / 0,0,0 / 0,0,1", "", "'step_count' repeats"),
        ("episode,t,goal / 0,0,0 / 0,1,0 / 0,2,0 / 0,1,1", "", "row 5, column 't' goes back"),
        ("account,labels / A,x / B,x / B,goal", "", "--episode-column 'account'"),
        ("vehicleID,goal / 7,0 / 8,0 / 8,1", "", "--episode-column 'vehicleID'"),
        ("env,episode,goal / 0,0,0 / 0,1,1", "--episode-column env", "'episode' changes"),
    ],
)
def test_other_signs_of_joined_episodes(audit, table, options, sign):
    assert sign in the_cause(audit(table, f"{options} --rule 'F goal'"))


@pytest.mark.parametrize(
    "table",
    [
        "labels,paid / x,1 / x,0 / goal,0",
        "goal,grid / 0,2 / 0,3 / 1,2",
        "goal,lane_id,action_id / 0,2,4 / 0,3,4 / 1,2,5",
        "labels,battery,mode / x,90,auto / x,90,manual / goal,89,auto",
        "time,T,goal / 0,20,0 / 1,20,0 / 2,19,1",
        "goal,is_first / 0,1 / 1,0",
        "goal,reaction_time / 0,0.4 / 1,0.3",
    ],
)
def test_names_that_only_look_like_such_signs(audit, table):
    assert outcomes(audit(table, "--rule 'F goal'")) == {"t": "kept"}


def test_a_gap_in_a_lone_column_of_numbers(cli, tmp_path):
    (tmp_path / "quoted.csv").write_text('x\n1.5\n""\n1.2\n')
    output = cli("audit quoted.csv --json --rule 'G(x < 5)'")
    assert output.json["traces"][0]["rules"]["1"]["step"] == 1
    assert not output.json["holds"]
    (tmp_path / "bare.csv").write_text("x\n1.5\n\n1.2\n")
    assert "row 3 is blank" in cli("audit bare.csv --rule 'G(x < 5)'").err


def test_a_label_keeps_its_hash_and_also_answers_without(audit):
    for rule in ('G !"#urgent"', "G !urgent"):
        assert outcomes(audit("#urgent,b / 0,1 / 1,0", f"--rule '{rule}'")) == {"t": "broken"}
