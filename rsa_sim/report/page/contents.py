"""The pages of a trace and of a summary: the name of a template, and the values that it reads.

`parts` divides every budget, for a page that must be smaller than usual.
"""

from typing import Any

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.judge.findings import findings_of
from rsa_sim.engine.status import CERTAIN_OUTCOMES
from rsa_sim.errors import shorten
from rsa_sim.questions.audit.question import audit_one
from rsa_sim.questions.audit.result import Summary, totals_of
from rsa_sim.questions.audit.rule_tally import Tally, against_requirement, details_of, failed_count
from rsa_sim.report import wording
from rsa_sim.report.page.again import change_rows
from rsa_sim.report.page.charts import Curves, rate_against_limit
from rsa_sim.report.page.commands import Commands, command_line
from rsa_sim.report.page.episodes import Episodes, fitted, script_json
from rsa_sim.report.page.frames import fitting
from rsa_sim.report.page.groups import Groups
from rsa_sim.report.page.timeline.view import MOST_RULES, Budget

Values = dict[str, Any]

# Of the page's 10 MB, this much is for timelines and frames. Tables and charts take the rest.
DATA_BYTES = 9_000_000
_DATA_BYTES_IF_MANY = 6_000_000
ONE_TRACE = Budget(cells=20_000, track_bytes=2_000_000, spans=3000)
_MANY_TRACES = Budget(cells=40_000, track_bytes=3_000_000, spans=10_000)
_MOST_ROWS = 600
_MOST_GROUPS = 3000
_FEWEST_FOR_CURVES = 20
_LONG_LOG = 200
_COUNTS = (*CERTAIN_OUTCOMES, "timed_out", "unsure", "interrupted", "lapses")


def trace_page(
    result: Assessment,
    parts: int,
    *,
    summary: Summary | None = None,
    step: int | None = None,
    urls: dict[int, str] | None = None,
) -> Values:
    """`summary` is the audit that had only this trace."""
    is_audit = summary is not None
    if summary is None:
        summary = audit_one(result.trace, findings_of(result).rules)
    if is_audit or any(details_of(tally).causes for tally in summary.values()):
        verdict = wording.trace_verdict(result, summary)
    else:
        verdict = wording.verdict(result)
    data = timeline(result, parts, DATA_BYTES // parts, urls, step)
    return _findings(summary) | {
        "template": "trace.html",
        "title": result.trace.name or "Rule audit",
        "verdict": verdict,
        "mark": _trace_mark(summary, is_enough=summary.passes or not is_audit),
        "answers": _answers(list(summary.values())),
        "views": {shorten(result.trace.name or "", 200): data},
    }


def timeline(
    result: Assessment,
    parts: int,
    room: int,
    urls: dict[int, str] | None,
    step: int | None,
    **more: Any,
) -> str:
    """One trace's JSON, with the frames that fit in `room` bytes."""
    for_view = room // 2 if urls else room
    view, data = fitted(result, ONE_TRACE.split(parts), for_view, Commands(), step, **more)
    return script_json(view.data | {"frames": fitting(urls, room - len(data))}) if urls else data


def summary_page(summary: Summary, parts: int) -> Values:
    if (only := totals_of(summary).only()) is not None:
        return trace_page(only, parts, summary=summary)
    tallies = sorted(summary.values(), key=_urgency)[:MOST_RULES]
    is_again = totals_of(summary).is_again
    grouped = [tally for tally in tallies if details_of(tally).groups and not is_again]
    ranks = wording.best_and_worst(summary)[:MOST_RULES]
    ranking = [f"{wording.rule_name(name)} {sentence}" for name, sentence in ranks]
    room = max(1, _MOST_GROUPS // parts // max(1, len(summary.groups)))
    episodes = Episodes()
    changes = change_rows(tallies, episodes, _MOST_ROWS // parts) if is_again else []
    groups = [Groups(summary, tally) for tally in grouped[:room]]
    for found in groups:
        found.add_worst(episodes)
    for tally in tallies:  # Every rule gets an episode before any group gets a second.
        episodes.add_rows([tally], 1)
    for found in groups:
        found.add_others(episodes)
    shared = _findings(summary) | with_episodes(summary, tallies, parts, episodes)
    has_curves = summary.traces >= _FEWEST_FOR_CURVES and not is_again
    return shared | {
        "template": "summary.html",
        "title": "Rule audit",
        "verdict": wording.verdict(summary),
        "mark": mark(*summary.values()),
        "answers": _answers(tallies) + ranking,
        "changes": changes,
        "fields": [field for field in _COUNTS if any(getattr(t, field) for t in tallies)],
        "curves": Curves(summary, tallies) if has_curves else None,
        "limits": list(filter(None, map(rate_against_limit, tallies))),
        "groups": groups,
        "length_notes": wording.unequal_groups(summary),
        "ungrouped": len(grouped[room:]),
        "is_long": summary.traces >= _LONG_LOG and _is_one_source(summary),
    }


def with_episodes(summary: Summary, tallies: list[Tally], parts: int, episodes: Episodes) -> Values:
    """For a page with a table of failing episodes."""
    episodes.add_rows(tallies, _MOST_ROWS // min(parts, 4))
    first = [episodes.add(*example).trace for example in enumerate(totals_of(summary).first)]
    # As the commands number them. Where the traces differ in their rules, the first set wins.
    rule_sets = list(reversed(totals_of(summary).rule_sets))
    orders = [list(summary), *(rules.names for rules in rule_sets)]
    return with_timelines(episodes, parts) | {
        "summary": summary,
        "tallies": tallies,
        "first": first,
        "rule_count": len(tallies),
        "numbers": {name: n for names in orders for n, name in enumerate(names, 1)},
        "texts": {name: rules.sentence(name) for rules in rule_sets for name in rules.names},
    }


def with_timelines(episodes: Episodes, parts: int) -> Values:
    views = episodes.views(_MANY_TRACES.split(parts), _DATA_BYTES_IF_MANY // parts)
    return {
        "episodes": episodes,
        "drawn": set(views),
        "views": {episodes.keys[place]: data for place, data in views.items()},
    }


def mark(*tallies: Tally) -> str:
    """The worst standing of some rules. They are untriggered only if all of them are."""
    standings = set(map(against_requirement, tallies))
    if standings != {"passes"}:
        return "broken" if "short" in standings else "undecided"
    return "kept" if any(tally.kept for tally in tallies) else "untriggered"


def _trace_mark(summary: Summary, is_enough: bool) -> str:
    """The mark of one trace follows its own verdicts, which settle no required rate."""
    if any(map(failed_count, summary.values())):
        return "broken"
    if not (summary.holds and is_enough):
        return "undecided"
    return "kept" if any(tally.kept for tally in summary.values()) else "untriggered"


def _is_one_source(summary: Summary) -> bool:
    """`--last` takes the end of each source, and a tally knows only the end of all together."""
    line = command_line.get()
    return len(line.sources[""] if line else totals_of(summary).files) <= 1


def _urgency(tally: Tally) -> tuple[int, bool]:
    return ("broken", "undecided", "kept", "untriggered").index(mark(tally)), tally.holds


def _answers(tallies: list[Tally]) -> list[str]:
    """The causes of withheld passes, and the tightest values."""
    causes = [f"{shorten(subject, 100)} {rest}" for subject, rest in wording.undecided(tallies)]
    found = [f"{wording.rule_name(t.name)} {wording.tightest(t)}." for t in tallies if t.tightest]
    return causes + found


def _findings(summary: Summary) -> Values:
    return {
        "rule_count": len(summary),
        "warnings": totals_of(summary).report_warnings(),
        "remarks": wording.remarks(summary),
    }
