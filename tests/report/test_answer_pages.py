"""The pages of groups, limits, regions, pairs, runs, searches and rescues, against their JSON."""

from pathlib import Path

import gymnasium
import numpy as np
import pytest

from rsa_sim import Trace, audit, diagnose, read_traces, search, what_if
from tests.report.reading import (
    address,
    axis,
    corners,
    drawn,
    fits,
    go_to,
    in_both_browsers,
    places,
    run,
    settle,
    shade,
    texts,
)

NASTY = "</script><img src=x onerror=alert(1)>{{7*7}}"
WORLD = f"Mast-v0 --env {__name__}:mast --rule 'still: G(obs[0] < limit)' --define 'limit = 7'"
VARY = "--vary wind=0..10 --vary load=1,2"


class Mast(gymnasium.Env):
    """It sways by `wind`, by `load`, by the action, and by up to 1 more by chance."""

    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (1,), np.float64)
    action_space = gymnasium.spaces.Discrete(2)

    def __init__(self, wind, load):
        self.sway = wind + load

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return np.zeros(1), {}

    def step(self, action):
        return np.array([self.sway + 2 * action + self.np_random.random()]), 0.0, True, False, {}


def mast(wind=2.0, load=1.0):
    return gymnasium.wrappers.TimeLimit(Mast(wind, load), 5)


def idle(obs):
    return 0


def restless(obs):
    return 1


def simulated(cli, agent, episodes):
    options = f"--agent {__name__}:{agent} --episodes {episodes} --log {agent}.jsonl"
    assert cli(f"simulate {WORLD} {VARY} {options}").status == 1
    return f"{agent}.jsonl"


def shown(phone, cli, command):
    """A command's page at a phone's width, and its JSON."""
    record = cli(f"{command} --json --html page.html").json
    return phone(Path("page.html")), record


def held(*tallies):
    return f"{sum(t['kept'] for t in tallies)} of {sum(t['kept'] + t['broken'] for t in tallies)}"


@in_both_browsers
def test_groups_have_a_rate_against_each_condition_and_a_heat_map(phone, cli):
    page, record = shown(phone, cli, f"audit {simulated(cli, 'idle', 100)} --by load --by wind")
    groups = sorted(
        record["groups"], key=lambda group: (group["key"]["wind"], group["key"]["load"])
    )
    tallies = [group["summary"]["still"] for group in groups]
    assert texts(page, ".heat td b + small") == [held(tally) for tally in tallies]
    assert texts(page, ".heat thead tr + tr th") == ["wind", "1", "2"]
    by_wind = [held(*tallies[n : n + 2]) for n in range(0, 10, 2)]
    assert texts(page, ".rates td.left + td") == [
        held(*tallies[::2]),
        held(*tallies[1::2]),
        *by_wind,
    ]
    page, record = shown(phone, cli, "audit idle.jsonl --by load")
    bars = page.eval_on_selector_all(
        ".rates .gauge i", "all => all.map(({style}) => [style.left, style.right].map(parseFloat))"
    )
    for (left, right), group in zip(bars, record["groups"], strict=True):
        interval = group["summary"]["still"]["interval"]
        assert [left / 100, 1 - right / 100] == pytest.approx(interval, abs=1e-4)


@pytest.mark.parametrize("rule", ["G(obs[0] < limit)", "F(obs[0] > limit)"])
def test_the_rate_against_a_limit_is_what_an_audit_gives_there(phone, cli, rule):
    command = f"audit {simulated(cli, 'idle', 30)} --rule 'r: {rule}'"
    page, record = shown(phone, cli, f"{command} --tightest limit --require 0.5")
    found = record["summary"]["r"]["tightest"]
    assert page.inner_text("#answers").startswith(
        f"r holds on every trace if limit is {found['holds']}"
    )
    x, y = axis(page, "#limits", "x"), axis(page, "#limits", "y")
    marked = [x(left) for left, _ in places(page, "#limits .note")]
    assert marked == pytest.approx([found["value"], found["passing_value"]], abs=0.01)
    line = corners(page, "#limits .line")[1:]
    for (left, height), (right, _) in list(zip(line[::2], line[1::2], strict=True))[::10]:
        there = cli(f"{command} --define 'limit = {x((left + right) / 2)}' --json").json
        assert y(height) == pytest.approx(100 * there["summary"]["r"]["rate"], abs=0.01)


def counted_in_region(page, chart):
    """The episodes and the failures that are drawn inside the box, and those outside."""
    xs, ys = zip(*corners(page, f"{chart} .region"), strict=True)
    counts = []
    for selector in ("i", "i.fails"):
        points = places(page, f"{chart} {selector}")
        inside = sum(min(xs) <= x <= max(xs) and min(ys) <= y <= max(ys) for x, y in points)
        counts.append((inside, len(points) - inside))
    return list(zip(*counts, strict=True))


def test_a_region_is_drawn_round_the_episodes_that_it_counts(phone, cli):
    page, record = shown(phone, cli, f"diagnose {simulated(cli, 'idle', 100)}")
    rule = record["rules"]["still"]
    inside, outside = (tuple(rule[side].values()) for side in ("inside", "outside"))
    assert counted_in_region(page, ".scatter") == [inside, outside]
    assert f"fails in {inside[1]} of {inside[0]} episodes" in page.inner_text(".answer")
    edge = axis(page, ".scatter", "x")(corners(page, ".region")[0][0])
    assert edge == pytest.approx(rule["where"][0]["value"], abs=0.01)
    explained = run(cli, page.inner_text("[data-rule] .command") + " --json").json
    assert explained["rules"]["still"]["outcome"] == "broken"


def test_a_region_of_three_features_has_a_chart_for_each_pair(show):
    random, traces = np.random.default_rng(0), []
    for n in range(600):
        wind, load, map_ = random.random(), int(random.integers(3)), [NASTY, "b"][n % 2]
        conditions = {"wind": wind, NASTY: load, "map": map_}
        fails = wind > 0.4 and load > 0 and map_ == NASTY
        traces.append(Trace([["crash"] * fails, []], conditions=conditions))
    found = diagnose({NASTY: "G !crash"}, traces)
    page = show(found)
    assert len(found[NASTY].where) == 3
    for n in (1, 2, 3):
        assert counted_in_region(page, f".scatter:nth-child({n})")[0] == found[NASTY].inside
    assert page.inner_text(".answer").startswith(NASTY)


@in_both_browsers
def test_a_lost_pair_opens_both_sides_each_beside_the_other(phone, cli):
    old, new = simulated(cli, "idle", 20), simulated(cli, "restless", 20)
    page, record = shown(phone, cli, f"compare {old} {new}")
    rule = record["rules"]["still"]
    assert page.inner_text(".changed") == f"{rule['lost']} lost, {rule['gained']} gained"
    assert texts(page, "#pairs .verdict") == ["lost"] * rule["lost"] != []
    page.eval_on_selector("#pairs [data-side=baseline] a", "link => link.focus()")
    page.keyboard.press("Enter")
    settle(page)
    assert texts(page, "#rows .outcome") == ["kept", "broken at step 1"]
    before = float(page.inner_text(".signal .value"))
    assert float(page.inner_text(".use.twin").split()[1]) == pytest.approx(before + 2, abs=1e-3)
    page.click("#swap")
    assert page.inner_text("#answer") == "It breaks here, at step 1."
    assert page.inner_text(".use.twin") == f"baseline: {before}"
    assert fits(page)


def test_each_training_run_is_a_point(phone, cli):
    for folder, counts in (("old", (9, 10, 8, 9)), ("new", (5, 2, 6, 4))):
        Path(folder).mkdir()
        for seed, count in enumerate(counts):
            rows = [f"{n},{int(n < count)}\n" for n in range(10 + 10 * (seed == 0))]
            Path(folder, f"seed{seed}.csv").write_text("".join(["episode,ok\n", *rows]))
    page, record = shown(phone, cli, "compare old new --runs --rule 'G ok'")
    runs = record["rules"]["1"]["runs"]
    rates = [[100 * run["rate"] for run in runs[side]] for side in ("baseline", "candidate")]
    points = places(page, ".runs .run")
    assert [[x for x, y in points if (y > 50) == is_top] for is_top in (True, False)] == rates
    means = [float(text.rstrip("%")) for text in texts(page, "[data-side] > b")]
    assert means == pytest.approx(np.mean(rates, axis=1), abs=0.06)


def test_a_search_shows_the_least_margin_so_far_and_opens_each_episode(phone, cli):
    rules = "--rule 'rare: G(obs[0] < 12.3)' --rule 'never: G(obs[0] < 20)'"
    page, record = shown(
        phone, cli, f"search {WORLD} {rules} {VARY} --agent {__name__}:idle --budget 80"
    )
    rare, never = record["rules"]["rare"], record["rules"]["never"]
    for name, end in (("rare", rare["after"]), ("never", record["episodes"])):
        x, y = (axis(page, f"[data-rule={name}]", direction) for direction in "xy")
        line = [(x(left), y(up)) for left, up in corners(page, f"[data-rule={name}] .line")]
        assert line == sorted(line, key=lambda point: (point[0], -point[1]))
        assert line[-1][0] == pytest.approx(end, abs=0.02)
    assert line[-1][1] == pytest.approx(never["margin"], abs=0.01)
    page.click("[data-rule=rare] a")
    assert address(page) == {"trace": rare["trace"], "rule": "rare", "step": str(rare["step"])}
    assert page.inner_text("#why") == f"Why: {rare['why']}".replace("`", "")


def test_the_new_results_show_themselves_in_a_notebook_and_users_text_stays_text(show, tmp_path):
    rules, define = {NASTY: "G(x < cap)"}, {"cap": "20"}
    traces = [Trace([{"x": n + 0.5}], conditions={NASTY: NASTY, "n": n}) for n in range(60)]
    results = {
        ".heat": audit(rules, traces, define=define, by=[NASTY, "n"], tightest="cap"),
        ".scatter": diagnose(rules, traces, define=define),
        ".search": search(mast, idle, rules={NASTY: "G(obs[0] < 9)"}, vary={"wind": (0, 10)}),
    }
    for number, (part, result) in enumerate(results.items()):
        (path := tmp_path / f"cell{number}.html").write_text(result._repr_html_(), encoding="utf-8")
        frame = show(path).frame_locator("iframe")
        assert NASTY in frame.locator(f"section:has({part})").inner_text()
        frame.locator("#summary a").first.click()
        assert frame.locator("#node").inner_text() == NASTY


class Slide(gymnasium.Env):
    """It slides down by a random amount. Action 1 lifts it, but only while it is above 4."""

    metadata = {"render_modes": ["rgb_array"], "render_fps": 4}  # noqa: RUF012
    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (1,), np.float64)
    action_space = gymnasium.spaces.Discrete(2)

    def __init__(self, render_mode=None):
        self.render_mode = render_mode

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.height = 10.0
        return np.array([self.height]), {}

    def step(self, action):
        self.height += 1 if action and self.height > 4 else -self.np_random.uniform(0.5, 1.5)
        return np.array([self.height]), 0.0, bool(self.height < 0), False, {}

    def render(self):
        return np.full((8, 8, 3), 20 + 10 * self.height, np.uint8)


def slide(render_mode=None):
    return gymnasium.wrappers.TimeLimit(Slide(render_mode), 11)


SLIDE = f"--env {__name__}:slide --agent {__name__}:idle"
SLIDE_RULES = {"up": "G(obs[0] > 0)", "idle": "G(action == 1 -> obs[0] < 0)"}


def slid(cli):
    rules = " ".join(f"--rule '{name}: {rule}'" for name, rule in SLIDE_RULES.items())
    record = cli(f"simulate Slide-v0 {SLIDE} {rules} --episodes 4 --log run.jsonl --json").json
    return next(t["name"] for t in record["traces"] if not t["rules"]["up"]["holds"])


@in_both_browsers
def test_what_if_shows_the_chance_and_the_rescued_episode_beside_the_failed_one(phone, cli, need):
    need("PIL")
    page, record = shown(phone, cli, f"what-if run.jsonl --trace {slid(cli)} {SLIDE} --samples 10")
    rescue, chance = record["rescue"], record["chance"]
    assert f"{rescue['kept']} times of {rescue['samples']}" in page.inner_text("#answers")
    assert drawn(page, ".rescue")[0][0] == rescue["step"]
    assert texts(page, "#chance td:nth-child(2)") == [f"{p['kept']} of 10" for p in chance]
    for found in chance[::3]:
        go_to(page, found["step"])
        assert page.inner_text(".chance .value") == f"{found['kept']} of {found['samples']}"
        dot = page.get_attribute(f".chance [data-step='{found['step']}']", "cx")
        assert dot == page.get_attribute(".signal:not(.chance) .reading", "cx")
    go_to(page, record["step"])
    heights = page.inner_text("[data-signal] .value"), page.inner_text(".use.twin").split()[1]
    assert float(heights[0]) < 0 < float(heights[1])
    for frame, height in zip(("#frame", "#twin-replay img"), heights, strict=True):
        assert shade(page, frame) == pytest.approx(20 + 10 * float(height), abs=4)
    # The rule that only the rescue sets off, and breaks, is not folded away.
    assert texts(page, ".twin .outcome") == ["kept", f"broken at step {rescue['step'] + 1}"]
    page.click("#swap")
    page.reload()
    assert page.inner_text("[data-signal='obs[0]'] .value") == heights[1]


def test_what_if_shows_itself_in_a_notebook_and_says_if_there_are_no_frames(show, cli, monkeypatch):
    monkeypatch.setattr(Slide, "render", lambda self: None)
    name = slid(cli)
    trace = next(trace for trace in read_traces("run.jsonl") if trace.name == name)
    result = what_if(trace, idle, rules={NASTY: "G(obs[0] > 0)"}, env=slide, samples=10)
    Path("cell.html").write_text(result._repr_html_(), encoding="utf-8")
    frame = show(Path("cell.html")).frame_locator("iframe")
    assert "There are no frames" in frame.locator("#tried").inner_text()
    frame.locator("#swap").click()
    assert frame.locator(".chance .quantity").inner_text() == f"chance of {NASTY}"
    assert frame.locator(".rule .outcome").inner_text() == "kept"
