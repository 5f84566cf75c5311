"""What the pages of `diagnose` and `search` show."""

from math import inf

from rsa_sim.engine.judge.findings import findings_of
from rsa_sim.errors import counted
from rsa_sim.questions.audit.rule_tally import details_of as tally_details
from rsa_sim.questions.diagnose.result import Diagnosis, Points, RuleDiagnosis, evidence_of
from rsa_sim.questions.search.result import Search, details_of, headline
from rsa_sim.report import diagnosis, search
from rsa_sim.report.page.contents import Values, with_episodes, with_timelines
from rsa_sim.report.page.drawing import Chart, Link, Tick, count_axis, number_axis
from rsa_sim.report.page.episodes import Episodes, nearest_miss
from rsa_sim.report.page.regions import region_charts
from rsa_sim.report.page.timeline.view import MOST_RULES, in_turns
from rsa_sim.report.wording import margin

_MOST_REGIONS = 16


def diagnosis_page(result: Diagnosis, parts: int) -> Values:
    evidence = evidence_of(result)
    rules = diagnosis.in_report_order(result)[:MOST_RULES]
    regions = {name: found.where for name, found in rules if found.where}
    own_names = {name: tally_details(evidence.summary[name]).rule.name for name in regions}
    charted = list(regions)[: max(1, _MOST_REGIONS // parts)]
    episodes = Episodes()
    examples = {name: evidence.points[name].examples() for name in regions}
    for position, trace_name in in_turns(found.items() for found in examples.values()):
        episodes.offer(position, trace_name, None)
        if position in evidence.failures:
            episodes.add(position, evidence.failures[position])
    for position, trace_name in in_turns(_inside_first(evidence.points[n]) for n in charted):
        episodes.offer(position, trace_name, evidence.failures.get(position))
    tallies = [evidence.summary[name] for name, found in rules if found.failures]
    verdict = f"a region is confirmed for {len(regions)} of {counted(len(tallies), 'failing rule')}"
    if not regions:
        verdict = "no region is confirmed" if tallies else "no rule fails"
    is_undecided = not tallies and any(found.undecided for found in result.values())
    if is_undecided:
        verdict = "no failure shows, but a rule is undecided"
    if not any(found.traces for found in result.values()):
        verdict = "no verdict, as no episode counts"
    return with_episodes(evidence.summary, tallies, parts, episodes) | {
        "template": "diagnosis.html",
        "title": "Where rules fail",
        "verdict": verdict,
        "mark": "broken" if regions else "undecided" if is_undecided else "unclear",
        "warnings": result.warnings,
        "rule_count": len(rules),
        "left_out": len(result) - len(rules),
        "rules": [(name, found, diagnosis.sentence(name, found)) for name, found in rules],
        "rule_remarks": {name: diagnosis.remarks(found) for name, found in rules},
        "examples": examples,
        "own_names": own_names,
        "charts": {n: region_charts(own_names[n], regions[n], evidence.points[n]) for n in charted},
        "thinned": {name: _thinning(result[name], evidence.points[name]) for name in charted},
        "notes": diagnosis.notes(result),
    }


def _inside_first(points: Points) -> list[tuple[int, str]]:
    order = sorted(range(len(points.names)), key=lambda n: not points.inside[n])
    return [(points.positions[n], points.names[n]) for n in order]


def _thinning(found: RuleDiagnosis, points: Points) -> str:
    """A sentence if the charts do not have all the episodes that tested the region."""
    shares = list(filter(None, [found.inside, found.outside]))
    tested = sum(share.traces for share in shares)
    if len(points.names) == tested:
        return ""
    failures = sum(share.failures for share in shares)
    crosses = sum(points.failed)
    return (
        f"Only a sample is drawn: {crosses:,} of the {counted(failures, 'failure')}, and "
        f"{len(points.names) - crosses:,} of the {tested - failures:,} others."
    )


def search_page(result: Search, parts: int) -> Values:
    details = details_of(result)
    episodes = Episodes()
    names = sorted(result, key=lambda name: not result[name].found)[:MOST_RULES]
    positions: dict[str | None, int] = {}  # Several rules may fail in one episode.
    rules = []
    for name in names:
        course = details.courses[name]
        position = positions.setdefault(course.result.trace.name, len(positions))
        found = result[name]
        is_near = not found.found and bool(course.least)
        episodes.add(position, course.result, note=nearest_miss(name) if is_near else "")
        rules.append(
            {
                "name": name,
                "found": found,
                "position": position,
                "replay": course.replay,
                "sentence": search.sentence(result, name),
                "meaning": findings_of(course.result).rules.sentence(name),
                "chart": _least_margins(result, name, position),
                "conditions": search.conditions_text(result, name),
            }
        )
    return with_timelines(episodes, parts) | {
        "template": "search.html",
        "title": details.title,
        "verdict": headline(result),
        "mark": "broken" if any(result.values()) else "undecided" if result else "unclear",
        "warnings": result.warnings,
        "rule_count": len(rules),
        "left_out": len(result) - len(rules),
        "rules": rules,
        "notes": search.notes(result),
    }


def _least_margins(result: Search, name: str, position: int) -> Chart | None:
    """The last point opens the episode at `position`."""
    least = details_of(result).courses[name].least
    if not least:
        return None
    counts, margins = zip(*least, strict=True)
    finite = [0, *(value for value in margins if value > -inf)]
    # Minus infinity is drawn below every number, on a tick of its own.
    bottom = min(finite) - ((max(finite) - min(finite)) / 3 or 1)
    heights = [max(value, bottom) for value in margins]
    y = number_axis([0, *heights], "", 0.1)
    if margins[-1] == -inf:
        y.ticks[:] = [tick for tick in y.ticks if tick.place >= y.place(min(finite))]
        y.ticks.append(Tick(y.place(bottom), "-∞"))
    x = count_axis(result.episodes, "episodes")
    end = result[name].after or result.episodes
    chart = Chart("search", "", "The least margin so far", x, y)
    chart.horizontal(0)
    chart.line(sorted([*counts, *counts[1:], end]), [h for h in heights for _ in range(2)])
    chart.description = f"the least margin is {margin(margins[-1])} after {counted(end, 'episode')}"
    look = "fails" if result[name].found else "run"
    chart.point(end, heights[-1], look, chart.description, Link(position, name))
    return chart
