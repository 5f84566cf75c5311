"""The table of a page on which a log's failures were run again."""

from collections.abc import Sequence
from typing import NamedTuple

from rsa_sim.errors import shorten
from rsa_sim.questions.audit.rule_tally import Rerun, Tally, changed_episodes, details_of
from rsa_sim.report import wording
from rsa_sim.report.again import HEADINGS
from rsa_sim.report.page.episodes import Episodes

_EPISODES_NAMED = 5
_NOTES = {"fixed": "is fixed", "still_failing": "still fails", "newly_failing": "newly fails"}


class Cell(NamedTuple):
    heading: str
    total: int
    named: list[Rerun]


class Row(NamedTuple):
    """A rule, in a group if there are any."""

    tally: Tally
    group: str
    cells: list[Cell]


def change_rows(tallies: Sequence[Tally], episodes: Episodes, most: int) -> list[Row]:
    """The `most` first rows. Each cell gets a timeline before any gets a second."""
    parts = [
        (key, part)
        for tally in tallies
        for key, part in (details_of(tally).groups or {(): tally}).items()
    ]
    rows = []
    for key, tally in parts[:most]:
        cells = [_cell(tally, change, episodes) for change in HEADINGS]
        rows.append(Row(tally, ", ".join(map(wording.group_value, key)), cells))
    return rows


def _cell(tally: Tally, change: str, episodes: Episodes) -> Cell:
    changed = changed_episodes(tally, change)
    named = changed[:_EPISODES_NAMED]
    outcome = f"{shorten(wording.rule_name(tally.name), 200)} {_NOTES[change]}."
    for position, name, logged_name, trace in named:
        for note in (f"This is the log's {shorten(logged_name, 200)}, run again.", outcome):
            episodes.offer(position, name, trace, note=note)
    if named and named[0].trace:
        episodes.add(named[0].position, named[0].trace)
    return Cell(HEADINGS[change], len(changed), named)
