"""Writing the HTML report: one self-contained page for a trace, a summary or a comparison."""

from collections.abc import Iterable
from functools import cache
from html import escape
from pathlib import Path
from typing import Any

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.judge.findings import findings_of
from rsa_sim.engine.tally.auditing import summarise
from rsa_sim.engine.tally.comparison import Comparison, sides_of, worse_first
from rsa_sim.engine.tally.summary import Summary, totals_of
from rsa_sim.engine.tally.tally import Tally, details_of
from rsa_sim.errors import RsaError, brief, counted, shorten
from rsa_sim.files.output import write_whole
from rsa_sim.files.text import PathLike, as_path
from rsa_sim.logic.printer import abridged
from rsa_sim.report import wording
from rsa_sim.report.page.charts import Curves
from rsa_sim.report.page.episodes import Episodes, fitted, script_json
from rsa_sim.report.page.frames import Frame, pictures
from rsa_sim.report.page.view import MOST_RULES, Budget

Result = Assessment | Summary | Comparison

_FOLDER = Path(__file__).with_name("page")
# Of the page's 10 MB, this much is for timelines and frames. Tables and curves take the rest.
_DATA_BYTES, _DATA_BYTES_IF_MANY = 9_000_000, 6_000_000
_ONE_TRACE = Budget(cells=20_000, track_bytes=2_000_000, spans=3000)
_MANY_TRACES = Budget(cells=40_000, track_bytes=3_000_000, spans=10_000)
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
    _write(path, _page(result, title, _MANY_TRACES))


def write_page(
    result: Assessment,
    path: PathLike,
    *,
    title: str | None = None,
    step: int | None = None,
    frames: Iterable[Frame] | None = None,
) -> None:
    """Write one trace's report, to open at `step`, with `frames` (one per step) beside it."""
    _write(path, _trace_page(result, _summary_of(result), title, step, frames))


def notebook_frame(result: Result) -> str:
    page = escape(_page(result, None, _MANY_TRACES.split(_SHARE_IN_NOTEBOOK)))
    return (
        '<div><iframe title="Rule report" sandbox="allow-scripts" '
        f'style="width:100%;height:640px;border:0" srcdoc="{page}"></iframe></div>'
    )


def _write(path: PathLike, page: str) -> None:
    write_whole(as_path(path), page.encode(errors="backslashreplace"))


def _summary_of(result: Assessment) -> Summary:
    return summarise([[result.trace]], findings_of(result).rules)


def _page(result: Result, title: str | None, budget: Budget) -> str:
    if isinstance(result, Assessment):
        return _trace_page(result, _summary_of(result), title)
    if isinstance(result, Comparison):
        return _comparison_page(result, title, budget)
    if (only := totals_of(result).only()) is not None:
        return _trace_page(only, result, title, shortfall=wording.shortfall(result))
    return _summary_page(result, title, budget)


def _trace_page(
    result: Assessment,
    summary: Summary,
    title: str | None,
    step: int | None = None,
    frames: Iterable[Frame] | None = None,
    shortfall: str = "",
) -> str:
    view, data = fitted(result, _ONE_TRACE, _DATA_BYTES // (1 if frames is None else 2), step)
    if frames is not None:
        view.data["frames"] = pictures(
            frames, result.trace.steps, view.anchors, _DATA_BYTES - len(data)
        )
        data = script_json(view.data)
    return _render(
        "trace.html",
        title=title or result.trace.name or "Rule audit",
        verdict=wording.verdict(result) + shortfall,
        passes=summary.holds and not shortfall,
        views={view.data["name"]: data},
        **_findings(summary),
    )


def _summary_page(summary: Summary, title: str | None, budget: Budget) -> str:
    tallies = sorted(summary.values(), key=bool)[:MOST_RULES]
    return _render(
        "summary.html",
        title=title or "Rule audit",
        verdict=wording.verdict(summary),
        passes=summary.passes,
        fields=[field for field in _COUNTS if any(getattr(tally, field) for tally in tallies)],
        curves=Curves(summary, tallies),
        is_long=summary.traces >= _LONG_LOG,
        **_episodes(summary, tallies, budget),
        **_findings(summary),
    )


def _comparison_page(comparison: Comparison, title: str | None, budget: Budget) -> str:
    changes = worse_first(comparison)[:MOST_RULES]
    sides = {"baseline": sides_of(comparison).baseline, "candidate": sides_of(comparison).candidate}
    warnings = [f"{name}: {text}" for name, side in sides.items() for text in _warnings(side)]
    return _render(
        "comparison.html",
        title=title or "Rule comparison",
        verdict=wording.verdict(comparison),
        passes=bool(comparison),
        warnings=[*sides_of(comparison).warnings, *warnings],
        remarks=[],
        changes=changes,
        baseline=sides["baseline"],
        **_episodes(sides["candidate"], [change.candidate for change in changes], budget),
    )


def _episodes(summary: Summary, tallies: list[Tally], budget: Budget) -> dict[str, Any]:
    episodes = Episodes(summary, tallies)
    views = episodes.views(budget, _DATA_BYTES_IF_MANY)
    return {
        "summary": summary,
        "tallies": tallies,
        "episodes": episodes,
        "drawn": set(views),
        "views": {episodes.key(position): data for position, data in views.items()},
    }


def _warnings(summary: Summary) -> list[str]:
    return [*totals_of(summary).warned, *totals_of(summary).all_warnings()]


def _findings(summary: Summary) -> dict[str, Any]:
    return {
        "warnings": _warnings(summary),
        "remarks": wording.remarks(summary),
    }


def _render(template: str, **values: Any) -> str:
    return str(_templates().get_template(template).render(values))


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
