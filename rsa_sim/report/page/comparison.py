"""What the page of `compare` shows."""

from collections.abc import Sequence

from rsa_sim.errors import shorten
from rsa_sim.questions.audit.examples import Example
from rsa_sim.questions.audit.result import Summary, totals_of
from rsa_sim.questions.audit.rule_tally import details_of
from rsa_sim.questions.compare.result import (
    SIDES,
    Change,
    Comparison,
    Pair,
    Sides,
    compared_rates,
    sides_of,
    worse_first,
)
from rsa_sim.report import wording
from rsa_sim.report.page.commands import Commands
from rsa_sim.report.page.contents import Values, with_episodes
from rsa_sim.report.page.drawing import RATES, Chart, Link, named_axis, scatter
from rsa_sim.report.page.episodes import Episodes
from rsa_sim.report.page.timeline.view import MOST_RULES, in_turns

_MOST_PAIRS = 100


def comparison_page(comparison: Comparison, parts: int) -> Values:
    sides = sides_of(comparison)
    changes = worse_first(comparison)
    changes.sort(key=lambda change: change.verdict == "unclear" and change.candidate.holds)
    del changes[MOST_RULES:]
    rules = next(iter(totals_of(sides.baseline).rule_sets), None)
    commands = {"": Commands("", rules), "baseline": Commands("baseline")}
    for side, runs in zip(SIDES, next(iter(sides.runs.values()), ()), strict=False):
        for number, run in enumerate(runs):
            commands[_run_side(side, number)] = Commands(baseline_rules=rules, file=run.name)
    episodes = Episodes(commands)
    examples = {
        change.candidate.name: _example(episodes, sides, change)
        for change in changes
        if change.verdict == "worse"
    }
    names = [change.candidate.name for change in changes]
    queues = (
        [(name, way, pair) for pair in found]
        for name in names
        for way, found in zip(("lost", "gained"), sides.changed.get(name, ()), strict=False)
    )
    pairs = list(in_turns(queues))[: _MOST_PAIRS // min(parts, 4)]
    for _, _, pair in pairs:
        _add_pair(episodes, pair)
    charted = [name for name in names[: MOST_RULES // parts] if name in sides.runs]
    charts = {name: _runs_chart(episodes, sides, comparison[name]) for name in charted}
    warnings = [f"baseline: {text}" for text in totals_of(sides.baseline).report_warnings()]
    warnings += [f"candidate: {text}" for text in totals_of(sides.candidate).report_warnings()]
    return with_episodes(sides.candidate, [c.candidate for c in changes], parts, episodes) | {
        "template": "comparison.html",
        "title": "Rule comparison",
        "verdict": wording.verdict(comparison),
        "mark": changes[0].verdict,
        "warnings": [*sides.warnings, *warnings],
        "changes": changes,
        "sizes": wording.sizes(comparison),
        "length_remark": wording.length_remark(comparison),
        "means": wording.mean_rows(comparison),
        "examples": examples,
        "pairs": sorted(pairs, key=lambda row: (row[1] != "lost", names.index(row[0]))),
        "runs": charts,
    }


def _example(episodes: Episodes, sides: Sides, change: Change) -> Values | None:
    """For a rule that got worse: a lost pair, or else a failure of the candidate's worst run."""
    name = change.candidate.name
    found: Values = {"side": "", "run": None, "baseline": None, "why": None}
    found["rule"] = details_of(change.candidate).rule.name
    if change.lost:
        lost = sides.changed[name][0]
        pair = min(lost, key=lambda p: (not p.candidate.trace, not p.baseline.trace))
        _add_pair(episodes, pair)
        found["baseline"] = pair.baseline.position
        position = pair.candidate.position
        trace = pair.candidate.trace
    else:
        tally = change.candidate
        if sides.runs:
            runs = sides.runs[name][1]
            worst = min(range(len(runs)), key=lambda number: runs[number].rate or 0)
            tally = sides.run_summaries[1][worst][name]
            found |= {"side": _run_side("candidate", worst), "run": runs[worst].name}
        failures = details_of(tally).failures.all()
        if not failures:
            return None
        position, trace = failures[-1]
    if trace:
        found["why"] = str(episodes.add(position, trace, found["side"])[found["rule"]].why())
    return found | {"position": position}


def _add_pair(episodes: Episodes, pair: Pair) -> None:
    for side, episode in (("", pair.candidate), ("baseline", pair.baseline)):
        episodes.offer(episode.position, episode.name or str(episode.position), None, side)
        if episode.trace:
            episodes.add(episode.position, episode.trace, side)
    episodes.pair(pair.baseline.position, pair.candidate.position)


def _run_side(side: str, number: int) -> str:
    """Each run is a side of its own, as the runs' episodes may have the same names."""
    return f"{side} run {number + 1}"


def _runs_chart(episodes: Episodes, sides: Sides, change: Change) -> Chart:
    name = change.candidate.name
    caption = "A point for each run, which opens an episode, and a line at each side's mean"
    chart = Chart("runs", "", caption, RATES, named_axis(SIDES[::-1]))
    for index, mean in enumerate(compared_rates(change)):
        lane = 1 - index
        chart.line([mean, mean], [lane - 0.45, lane + 0.45])
        for number, run in enumerate(sides.runs[name][index]):
            side = _run_side(SIDES[index], number)
            link = None
            for position, trace in _telling(sides.run_summaries[index][number], name):
                note = f"This is an episode of the {SIDES[index]}'s {shorten(run.name, 200)}."
                episodes.offer(position, str(trace.name), trace, side, note)
                link = Link(position, details_of(change.candidate).rule.name, side)
            text = f"{shorten(run.name, 200)}: {wording.percent(run.rate)}"
            chart.point(run.rate or 0, lane + scatter(number, 0.6), "run", text, link)
    return chart


def _telling(run: Summary, name: str) -> Sequence[Example]:
    """The rule's last failure, or else its least margin, or else the first trace, if any."""
    details = details_of(run[name])
    return [*details.failures.all()[-1:], *details.worst, *enumerate(totals_of(run).first)][:1]
