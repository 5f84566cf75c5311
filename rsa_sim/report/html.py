"""One self-contained page for a trace or for many."""

import json
from collections.abc import Iterable, Iterator
from html import escape
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.tally.auditing import summarise
from rsa_sim.engine.tally.batch import Example, under_own_rules
from rsa_sim.engine.tally.summary import Summary
from rsa_sim.engine.trace import Trace
from rsa_sim.errors import RsaError, brief, counted, shorten
from rsa_sim.files.output import write_whole
from rsa_sim.files.text import PathLike, as_path
from rsa_sim.logic.printer import abridged
from rsa_sim.report import wording
from rsa_sim.report.charts import bin_width, charts
from rsa_sim.report.view import View

_FOLDER = Path(__file__).with_name("page")
_CELLS, _CELLS_IN_NOTEBOOK = 60_000, 8_000
_MOST_BYTES = 8_000_000
_MOST_RULES = 200


def write_html(result: Assessment | Summary, path: PathLike, *, title: str | None = None) -> None:
    """Write the report on what `assess` or `audit` gave: one file that opens offline."""
    if not isinstance(result, Assessment | Summary):
        raise RsaError(f"write_html takes the result of assess() or audit(), not {brief(result)}")
    write_whole(as_path(path), _page(result, title, _CELLS).encode(errors="backslashreplace"))


def notebook_frame(result: Assessment | Summary) -> str:
    page = escape(_page(result, None, _CELLS_IN_NOTEBOOK))
    return (
        '<div><iframe title="Rule report" sandbox="allow-scripts" '
        f'style="width:100%;height:640px;border:0" srcdoc="{page}"></iframe></div>'
    )


def _page(result: Assessment | Summary, title: str | None, cells: int) -> str:
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    only = result if isinstance(result, Assessment) else result._only()
    summary = result if isinstance(result, Summary) else summarise([[result.trace]], result._rules)
    views = {0: _script_json(View(only).data)} if only is not None else _views(summary, cells)
    environment = Environment(
        loader=FileSystemLoader(_FOLDER),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        percent=wording.percent,
        interval=wording.interval,
        abridged=abridged,
        counted=counted,
        shorten=shorten,
    )
    return environment.get_template("report.html").render(
        title=title or (only is not None and only.trace.name) or "Rule audit",
        verdict=wording.verdict(summary if only is None else only),
        summary=summary,
        many=only is None,
        tallies=list(summary.values())[:_MOST_RULES],
        cautions=[*summary._warned, *summary._all_cautions()],
        remarks=wording.remarks(summary),
        charts=charts(summary, _MOST_RULES),
        bin_width=bin_width(summary),
        views=views,
        failure_text=_failure_text,
    )


def _failure_text(trace: Trace, name: str) -> str:
    rule = under_own_rules(trace)[name]
    return f"{rule.outcome} at step {rule.step}"


def _views(summary: Summary, cells: int) -> dict[int, str]:
    """Timelines by the trace's position, for as long as the page stays small and quick."""
    views: dict[int, str] = {}
    room = _MOST_BYTES
    for position, trace in _by_interest(summary):
        if position not in views:
            view = View(under_own_rules(trace))
            data = _script_json(view.data)
            if views and len(data) > room:
                break
            views[position], cells, room = data, cells - view.cells, room - len(data)
            if cells <= 0:
                break
    return views


def _by_interest(summary: Summary) -> Iterator[Example]:
    """Each rule's first failure, then its last, and so on inwards; then the first traces."""
    failures = [tally._failures for tally in summary.values()]
    by_rule = [_in_turns([examples.first, reversed(examples.last)]) for examples in failures]
    return chain(_in_turns(by_rule), enumerate(summary._first))


def _in_turns(queues: Iterable[Iterable[Example]]) -> Iterator[Example]:
    return filter(None, chain.from_iterable(zip_longest(*queues)))


def _script_json(data: Any) -> str:
    """JSON that no user's text can end a script element with."""
    return json.dumps(data, separators=(",", ":"), default=dict).replace("<", "\\u003c")
