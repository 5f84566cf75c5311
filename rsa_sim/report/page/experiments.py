"""What the pages of `diagnose` and `search` show."""

from rsa_sim.errors import counted
from rsa_sim.questions.diagnose.result import Diagnosis, evidence_of
from rsa_sim.questions.search.result import Search, details_of, headline
from rsa_sim.report import diagnosis, search
from rsa_sim.report.page.commands import Commands
from rsa_sim.report.page.contents import Values, with_episodes, with_timelines
from rsa_sim.report.page.drawing import Chart, count_axis, number_axis
from rsa_sim.report.page.episodes import Episodes
from rsa_sim.report.page.regions import region_charts
from rsa_sim.report.page.view import MOST_RULES
from rsa_sim.report.wording import margin

_MOST_REGIONS = 16


def diagnosis_page(result: Diagnosis, parts: int) -> Values:
    evidence = evidence_of(result)
    rules = diagnosis.in_report_order(result)[:MOST_RULES]
    regions = {name: found.where for name, found in rules if found.where}
    examples = {name: points.failures_inside() for name, points in evidence.points.items()}
    tallies = [evidence.summary[name] for name, found in rules if found.failures]
    verdict = f"a region is confirmed for {len(regions)} of {counted(len(tallies), 'failing rule')}"
    if not regions:
        verdict = "no region is confirmed" if tallies else "no rule fails"
    if not tallies and any(found.undecided for found in result.values()):
        verdict = "no failure shows, but a rule is undecided"
    return with_episodes(evidence.summary, tallies, parts, Episodes({"": Commands()})) | {
        "template": "diagnosis.html",
        "title": "Where rules fail",
        "verdict": verdict,
        "mark": "broken" if regions else "unclear",
        "warnings": result.warnings,
        "rule_count": len(rules),
        "left_out": len(result) - len(rules),
        "rules": [(name, found, diagnosis.sentence(name, found)) for name, found in rules],
        "remarks": {name: diagnosis.remarks(found) for name, found in rules},
        "examples": examples,
        "charts": {
            name: region_charts(bounds, evidence.points[name])
            for name, bounds in list(regions.items())[: max(1, _MOST_REGIONS // parts)]
        },
        "notes": diagnosis.notes(result),
    }


def search_page(result: Search, parts: int) -> Values:
    details, episodes = details_of(result), Episodes({"": Commands()})
    names = sorted(result, key=lambda name: not result[name].found)[:MOST_RULES]
    positions: dict[str | None, int] = {}  # Several rules may fail in one episode.
    rules = []
    for name in names:
        course = details.courses[name]
        position = positions.setdefault(course.result.trace.name, len(positions))
        episodes.add(position, course.result)
        rules.append(
            {"name": name, "found": result[name], "position": position, "replay": course.replay}
            | {"sentence": search.sentence(result, name), "chart": _least_margins(result, name)}
            | {"conditions": search.conditions_text(result, name)}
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


def _least_margins(result: Search, name: str) -> Chart | None:
    if not (least := details_of(result).courses[name].least):
        return None
    counts, margins = zip(*least, strict=True)
    end, x = result[name].after or result.episodes, count_axis(result.episodes, "episodes")
    chart = Chart("search", "", "The least margin so far", x, number_axis([0, *margins], "", 0.1))
    chart.horizontal(0)
    chart.line(sorted([*counts, *counts[1:], end]), [m for m in margins for _ in range(2)])
    chart.description = f"the least margin is {margin(margins[-1])} after {counted(end, 'episode')}"
    chart.point(end, margins[-1], "fails" if result[name].found else "run", chart.description)
    return chart
