"""Which page each kind of result gets, and writing it as one self-contained HTML file."""

from collections.abc import Callable
from functools import cache, partial
from html import escape
from pathlib import Path
from typing import Any

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.trace import data_of
from rsa_sim.errors import RsaError, brief, counted, shorten
from rsa_sim.files.output import write_whole
from rsa_sim.files.text import PathLike, as_path
from rsa_sim.logic.printer import abridged
from rsa_sim.questions.audit.result import Summary, totals_of
from rsa_sim.questions.audit.rule_tally import details_of, judged_count
from rsa_sim.questions.compare.result import Comparison, compared_rates
from rsa_sim.questions.diagnose.result import Diagnosis
from rsa_sim.questions.search.result import Search
from rsa_sim.questions.stress.result import Stress
from rsa_sim.questions.what_if.result import WhatIf
from rsa_sim.report import wording
from rsa_sim.report.page import contents, experiments
from rsa_sim.report.page.commands import command_line, ending, only
from rsa_sim.report.page.comparison import comparison_page
from rsa_sim.report.page.drawing import distinct_parts
from rsa_sim.report.page.episodes import origin_text
from rsa_sim.report.page.frames import pictures
from rsa_sim.report.page.stress import stress_page
from rsa_sim.report.page.what_if import WhatIfPage
from rsa_sim.report.video.stills import Stills

Result = Assessment | Summary | Comparison | Diagnosis | Search | Stress | WhatIf
Page = Callable[[int], contents.Values]  # It takes the number to divide its budgets by.

_FOLDER = Path(__file__).with_name("page")
_MOST_BYTES = 10_000_000
_SHARE_IN_NOTEBOOK = 5
_PAGES: dict[type, Callable[..., contents.Values]] = {
    Assessment: contents.trace_page,
    Summary: contents.summary_page,
    Comparison: comparison_page,
    Diagnosis: experiments.diagnosis_page,
    Search: experiments.search_page,
    Stress: stress_page,
}


def write_html(result: Result, path: PathLike, *, title: str | None = None) -> None:
    """Write the report on a result: one file of under 10 MB that opens offline.

    Args:
        result: What `assess`, `audit`, `simulate`, `compare`, `diagnose`, `search`, `stress` or
            `what_if` gave.
        path: The file to write. It is replaced whole or not at all.
        title: The page's heading, in place of the trace's name.
    """
    write_whole(as_path(path), _within_limit(_page(result), title))


def write_page(
    result: Assessment,
    path: PathLike,
    *,
    title: str | None = None,
    step: int | None = None,
    stills: Stills | None = None,
) -> None:
    """Write one trace's report, to open at `step`, with the frames of `stills` beside it."""
    urls = None if stills is None else pictures(stills)
    page = partial(contents.trace_page, result, step=step, urls=urls)
    write_whole(as_path(path), _within_limit(page, title))


def write_what_if(result: WhatIf, path: str, title: str, stills: dict[str, Stills]) -> None:
    """As `write_html`, with frames that the caller chose."""
    write_whole(path, _within_limit(WhatIfPage(result, stills), title))


def notebook_frame(result: Result) -> str:
    share = 1 if isinstance(result, Assessment) else _SHARE_IN_NOTEBOOK
    page = escape(_within_limit(_page(result), None, share).decode())
    return (
        '<div><iframe title="Rule report" sandbox="allow-scripts" '
        f'style="width:100%;height:640px;border:0" srcdoc="{page}"></iframe></div>'
    )


def _page(result: Result) -> Page:
    if isinstance(result, WhatIf):
        return WhatIfPage(result)
    for kind, page in _PAGES.items():
        if isinstance(result, kind):
            return partial(page, result)
    raise RsaError(
        "write_html takes the result of assess(), audit(), simulate(), compare(), diagnose(), "
        f"search(), stress() or what_if(), not {brief(result)}"
    )


def _within_limit(page: Page, title: str | None, share: int = 1) -> bytes:
    """The page's budgets shrink until the file fits."""
    line = command_line.get()
    usual: contents.Values = {"answers": [], "remarks": [], "last": line and line.last}
    for parts in (1, 2, 8, 64):
        values = usual | page(share * parts)
        template = _templates().get_template(values["template"])
        text: str = template.render(values, title=title or values["title"])
        if len(data := text.encode(errors="backslashreplace")) < _MOST_BYTES:
            return data
    raise RsaError(f"the report would be over {_MOST_BYTES:,} bytes; take fewer rules")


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
        data=data_of,
        ending=ending,
        only=only,
        origin=origin_text,
        distinct_parts=distinct_parts,
        totals=totals_of,
        details=details_of,
        judged=judged_count,
        compared_rates=compared_rates,
        mark=contents.mark,
        where=wording.where,
        value=wording.group_value,
        number=wording.number,
        percent=wording.percent,
        interval=wording.interval,
        interval_name=wording.interval_name,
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
