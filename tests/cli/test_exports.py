"""--by, --tightest and --export, and the report that assert_passes raises."""

import csv
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

from rsa_sim import RsaWarning, Trace, audit, read_traces
from rsa_sim.report.export import Export, write_export
from tests.cli.test_evaluating import log

RULES = "--define 'limit = 2' --rule 'slow: G(speed < limit)' --rule 'stops: F stop'"
ODD = "=SUM(A1) <img src=x> | *b* _c_ [d](e) `f` &amp; \\ \x1b[31m\x00\ufffe"
ODD_SHOWN = r"=SUM(A1) <img src=x> | *b* _c_ [d](e) `f` &amp; \ \x1b[31m\x00\ufffe"


@pytest.fixture
def seeds(cli):
    """Pooled, they reach 80%."""
    log("good.jsonl", 190 * [1.5])
    log("bad.jsonl", 5 * [1.25] + [2.5, 2.5, 3.00001, 3.25, 4.123449])
    return f"audit good.jsonl bad.jsonl {RULES} --require slow=0.85"


@pytest.fixture
def junit(need):
    def cases(path):
        [suite] = need("junitparser").JUnitXml.fromfile(path)
        found = {case.name: case for case in suite}
        assert (suite.tests, suite.failures) == (len(found), sum(not c.is_passed for c in suite))
        return found

    return cases


def table(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_good_file_cannot_hide_a_bad_one(cli, seeds, junit):
    assert cli(f"{seeds} --export out.xml").status == 0
    assert all(case.is_passed for case in junit("out.xml").values())
    result = cli(f"{seeds} --by file --export out.xml")
    assert result.status == 1
    assert result.out.splitlines()[2] == (
        "slow falls short in 1 of 2 groups. It is worst with file = bad.jsonl: it fails on 5 of 10 "
        "traces."
    )
    [failure] = junit("out.xml")["slow"].result
    assert "falls short with file = bad.jsonl" in failure.message
    assert "speed was 2.5" in failure.text


def test_the_json_of_groups_and_tightest_values_is_the_same_on_workers(cli, seeds):
    found = cli(f"{seeds} --by file --tightest limit --json").json
    assert [(g["key"], g["traces"], g["passes"]) for g in found["groups"]] == [
        ({"file": "good.jsonl"}, 190, True),
        ({"file": "bad.jsonl"}, 10, False),
    ]
    # Ten traces are too few for 85% at any limit.
    tightest = {"name": "limit", "holds": "above", "value": 4.123449, "passing_value": None}
    assert [tally["tightest"] for tally in found["summary"].values()] == [tightest, None]
    assert found["groups"][0]["summary"]["slow"]["tightest"]["passing_value"] == 1.5
    assert cli(f"{seeds} --by file --tightest limit --json --jobs 2").json == found


@pytest.mark.parametrize(
    ("rule", "said"),
    [
        ("G(speed < limit)", "limit is above 4.124, and reaches the required 97.5% if limit is "),
        ("F(speed * 1.00001 > limit)", "holds on every trace if limit is below 1.25,"),
        ("G(speed > limit -> false)", "above 4.124, but no trace sets it off there"),
        ("G(speed > limit -> F stop)", "; no trace sets it off if limit is above 4.124"),
        ("G(speed < limit & stop)", "holds on every trace for no value of limit"),
    ],
)
def test_the_tightest_value_is_rounded_to_the_safe_side(cli, rule, said):
    log("run.jsonl", 190 * [1.5] + [1.25, 4.123449])
    rate = 0.98 if "false" in rule else 0.975
    command = f"audit run.jsonl --define 'limit = 2' --tightest limit --require {rate}"
    assert said in cli(command, "--rule", rule).out


@pytest.mark.parametrize(
    "flags", ["--require 0.99", "--require 0.5 --rule 'G(speed > 9 -> stop)'", "--by file"]
)
def test_an_undecided_rule_is_no_passing_test_case(cli, junit, flags):
    log("run.jsonl", 20 * [1.5])
    log("cut.jsonl", [1.5], ended="interrupted")
    result = cli(f"audit run.jsonl cut.jsonl {flags} --export out.xml")
    assert (result.status, "undecided" in result.out.splitlines()[0]) == (1, True)
    assert {case.result[0].type for case in junit("out.xml").values()} == {"undecided"}


def test_the_csv_has_the_rows_of_episodes(cli):
    log("run.jsonl", [1.5, 3])
    for _ in range(2):  # An earlier export is replaced.
        assert cli("audit run.jsonl --export out.csv").status == 1
    rows = audit(None, read_traces("run.jsonl"), episodes=True).episodes()
    assert table("out.csv") == [
        {key: "" if value is None else str(value) for key, value in row.items()} for row in rows
    ]
    assert table("out.csv")[2]["margin"] == "-1.0"


def test_a_comparison_is_exported(cli, junit):
    log("old.jsonl", 40 * [1.5])
    log("new.jsonl", 20 * [1.5, 3])
    for _ in range(2):
        result = cli("compare old.jsonl new.jsonl --export c.xml --export c.md --export c.csv")
        assert result.status == 1
    cases = junit("c.xml")
    assert (cases["slow"].result[0].type, cases["stops"].is_passed) == ("worse", True)
    assert "speed was 3" in cases["slow"].result[0].text
    assert [(row["rule"], row["difference"]) for row in table("c.csv")] == [
        ("slow", "-0.5"),
        ("stops", "0.0"),
    ]
    assert "| slow | 100% | 50.0% | -50.0 |" in Path("c.md").read_text("utf-8")


def test_users_text_stays_text(cli, junit):
    names = [ODD, "- x", "1. x", "# x"]
    traces = [Trace([{"crash"}], name=name, conditions={"@map": ODD}) for name in names]
    summary = audit({"-safe": "G !crash"}, traces[1:] + traces, by="@map", episodes=True)
    for path in ("out.xml", "out.md", "out.csv"):
        write_export(Export(summary, ODD, [ODD]), path)

    [case] = junit("out.xml").values()
    assert (case.name, case.classname) == ("-safe", ODD_SHOWN)
    assert ODD_SHOWN in case.result[0].message

    tokens = MarkdownIt().enable("table").parse(Path("out.md").read_text("utf-8"))
    inline = [child for token in tokens for child in token.children or ()]
    assert {child.type for child in inline} == {"text", "strong_open", "strong_close"}
    texts = [child.content for child in inline]
    assert texts.count(ODD_SHOWN) == 2  # The title, and the group's cell.
    assert [text.split(",")[0] for text in texts if ", broken at" in text] == names[1:]

    row = table("out.csv")[3]
    assert (row["trace"], row["rule"], row["'@map"]) == (f"'{ODD}", "'-safe", f"'{ODD}")


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--export out.txt", "'.xml', '.md', '.csv'"),
        ("--export ''", "'.xml', '.md', '.csv'"),
        ("--export missing/out.md", "its folder does not exist"),
        ("--export out.md --export ./out.md", "also uses that file"),
        ("--export out.xml --html out.xml", "also uses that file"),
        ("--export out.md --export steps.csv", "which is no export"),
        ("steps.csv --export steps.csv", "also uses that file"),
    ],
)
def test_paths_are_checked_before_the_work(cli, flags, said):
    Path("broken.jsonl").write_text("not a log")
    Path("steps.csv").write_text("speed\n1.5\n")
    result = cli(f"audit broken.jsonl {flags}")
    assert (result.status, said in result.err) == (2, True), result.err
    assert sorted(path.name for path in Path().iterdir()) == ["broken.jsonl", "steps.csv"]
    assert Path("steps.csv").read_text() == "speed\n1.5\n"


def test_junit_replaces_an_earlier_report_but_no_model_of_a_robot(cli):
    Path("robot.xml").write_text("<mujoco/>")
    result = cli("audit muddy-yard --export robot.xml")
    assert (result.status, "which is no export" in result.err) == (2, True)
    assert Path("robot.xml").read_text() == "<mujoco/>"
    assert [cli("audit muddy-yard --export out.xml").status for _ in range(2)] == [0, 0]


def test_assert_passes_gives_the_report_with_reasons(monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    audit({"slow": "G(speed < 2)"}, [[{"speed": 1.5}]]).assert_passes()
    with pytest.raises(AssertionError, match=r"(?s)^[^\x1b]*slow fails.*speed was 2.5 at step 0"):
        audit({"slow": "G(speed < 2)"}, [[{"speed": 2.5}]]).assert_passes()
    with pytest.raises(AssertionError, match="slow is undecided"):
        audit({"slow": "G(speed < 2)"}, [[{"speed": 1.5}]], require=0.9).assert_passes()


@pytest.mark.filterwarnings("error")
def test_assert_passes_warns_if_it_may_pass_by_a_misspelt_label():
    audit("G !crash", [[{"drive"}]]).assert_passes()
    summary = audit("G !crashed", [[{"crash"}]])
    with pytest.warns(RsaWarning, match="did you mean 'crash'"):
        summary.assert_passes()
