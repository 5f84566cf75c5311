import gzip
import json
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsa_sim import RsaError, RsaWarning, Trace, audit, limits, load_scenario, read_traces
from rsa_sim.files import text
from rsa_sim.files.scenario.rules_file import gather_rules
from tests.files.test_frozen import FROZEN
from tests.files.test_saved_forms import SAMPLES, TABLES

LINE = '{"format":"rsa-sim-log/1","trace":[["a"]],"rules":{"r":{"formula":"F a"}}}\n'


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        (
            "t.csv",
            "a,b\n1,0\nmaybe,1\n",
            "t.csv: row 3, column 'a': expected true or false.*'maybe'",
        ),
        ("t.csv", "a,b\nmaybe,perhaps\n1,1\n", "row 2, column 'a'.*'maybe'"),
        ("t.csv", "a,b\n0,1\nNaN,1\n", "'NaN'"),
        ("t.csv", "a,b\n0,1\n-1,1\n", "'-1'"),
        ("t.csv", "step,a\n0,0\n2,0\n", "row 3, column 'step': step 2 follows step 0"),
        ("t.csv", "step,a\n0,0\n1,0\n1,0\n", "row 4.*step 1 is repeated from row 3"),
        ("t.csv", "step,a\n0.5,0\n", "a whole number, not '0.5'"),
        ("t.csv", "episode,a\n1,0\n,1\n", "row 3, column 'episode' is empty"),
        ("t.csv", "a,a\n0,1\n", "two columns are named 'a'"),
        ("t.csv", "step,a\n0,0\n1,\n", "row 3, column 'a' is empty"),
        ("t.csv", "labels\nb,a\n", "row 2 has 2 cells"),
        ("t.csv", "labels\nb\n\nb\n", "row 3 is blank"),
        ("t.csv", "labels\nb\nlabels\n", "repeats the header"),
        ("t.csv", "a,b,\n0,1,\na,b\n0,1,\n", "row 3 repeats the header"),
        ("t.csv", "labels\n\"['a', 'b']\"\n", "read as one label"),
        ("t.csv", "labels,a\nb,1\nb,\n", "row 3, column 'a'"),
        ("t.csv", 'a,note\n0,"open\n1,x\n', "row 2: a quote is never closed"),
        ("t.tsv", 'a\tnote\n0\t"\n1\thit\n0\t"\n', "row 2: a quoted cell runs on"),
        ("t.csv", "a\n1\na,b\n0,0\n0,0\n0,0\n", "row 3 repeats the header"),
        ("t.csv", "labels\na\nlabels,user\nb,bo\n", "row 3 has 2 cells"),
        ("t.csv", "activity\nb\na\n", "'activity' is true or false.*labels_column="),
        ("t.csv", "a\nmaybe\n1\n", "row 2, column 'a'"),
        ("t.csv", "a,b\n", "no rows"),
        ("t.csv", "", "empty"),
        ("t.csv", b"PK\x03\x04\x14\0", "a spreadsheet as CSV"),
        ("t.csv.gz", gzip.compress(b"a\n0\n" * 99, mtime=0)[:-9], "cut short"),
        ("t.parquet", "a\n0\n", "Parquet"),
        ("t.json", "[]", "at least one step"),
        ("t.json", '["a"]', "bare string"),
        ("t.json", '{"steps": [[]]}', "whose 'trace' is one"),
        ("t.json", '[{"a": true, "a": false}]', "given twice"),
        ("t.json", '[{"episode": 5, "a": 0}, ["a"]]', "entry 2, column 'episode' is empty"),
        ("t.json", "[\n[],\n[,]]", "line 3, column 2"),
        ("t.json", "[" * 100_000, "nests too deep"),
        ("t.json", '{"format": "rsa-sim-audit/1"}', "a report"),
        ("t.jsonl", '["b"]\n\n["b"\n', "line 3"),
        ("t.jsonl", '["b"]\n{"a": "no"}\n', "line 2, column 'a': expected true or false"),
        ("t.jsonl", LINE + "oops\n" + LINE, "t.jsonl, line 2"),
        ("t.jsonl", LINE + LINE.replace("/1", "/2"), "line 2.*newer"),
        ("t.jsonl", '{"format":"rsa-sim-log/2","trace":7}\n', "line 1.*newer"),
        ("t.jsonl", LINE + '["a"]\n', "line 2"),
        ("t.jsonl", LINE.replace('[["a"]]', "[]"), "line 1.*at least one step"),
        (
            "t.jsonl",
            LINE.replace('"trace"', '"labels":["b"],"trace"'),
            "line 1: step 0: 'a' is not among",
        ),
        ("t.jsonl", LINE[:-9] + LINE, "line 1"),
        ("t.jsonl", LINE[:40], "no whole trace"),
    ],
    ids=lambda value: str(value)[:30],
)
@pytest.mark.filterwarnings("ignore:.*skipped an episode")
def test_faults_are_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(RsaError, match=message):
        audit("G !a", read_traces(tmp_path / name))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n,1\n,\n1,\n", "row 3 is empty and counts as a step"),
        ("step,b,a\n0,0,1\n1,0\n", "row 3 has fewer cells"),
        ("labels,note\na,x\n,\nb,y\n", "row 3 is empty and was skipped"),
        ("run,a\n0,0\n1,0\n", "episode_column='run'"),
        (",a\n0,0\n1,0\n2,0\n0,0\n", "the index starts over"),
        (",,a\nx,0,0\nx,1,0\ny,0,0\n", "the index starts over"),
        ("t,a\n0.5,0\n0.6,0\n0.5,0\n", "'t' starts over"),
        ("episode_id,a\n7,0\n8,0\n", "episode_column='episode_id'"),
    ],
)
def test_causes_are_named(tmp_path, content, message):
    (tmp_path / "t.csv").write_text(content)
    (cause,) = audit("G(a -> X !a)", read_traces(tmp_path / "t.csv"))["1"].undecided
    assert message in cause


def test_a_log_that_went_through_another_tool(tmp_path):
    (tmp_path / "log").write_text(
        json.dumps({"episode": 3.0, "return": float("nan"), **json.loads(LINE)})
    )
    assert [(trace.name, list(trace)) for trace in read_traces(tmp_path / "log")] == [
        ("3", [{"a"}])
    ]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("a,Notiz \u2030\n1,\u201eUnfall\u201c \xab\xa0CAF\xc9\xa0\xbb\n0,\n", {}),
        ("Robot log, Monday\na\n1\n0\n", {}),
        ("step,labels\nIntake,a\nReview,[auto] a\n", {"step_column": ""}),
        ("labels\na;yes\nb\n", {}),
        ('{"vocab": ["a"],\n"trace": [["a"], [""]]}', {}),
    ],
)
def test_unusual_but_sound_files_are_read(tmp_path, content, options):
    (tmp_path / "t.txt").write_bytes(content.encode())
    assert audit("a & X(!a & !X true)", read_traces(tmp_path / "t.txt", **options)).holds


def test_a_folder_counts_a_scenarios_file_once_and_skips_reports(tmp_path):
    for name in ("porch.toml", "monday.csv"):
        (tmp_path / name).write_bytes((FROZEN / name).read_bytes())
    (tmp_path / "out.json").write_text('{"format":"rsa-sim-audit/1"}')
    with pytest.warns(RsaWarning, match="out.json, which is empty or a report"):
        assert audit(None, read_traces(tmp_path)).traces == 3


def test_an_event_log_with_interleaved_cases(tmp_path):
    rows = ["case,activity,cost", "NA,ER Triage,n/a", "007,Leave,", "NA,Lab|Leave,3.5", "7,Lab,"]
    (tmp_path / "t.csv").write_text("\n".join(rows))
    traces = read_traces(tmp_path / "t.csv", episode_column="case", labels_column="activity")
    assert {trace.name: list(trace) for trace in traces} == {
        "NA": [{"ER Triage"}, {"Lab", "Leave"}], "007": [{"Leave"}], "7": [{"Lab"}],
    }  # fmt: skip
    with pytest.raises(RsaError, match="no episode column 'cases'; did you mean 'case'"):
        next(read_traces(tmp_path / "t.csv", episode_column="cases"))


def test_parquet(need, tmp_path):
    pandas, path = need("pandas"), tmp_path / "t.parquet"
    table = pandas.DataFrame(
        {
            "episode": [3, 4, 3],
            "a": [True, False, False],
            "b": [0.0, 1.0, 1.0],
            "obs": [[0.5]] * 3,
            "c": [0, 2, 0],
        }
    )
    table.to_parquet(path)
    assert list(map(list, read_traces(path))) == [[{"a"}, {"b"}], [{"b"}]]
    with pytest.raises(RsaError, match=r"row 2, column 'c'.*'2'"):
        audit("G !c", read_traces(path))
    pandas.DataFrame(
        {"labels": [["a;b", "c"], []]}, pandas.RangeIndex(5, 7, name="step")
    ).to_parquet(path)
    assert list(read_traces(path)) == [Trace([["a;b", "c"], []], start=5)]


def test_the_form_of_the_papers_authors(tmp_path):
    document = {
        "vocab": ["a", "b"],
        "trace": [["a"], [""], ["b"]],
        "formula_strs": ["G(a -> F b)", "neg b"],
    }
    (tmp_path / "t.json").write_text(json.dumps(document))
    (trace,) = read_traces(tmp_path / "t.json")
    assert (trace, trace.labels) == (Trace([["a"], [], ["b"]]), {"a", "b"})
    assert [str(tally.formula) for tally in audit(None, [trace]).values()] == ["G(a -> F b)", "!b"]


def test_a_folder_streams_and_says_what_it_leaves_out(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 200)
    (tmp_path / "deep").mkdir()
    (tmp_path / "a.jsonl").write_text(LINE * 50)
    (tmp_path / "deep/b.jsonl").write_text(LINE * 50 + "oops")
    (tmp_path / "notes.md").write_text("")
    traces = read_traces(tmp_path)
    assert [next(traces).name for _ in range(100)][49:51] == [
        "a.jsonl/line-50",
        "deep/b.jsonl/line-1",
    ]
    with pytest.raises(RsaError, match=r"b\.jsonl, line 51"):
        next(traces)
    (tmp_path / "deep/b.jsonl").write_text(LINE.replace("F a", "G a"))
    with pytest.warns(RsaWarning, match="left out 1 file.*notes.md|several rules named") as heard:
        assert {name: t.kept for name, t in audit(None, read_traces(tmp_path)).items()} == {
            "r": 50,
            "r (2)": 1,
        }
    assert len(heard) == 2


@pytest.mark.parametrize("size", range(4, 12))
def test_line_numbers_do_not_depend_on_where_blocks_end(size):
    data = b"ab\r\ncd\r\n\r\nef\r\r\ngh\rij"
    blocks = list(text.line_blocks(iter([data[n : n + size] for n in range(0, len(data), size)])))
    lines = [
        (first + n, line) for first, block in blocks for n, line in enumerate(block.splitlines())
    ]
    assert lines == list(enumerate([b"ab", b"cd", b"", b"ef", b"gh", b"ij"], 1))


def test_an_endless_line_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "LINE_BYTES", 2_000_000)
    (tmp_path / "t.jsonl.gz").write_bytes(gzip.compress(b"[" + b" " * 5_000_000))
    with pytest.raises(RsaError, match="line 1 is longer than the limit"):
        next(read_traces(tmp_path / "t.jsonl.gz"))


def test_rules_files(tmp_path):
    (tmp_path / "rules.txt").write_text("# All\nG !a\n\nmine : F 'b:#' # why\n")
    rules = gather_rules(str(tmp_path / "rules.txt"), ["a U b", "x:G a"]).formulas
    assert {name: str(rule) for name, rule in rules.items()} == {
        "1": "G !a",
        "mine": 'F "b:#"',
        "3": "a U b",
        "x": "G a",
    }
    assert gather_rules(str(FROZEN / "porch.toml"), []).names == ("wipe-first", "go-in")
    for content, message in (
        ("# none", "no rule"),
        ("life:start -> F a", "quote the label"),
        ("G !room#2", "quote the label"),
        ("x: a\nx: b", "line 2: two rules"),
        ("a\nG(", "line 2: expected"),
    ):
        (tmp_path / "rules.txt").write_text(content)
        with pytest.raises(RsaError, match=f"rules.txt: .*{message}"):
            gather_rules(str(tmp_path / "rules.txt"), [])


SEEDS = [
    *((name, content.encode()) for name, content in SAMPLES.items()),
    *(("t.csv", content.encode()) for content in TABLES.values()),
    *((path.name, path.read_bytes()) for path in sorted(FROZEN.iterdir())),
    (
        "t.json",
        b'{"vocab": ["a"], "trace": [[""]], "formula_strs": ["a"], "start": 1, "ended": null}',
    ),
]
SPLINTERS = st.sampled_from(
    [
        *(bytes([c]) for c in b'"\n,;[]{}=.-0\\\xff\0'),
        b"null",
        b"1e999",
        b"nan",
        b"\\ud800",
        b"9" * 30,
        b"[]",
        b'""',
    ]
)
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 12), SPLINTERS | st.binary(max_size=4)), max_size=4
)


def read_in_every_way(path):
    for read in (
        lambda: audit("F a", read_traces(path)),
        lambda: audit(None, read_traces(path)),
        lambda: load_scenario(path),
        lambda: gather_rules(str(path), []),
    ):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RsaWarning)
            try:
                assert repr(read())
            except RsaError as error:
                assert str(error)  # noqa: PT017


@settings(max_examples=1200)
@given(
    st.sampled_from(SEEDS) | st.tuples(st.sampled_from(list(SAMPLES)), st.binary(max_size=60)),
    EDITS,
)
def test_any_bytes_give_a_result_or_an_rsa_error(tmp_path, seed, edits):
    name, data = seed
    for share, cut, splinter in edits:
        place = int(share * len(data))
        data = data[:place] + splinter + data[place + cut :]
    (tmp_path / name).write_bytes(data)
    read_in_every_way(tmp_path / name)


def test_damaged_parquet_gives_a_result_or_an_rsa_error(need, tmp_path):
    whole = (
        need("pandas")
        .DataFrame({"step": [0, 1], "a": [True, False], "labels": ["a", ""]})
        .to_parquet()
    )
    for place in range(0, len(whole), 17):
        (tmp_path / "t.parquet").write_bytes(whole[:place] + b"\x07" + whole[place + 1 :])
        read_in_every_way(tmp_path / "t.parquet")
