"""What judging one piece of an audit's traces gives. It is small enough to return from a worker."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.trace import Trace
from rsa_sim.engine.trace_data import Miss
from rsa_sim.errors import RsaWarning
from rsa_sim.questions.audit.rows import EpisodeRow, Positions, Results
from rsa_sim.questions.audit.settings import Settings

Describe = Callable[[Assessment], Any]  # Gives a record of a judged trace.


class Extras(NamedTuple):
    """What an audit was asked for besides its tallies, as the keywords of `audit`."""

    by: tuple[str, ...] = ()
    tightest: str | None = None
    episodes: bool = False


NO_EXTRAS = Extras()


class ResultTable(NamedTuple):
    """The results of a batch's traces that have the same rules."""

    rules: RuleSet
    positions: Positions  # In the batch, ascending.
    results: Results  # A row for each of those traces, and a column for each rule.


@dataclass
class SeenNames:
    """What some traces showed of their labels, and of the names that the rules read."""

    occurring: set[str] = field(default_factory=set)
    declared: set[frozenset[str] | None] = field(default_factory=set)  # Each trace's `labels`.
    # Of the traces with no vocabulary: their signals, and the labels that steps give a value.
    signals: set[str] = field(default_factory=set)
    keys: set[str] = field(default_factory=set)
    empty: set[str] = field(default_factory=set)  # Missing throughout some trace.
    misses: dict[str, Miss] = field(default_factory=dict)  # Why, where a recording knows.
    supplied: set[str] = field(default_factory=set)  # With a value in some trace.
    # Rules on uneven times: those that some trace tests only in part, and that some tests whole.
    idle: set[str] = field(default_factory=set)
    applied: set[str] = field(default_factory=set)


@dataclass
class Batch:
    """Some judged traces. Their codes are final only once `Screening` has passed them on."""

    episodes: list[EpisodeRow] = field(default_factory=list)
    tables: list[ResultTable] = field(default_factory=list)
    traces: dict[int, Trace] = field(default_factory=dict)  # Those that a report may show.
    records: list[Any] = field(default_factory=list)  # What `describe` gave for each trace.
    warnings: list[RsaWarning] = field(default_factory=list)
    names: SeenNames = field(default_factory=SeenNames)
    settings: Settings = field(default_factory=Settings)
    copies: int = 0  # How many traces were removed as copies of earlier ones.

    def only(self, chosen: list[int]) -> Batch:
        """The batch with just the traces at these positions, which ascend."""
        tables = []
        for rules, positions, results in self.tables:
            rows = np.searchsorted(positions, chosen) % len(positions)
            found = np.flatnonzero(positions[rows] == chosen)
            if len(found):
                tables.append(ResultTable(rules, found, results[rows[found]]))
        return replace(
            self,
            episodes=[self.episodes[old] for old in chosen],
            tables=tables,
            traces={new: self.traces[old] for new, old in enumerate(chosen) if old in self.traces},
            records=[self.records[old] for old in chosen] if self.records else [],
        )
