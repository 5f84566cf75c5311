"""Writing the HTML report: one self-contained page for a trace, a summary or a comparison."""

from collections.abc import Callable, Iterable
from functools import cache, partial
from html import escape
from pathlib import Path
from typing import Any

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.judge.findings import findings_of
from rsa_sim.engine.tally.auditing import summarise
from rsa_sim.engine.tally.comparison import Comparison, sides_of, worse_first
from rsa_sim.engine.tally.summary import Summary, totals_of
from rsa_sim.engine.tally.tally import Tally, against_requirement, details_of
from rsa_sim.errors import RsaError, brief, counted, shorten
from rsa_sim.files.output import write_whole
from rsa_sim.files.text import PathLike, as_path
from rsa_sim.logic.printer import abridged
from rsa_sim.report import wording
from rsa_sim.report.page.charts import Curves
from rsa_sim.report.page.commands import Commands, command_line
from rsa_sim.report.page.episodes import Episodes, fitted, script_json
from rsa_sim.report.page.frames import Frame, fitting, pictures
from rsa_sim.report.page.view import MOST_RULES, Budget

Result = Assessment | Summary | Comparison

_FOLDER = Path(__file__).with_name("page")
_MOST_BYTES = 10_000_000
# Of those, this much is for timelines and frames. Tables and curves take the rest.
_DATA_BYTES, _DATA_BYTES_IF_MANY = 9_000_000, 6_000_000
_ONE_TRACE = Budget(cells=20_000, track_bytes=2_000_000, spans=3000)
_MANY_TRACES = Budget(cells=40_000, track_bytes=3_000_000, spans=10_000)
_MOST_ROWS = 600
_SHARE_IN_NOTEBOOK = 5
_LONG_LOG = 200
_COUNTS = ("kept", "untriggered", "broken", "unfinished", "timed_out", "interrupted", "lapses")


def write_html(result: Result, path: PathLike, *, title: str | None = None) -> None:
    """Write the report on a result: one file of under 10 MB that opens offline.

    Args:
        result: What `assess`, `audit` or `compare` gave.
        path: The file to write. It is replaced whole or not at all.
        title: The page's heading, in place of the trace's name.
    """
    if not isinstance(result, Result):
        raise RsaError(
            f"write_html takes the result of assess(), audit() or compare(), not {brief(result)}"
        )
    write_whole(as_path(path), _within_limit(partial(_page, result, title)))


def write_page(
    result: Assessment,
    path: PathLike,
    *,
    title: str | None = None,
    step: int | None = None,
    frames: Iterable[Frame] | None = None,
) -> None:
    """Write one trace's report, to open at `step`, with `frames` (one per step) beside it."""
    urls = None
    if frames is not None:
        anchors = fitted(result, _ONE_TRACE, _DATA_BYTES // 2, Commands(), step)[0].anchors
        urls = pictures(frames, result.trace.steps, anchors)
    page = partial(_trace_page, result, _summary_of(result), title, step=step, urls=urls)
    write_whole(as_path(path), _within_limit(page))


def notebook_frame(result: Result) -> str:
    share = 1 if isinstance(result, Assessment) else _SHARE_IN_NOTEBOOK
    page = escape(_within_limit(lambda parts: _page(result, None, share * parts)).decode())
    return (
        '<div><iframe title="Rule report" sandbox="allow-scripts" '
        f'style="width:100%;height:640px;border:0" srcdoc="{page}"></iframe></div>'
    )


def _within_limit(page: Callable[[int], str]) -> bytes:
    """`page` takes a number to divide its budgets by, which grows until the file fits."""
    for parts in (1, 2, 8, 64):
        if len(data := page(parts).encode(errors="backslashreplace")) < _MOST_BYTES:
            return data
    raise RsaError(f"the report would be over {_MOST_BYTES:,} bytes; take fewer rules with --only")


def _summary_of(result: Assessment) -> Summary:
    return summarise([[result.trace]], findings_of(result).rules)


def _page(result: Result, title: str | None, parts: int) -> str:
    if isinstance(result, Assessment):
        return _trace_page(result, _summary_of(result), title, parts)
    if isinstance(result, Comparison):
        return _comparison_page(result, title, parts)
    if (only := totals_of(result).only()) is not None:
        return _trace_page(only, result, title, parts, shortfall=wording.shortfall(result))
    return _summary_page(result, title, parts)


def _trace_page(
    result: Assessment,
    summary: Summary,
    title: str | None,
    parts: int,
    *,
    step: int | None = None,
    urls: dict[int, str] | None = None,
    shortfall: str = "",
) -> str:
    room = _DATA_BYTES // parts
    view, data = fitted(
        result, _ONE_TRACE.split(parts), room // (1 if urls is None else 2), Commands(), step
    )
    if urls is not None:
        data = script_json(view.data | {"frames": fitting(urls, room - len(data))})
    return _render(
        "trace.html",
        title=title or result.trace.name or "Rule audit",
        verdict=wording.verdict(result) + shortfall,
        mark=_mark(*summary.values()),
        rule_count=len(summary),
        views={view.data["name"]: data},
        **_findings(summary),
    )


def _summary_page(summary: Summary, title: str | None, parts: int) -> str:
    tallies = sorted(summary.values(), key=_urgency)[:MOST_RULES]
    return _render(
        "summary.html",
        title=title or "Rule audit",
        verdict=wording.verdict(summary),
        mark=_mark(*summary.values()),
        fields=[field for field in _COUNTS if any(getattr(tally, field) for tally in tallies)],
        curves=Curves(summary, tallies),
        is_long=summary.traces >= _LONG_LOG,
        **_episodes(summary, tallies, parts, Commands()),
        **_findings(summary),
    )


def _comparison_page(comparison: Comparison, title: str | None, parts: int) -> str:
    changes = sorted(
        worse_first(comparison),
        key=lambda change: (
            change.verdict != "worse",
            change.verdict == "unclear" and change.candidate.holds,
        ),
    )[:MOST_RULES]
    sides = {"baseline": sides_of(comparison).baseline, "candidate": sides_of(comparison).candidate}
    warnings = [f"{name}: {text}" for name, side in sides.items() for text in _warnings(side)]
    commands = Commands(baseline_rules=next(iter(totals_of(sides["baseline"]).rule_sets)))
    verdicts = {change.verdict for change in comparison.values()}
    return _render(
        "comparison.html",
        title=title or "Rule comparison",
        verdict=wording.verdict(comparison),
        mark=next(verdict for verdict in ("worse", "better", "unclear") if verdict in verdicts),
        warnings=[*sides_of(comparison).warnings, *warnings],
        remarks=[],
        changes=changes,
        baseline=sides["baseline"],
        **_episodes(sides["candidate"], [change.candidate for change in changes], parts, commands),
    )


def _episodes(
    summary: Summary, tallies: list[Tally], parts: int, commands: Commands
) -> dict[str, Any]:
    episodes = Episodes(summary, tallies, _MOST_ROWS // min(parts, 4), commands)
    views = episodes.views(_MANY_TRACES.split(parts), _DATA_BYTES_IF_MANY // parts)
    # As the commands number them. Where the traces differ in their rules, the first set wins.
    rule_sets = list(reversed(totals_of(summary).rule_sets))
    return {
        "summary": summary,
        "tallies": tallies,
        "rule_count": len(tallies),
        "numbers": {name: n for rules in rule_sets for n, name in enumerate(rules.names, 1)},
        "texts": {name: text for rules in rule_sets for name, text in rules.texts.items()},
        "episodes": episodes,
        "drawn": set(views),
        "views": {episodes.key(position): data for position, data in views.items()},
    }


def _mark(*tallies: Tally) -> str:
    """The worst standing of some rules. They are untriggered only if all of them are."""
    standings = set(map(against_requirement, tallies))
    if standings != {"passes"}:
        return "broken" if "short" in standings else "undecided"
    return "kept" if any(tally.kept for tally in tallies) else "untriggered"


def _urgency(tally: Tally) -> tuple[int, bool]:
    return ("broken", "undecided", "kept", "untriggered").index(_mark(tally)), tally.holds


def _warnings(summary: Summary) -> list[str]:
    return [*totals_of(summary).warned, *totals_of(summary).all_warnings()]


def _findings(summary: Summary) -> dict[str, Any]:
    return {
        "warnings": _warnings(summary),
        "remarks": wording.remarks(summary),
    }


def _render(template: str, **values: Any) -> str:
    line = command_line.get()
    return str(_templates().get_template(template).render(values, last=line and line.last))


@cache
def _templates() -> Any:
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    environment = Environment(
        loader=FileSystemLoader([_FOLDER / name for name in ("templates", "scripts", "styles")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        totals=totals_of,
        details=details_of,
        mark=_mark,
        number=wording.number,
        percent=wording.percent,
        interval=wording.interval,
        margin=wording.margin,
        points=wording.points,
        p_value=wording.p_value,
        requirement=wording.requirement,
        rule_name=wording.rule_name,
        abridged=abridged,
        counted=counted,
        shorten=shorten,
    )
    return environment
