"""Whatever stands for episodes on a page opens one. Every page is loaded at a phone's width."""

import json
from itertools import product
from pathlib import Path

from rsa_sim import Trace, audit, diagnose, read_traces, write_html
from rsa_sim.report.page import contents
from rsa_sim.report.page.drawing import distinct_parts
from tests.report.reading import (
    address,
    axis,
    column,
    corners,
    fits,
    in_both_browsers,
    places,
    run,
    settle,
    texts,
)
from tests.report.test_answer_pages import NASTY, VARY, WORLD, simulated

IDLE = "tests.report.test_answer_pages:idle"


def written(cli, command):
    """A command's JSON. Its page is in page.html."""
    return cli(f"{command} --json --html page.html").json


def click_at(page, selector):
    """With the mouse, on whatever lies in the middle of an element."""
    box = page.eval_on_selector(
        selector, "e => (e.scrollIntoView({block: 'center'}), e.getBoundingClientRect())"
    )
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    settle(page)


def opened_trace(page, log):
    """The logged trace that the page shows. It says how that was run."""
    trace = next(t for t in read_traces(log) if address(page)["trace"].endswith(t.name))
    line = next(
        n
        for n in map(json.loads, Path(log).read_text().splitlines())
        if n.get("conditions") == trace.conditions
    )
    conditions = ", ".join(f"{name} = {value:.6g}" for name, value in trace.conditions.items())
    said = f"agent {line['agent']}, seed {line['replay']['seed']}, {conditions}."
    assert page.inner_text("#origin").endswith(said)
    return trace


def write_log(path, episodes):
    """An episode is given as whether it crashes at its second step."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    lines = (
        {"format": "rsa-sim-log/1", "writer": "w", "episode": n, "ended": "terminated"}
        | {"trace": [[], ["crash"] * crashes]}
        for n, crashes in enumerate(episodes)
    )
    Path(path).write_text("".join(json.dumps(line) + "\n" for line in lines))


@in_both_browsers
def test_a_cell_of_a_heat_map_has_its_means_and_opens_an_episode_of_its_group(phone, cli):
    log = simulated(cli, "idle", 60)
    record = written(cli, f"audit {log} --by load --by wind")
    groups = sorted(record["groups"], key=lambda g: (g["key"]["wind"], g["key"]["load"]))
    page = phone(Path("page.html"))
    assert texts(page, ".heat .mean") == ["return 0", "length 2"] * len(groups)
    for number in (0, 5, 8):
        click_at(
            page, f".heat tbody tr:nth-child({number // 2 + 1}) td:nth-child({number % 2 + 2})"
        )
        conditions = opened_trace(page, log).conditions
        key, tally = groups[number]["key"], groups[number]["summary"]["still"]
        assert conditions["load"] == key["load"]
        assert key["wind"][0] <= conditions["wind"] <= key["wind"][1]
        assert ("broken" in page.inner_text(".rule .outcome")) == bool(tally["broken"])
        page.click("#back")
    said = page.inner_text("#failures .origin")
    click_at(page, "#failures .origin")
    assert page.inner_text("#origin").endswith(f", {said}.")


def test_the_worst_group_has_an_episode_in_the_table_wherever_it_lies(phone):
    """The winds are all different and ascend, and only the middle band fails throughout."""
    traces = [
        Trace(
            [["crash"] * (n % 2 == 0 or 1200 <= n < 1800)],
            conditions={"wind": n / 300, "map": NASTY},
        )
        for n in range(3000)
    ]
    page = phone(audit({"dry": "G !wet", "safe": "G !crash"}, traces, by="wind"))
    page.click(".groups > p a")
    name = address(page)["trace"]
    assert 1200 <= int(name) < 1800
    assert page.inner_text("#node") == "safe"
    assert page.inner_text("#origin") == f"Run with wind = {int(name) / 300:.6g}, map = {NASTY}."
    page.click("#back")
    assert name in column(page, "episode")
    click_at(page, "[data-rule=safe] .rates tbody tr:nth-child(4) .rate")
    assert 1800 <= int(address(page)["trace"]) < 2400


@in_both_browsers
def test_a_regions_crosses_and_named_failures_open(phone, cli):
    log = simulated(cli, "idle", 100)
    least = written(cli, f"diagnose {log}")["rules"]["still"]["where"][0]["value"]
    page = phone(Path("page.html"))
    assert texts(page, ".scatter .fails button") == []
    name = page.get_attribute(".scatter i:last-of-type", "title")
    click_at(page, ".scatter i:last-of-type")
    assert opened_trace(page, log).name == name
    page.click("#back")
    page.click(".examples a")
    assert opened_trace(page, log).conditions["wind"] > least
    assert page.inner_text("#answer") == "It breaks here, at step 1."
    page.click("#back")
    page.click(".scatter .holds button")
    explained = run(cli, page.inner_text("#no-room .command") + " --json").json
    assert explained["rules"]["still"]["outcome"] == "kept"


def test_a_thinned_diagnosis_keeps_its_failures_and_says_so(phone):
    traces = [Trace([["crash"] * (n >= 5700)], conditions={"wind": n}) for n in range(6000)]
    found = diagnose({"safe": "G !crash"}, traces)
    failures = found["safe"].inside.failures + found["safe"].outside.failures
    page = phone(found)
    assert len(places(page, ".scatter .fails")) == failures
    said = (
        f"{failures} of the {failures} failures, and {2000 - failures:,} of the {3000 - failures:,}"
    )
    assert said in page.inner_text("[data-rule=safe]")
    page.click(".examples a")
    assert int(address(page)["trace"]) >= 5700


def test_a_diagnosis_does_not_list_its_rules_as_untested(tmp_path):
    traces = [Trace([["crash"] * (n >= 50)], conditions={"wind": n}) for n in range(100)]
    write_html(diagnose({"safe": "G !crash"}, traces), tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "The mean length is" in text
    assert "What was not put to the test" not in text


def test_a_diagnosis_in_which_no_episode_counts_has_no_verdict(phone):
    page = phone(diagnose("G !crash", [Trace([[], []], ended="interrupted")] * 2))
    assert page.inner_text("header .undecided") == "no verdict, as no episode counts"


@in_both_browsers
def test_each_of_twelve_worse_rules_opens_a_lost_pair(phone, cli, monkeypatch):
    monkeypatch.setattr(contents, "_DATA_BYTES_IF_MANY", 330_000)
    old, new = simulated(cli, "idle", 150), simulated(cli, "restless", 150)
    rules = " ".join(f"--rule 'r{n}: G(obs[0] < {5 + n / 2})'" for n in range(12))
    assert len(written(cli, f"compare {old} {new} {rules}")["worse"]) == 12
    page = phone(Path("page.html"))
    assert len(texts(page, ".example a")) == 24
    assert texts(page, "#pairs button") != []
    for rule in ("r0", "r11"):
        page.click(f"[data-rule={rule}] .example a")
        assert page.inner_text("#node") == rule
        conditions = opened_trace(page, new).conditions
        assert page.inner_text("#answer") == "It breaks here, at step 1."
        page.click("#swap")
        assert opened_trace(page, old).conditions == conditions
        assert page.inner_text("#answer").endswith("it holds to the end.")
        page.click("#back")
    page.click("#pairs [data-side=baseline] button")
    (printed,) = texts(page, "#no-room .command")
    assert printed.startswith(f"rsa-sim explain {old} ")
    assert len(run(cli, printed + " --json").json["rules"]) == 1


def test_a_run_opens_one_of_its_own_episodes_and_a_worse_rule_names_one(phone, cli):
    for folder, counts in (("old", (9, 10, 8, 9)), ("new", (5, 2, 6, 4))):
        Path(folder).mkdir()
        for seed, count in enumerate(counts):
            rows = [f"{n},{1 if n < count else -seed}\n" for n in range(10)]
            Path(folder, f"seed{seed}.csv").write_text("".join(["episode,x\n", *rows]))
    written(cli, "compare old new --runs --rule 'up: G(x > 0)'")
    page = phone(Path("page.html"))
    for selector, file, value in (
        (".example td > a", "candidate's new/seed1.csv", "-1"),
        (".run[title^='old/seed2']", "baseline's old/seed2.csv", "-2"),
        (".run[title^='old/seed1']", "baseline's old/seed1.csv", "1"),
    ):
        click_at(page, selector)
        assert page.inner_text("#origin").strip() == f"This is an episode of the {file}."
        assert page.inner_text(".signal .value") == value
        page.click("#back")


def test_a_search_draws_an_infinite_margin_below_zero_and_marks_its_nearest_miss(phone, cli):
    rules = "--rule 'never: G(obs[0] < 20)' --rule 'calm: G(obs[0] < 30 & !(high & terminated))'"
    define = "--define 'high = rise(obs[0] > 11.5)'"
    command = f"search {WORLD} {rules} {define} {VARY} --agent {IDLE} --budget 80 --log found.jsonl"
    record = written(cli, command)
    assert record["rules"]["calm"]["after"] > 1
    page = phone(Path("page.html"))
    ((_, height),) = places(page, "[data-rule=calm] .fails")
    assert height < corners(page, "[data-rule=calm] .divider")[0][1]
    assert texts(page, "[data-rule=calm] .y")[-1] == "-∞"
    assert places(page, "[data-rule=calm] .y")[-1][1] == height
    click_at(page, "[data-rule=calm] .fails")
    assert page.inner_text("#answer") == "It breaks here, at step 1."
    page.click("#back")
    run(cli, page.inner_text("[data-rule=never] .command"))
    click_at(page, "[data-rule=never] .run")
    assert page.inner_text("#origin").startswith("This is the nearest miss of never. Run with")
    assert opened_trace(page, "found.jsonl").name == record["rules"]["never"]["trace"]


def test_the_chart_of_a_limit_says_passes_on_the_side_that_does(phone):
    traces = [[{"x": n + 0.5}] for n in range(60)]
    rules = {"below": "G(x < cap)", "above": "G(x > cap)"}
    page = phone(audit(rules, traces, define={"cap": "30"}, tightest="cap", require=0.5))
    for rule, sign in (("below", 1), ("above", -1)):
        chart = f"#limits [data-rule={rule}]"
        middle = page.eval_on_selector(
            f"{chart} [title=passes]",
            "e => (({left, width}) => parseFloat(left) + parseFloat(width) / 2)"
            "(getComputedStyle(e, '::before'))",
        )
        assert sign * middle > 10
        ((_, height),) = places(page, f"{chart} [title='required 50%']")
        assert axis(page, chart, "y")(height) == 50


def test_a_printed_command_opens_on_the_rule_that_it_stands_under(phone, cli, monkeypatch):
    monkeypatch.setattr(contents, "_DATA_BYTES_IF_MANY", 1000)
    write_log("run.jsonl", [True] * 3)
    rules = "--rule 'first: G !crash' --rule 'second: X !crash' --only first --only second"
    written(cli, f"audit run.jsonl {rules}")
    page = phone(Path("page.html"))
    page.click("#failures [data-rule=second] button")
    assert fits(page)
    run(cli, page.inner_text("#no-room .command"))
    assert phone(Path("episode.html")).inner_text("#node") == "second"


def test_several_logs_have_no_last_100_and_long_names_leave_out_what_they_share(phone, cli):
    folder = "experiments/" + "a-long-name-of-a-sweep/" * 4
    for name, crashes in (("a", True), ("b", False)):
        write_log(f"{folder}{name}.jsonl", [crashes or n == 7 for n in range(100)])
    written(cli, f"audit {folder}a.jsonl {folder}b.jsonl --rule 'G !crash' --by file")
    page = phone(Path("page.html"))
    assert texts(page, ".latest") == []
    assert texts(page, ".rates tbody th") == ["…a…", "…b…"]
    names = column(page, "episode")
    assert len(set(names)) == len(names) == 20
    assert not any("sweep" in name for name in names)
    page.click("#outcomes [data-count=broken] a")
    assert page.inner_text("#answer") == "It breaks here, at step 1."


def test_long_values_on_an_axis_differ(phone):
    ids = [f"MiniGrid-DoorKey-{size}x{size}-v0" for size in (5, 6, 8, 16)]
    traces = [Trace([["lost"] * (env == ids[3])], conditions={"env": env}) for env in ids * 30]
    page = phone(diagnose("G !lost", traces))
    assert sorted(texts(page, ".scatter .x")) == ["…16x16…", "…5x5…", "…6x6…", "…8x8…"]


def test_distinct_parts_keep_short_names_and_whole_numbers():
    assert list(distinct_parts(["run-1", "run-2"]).values()) == ["run-1", "run-2"]
    names = [f"{'long/' * 9}lr_{rate}_seed_{n}.csv" for rate, n in product((0.01, 0.02), (1, 11))]
    assert distinct_parts(names)[names[1]] == "…0.01_seed_11…"
    assert list(distinct_parts(["", "a/" * 30, "a/" * 31], 9).values()) == ["", *["a/a/…a/a/"] * 2]


@in_both_browsers
def test_a_reload_keeps_the_sort(phone):
    traces = [Trace([["crash"]] * length) for length in (2, 3, 1)]
    page = phone(audit("G !crash", traces))
    page.click("#failures th[data-column=length] button")
    page.reload()
    assert column(page, "length") == ["1", "2", "3"]
    page.click("#failures a")
    page.reload()
    page.click("#back")
    assert column(page, "length") == ["1", "2", "3"]
