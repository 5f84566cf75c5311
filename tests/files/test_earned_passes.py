"""Files that could hide a failure: each is read right, withholds the pass, or is refused."""

import pytest

from rsa_sim import RsaError, RsaWarning, assess, audit, read_traces

ANSWERED = "G(request -> F grant)"
JOINED = "done,request,grant / 0,1,0 / 1,0,0 / 0,0,0 / 1,0,1"


@pytest.fixture
def save(tmp_path):
    """Save a table whose lines are separated by ` / `."""

    def saved(table, name="t.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(table.replace(" / ", "\n") + "\n", encoding=encoding)
        return path

    return saved


@pytest.mark.parametrize("table", ["crash,x / 0,1 / ,2 / 0,3", "crash,x / 0,1 / ,2 / 1,3"])
def test_an_empty_cell_among_zeros_and_ones_is_refused_if_a_rule_uses_it(save, table):
    with pytest.raises(RsaError, match=r"row 3, column 'crash' is empty.*default\(crash, 0\)"):
        audit("G !crash", read_traces(save(table)))
    assert audit("G(x < 4)", read_traces(save(table))).passes


def test_trues_and_blanks_are_a_label_but_blanks_alone_are_not(save):
    assert audit("!crash & X crash", read_traces(save("crash,x / ,1 / 1,2"))).passes
    with pytest.raises(RsaError, match="row 2, column 'crash' is empty"):
        audit("G !crash", read_traces(save("crash,x / ,1 / ,2")))


def test_joined_episodes_withhold_the_pass(save, cli):
    traces = list(read_traces(save(JOINED)))
    summary = audit(ANSWERED, traces)
    (cause,) = summary["1"].undecided
    assert "end_column='done'" in cause
    assert not summary.passes
    assert cli("audit t.csv --rule", ANSWERED).status == 1
    with pytest.warns(RsaWarning, match="end_column='done'"):
        assert assess(ANSWERED, traces[0]).holds
    assert audit(ANSWERED, read_traces(save(JOINED), end_column="")).passes
    assert audit(ANSWERED, read_traces(save(JOINED), end_column="done"))["1"].unfinished == 1


def test_joined_episodes_cannot_hide_a_failure_of_a_rule_with_no_memory(save, cli):
    save(JOINED)
    output = cli("audit t.csv --rule 'G !(request & grant)'")
    assert (output.status, output.err) == (0, "")
    assert cli("audit t.csv --rule 'G(count(grant) < 2)'").status == 1


@pytest.mark.parametrize(
    "times",
    [
        "0.010 0.111 0.209 0.012 0.108 0.213",
        "0.010 0.111 0.209 0.004 0.108 0.213",
        "00:00:00.02 00:00:01.01 00:00:02.03 00:00:00.04 00:00:01.02 00:00:02.05",
    ],
)
@pytest.mark.parametrize("options", [{}, {"time_column": "t"}])
def test_a_clock_that_starts_over_near_its_first_value(save, times, options):
    rows = [f"{time},{1000 + n},{int(n == 5)}" for n, time in enumerate(times.split())]
    path = save(" / ".join(["t,timestamp,goal", *rows]))
    (cause,) = audit("F goal", read_traces(path, **options))["1"].undecided
    assert "'t' starts over at row 5" in cause


def test_a_px4_table_passes_in_silence(save):
    rows = "1000,-20,0 / 2000,30,0 / 3000,-20,0 / 4000,-90,1"
    path = save(f"timestamp,airspeed_timestamp_rel,landed / {rows}")
    assert audit("F landed", read_traces(path)).passes


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("step,x,a / 0,2,0 / 1,1", "row 3 has fewer cells"),
        ("x,y / 1.5,2 / , / 2.5,3", "row 3 is empty and was skipped"),
        ('x,note / 2,"left / 9.5,right"', "row 2: a quoted cell runs on"),
    ],
)
def test_a_row_that_may_be_lost_withholds_any_pass(save, table, cause):
    (found,) = audit("G(x < 5)", read_traces(save(table)))["1"].undecided
    assert cause in found


def test_a_label_that_a_comma_hides_is_refused(save):
    with pytest.raises(RsaError, match="'slip, crash' is read as one label"):
        audit("G !crash", read_traces(save('labels / ok / "slip, crash"')))


@pytest.mark.parametrize("encoding", ["cp1251", "utf-16", "utf-16-be", "utf-32"])
def test_text_in_another_encoding_is_refused(save, encoding):
    line = 3 if encoding == "cp1251" else 1
    with pytest.raises(RsaError, match=f"t.csv: line {line} is not UTF-8.*save it as UTF-8"):
        audit('G !"яма"', read_traces(save("labels / ok / яма", encoding=encoding)))


def test_a_folder_in_which_one_table_lacks_the_episode_column(save, cli):
    save("episode_index,x / 0,1.5", "set/data/0.csv")
    save("episode_index,x / 0,1.5", "set/meta/episodes.csv")
    save("task_index,x / 0,1.5", "set/meta/tasks.csv")
    output = cli("audit set --episode-column episode_index --rule 'G(x < 2)'")
    assert output.status == 2
    assert "tasks.csv: there is no episode column 'episode_index'" in output.err


@pytest.mark.parametrize("units", [",s,m", ",-,-", ",,$", ",ticks,furlongs"])
def test_a_row_of_units_beside_an_episode_column(save, units):
    with pytest.warns(RsaWarning, match="row 2 was taken as units"):
        (trace,) = read_traces(save(f"episode,t,x / {units} / 0,0.0,1.5"))
    assert trace.signals["x"].tolist() == [1.5]


def test_a_column_is_found_in_any_letter_case_if_only_one_fits(save, cli):
    path = save("Speed,CRASH,Obs[0],Obs[1],Note,Up,UP / 1.5,0,2,3,a,0,1 / 2.5,1,2,4,b,0,1")
    rules = ["G(speed < 2)", "G !crash", "G(max(obs) < 4)", "G(obs[1] < 4)", "G !fast"]
    summary = audit(rules, read_traces(path), define={"fast": "SPEED > 2"})
    assert [tally.broken for tally in summary.values()] == [1] * 5
    assert not assess("G(speed < 2)", next(read_traces(path))).holds
    assert cli("explain t.csv --json --rule 'G !crash'").json["rules"]["1"]["step"] == 1
    output = cli("audit t.csv --rule 'F crash'")
    assert (output.status, output.err) == (0, "")
    assert audit(["F crash", "F CRASH"], read_traces(path)).passes
    with pytest.raises(RsaError, match="row 2, column 'Note'"):
        audit("G(note < 2)", read_traces(path))
    with pytest.raises(RsaError, match="'up', which is not a declared label"):
        audit("G !up", read_traces(path))
