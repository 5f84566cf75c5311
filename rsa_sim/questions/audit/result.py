"""The `Summary` that `audit` gives: a tally for each rule."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from rsa_sim.errors import RsaError, counted, shorten
from rsa_sim.notebook import ShownInNotebook
from rsa_sim.questions.audit.merging import Totals
from rsa_sim.questions.audit.rows import Rows
from rsa_sim.questions.audit.rule_tally import (
    ALL_FIELDS,
    CHANGE_FIELDS,
    FIELDS,
    Tally,
    held_count,
    judged_count,
)
from rsa_sim.questions.by_rule import ByRule


class Summary(ByRule[Tally]):
    """What `audit` found: a `Tally` for each rule, by name. It is true if every rule passes.

    `traces` is how many there were. With `by=`, `groups` maps each group's tuple of values to its
    own summary. A band is a pair (low, high), and a value that a trace lacks is None.
    """

    def __init__(self, totals: Totals) -> None:
        super().__init__(totals.tallies)
        self._totals = totals
        self.traces = totals.traces
        self.groups = {key: Summary(group) for key, group in totals.groups.items()}

    @property
    def holds(self) -> bool:
        """Whether every rule holds on every trace."""
        return bool(self._entries) and all(tally.holds for tally in self.values())

    @property
    def passes(self) -> bool:
        """Whether each rule reaches its required rate, or if it has none, holds on every trace."""
        return bool(self._entries) and all(tally.passes for tally in self.values())

    @property
    def unseen_labels(self) -> list[str]:
        """The labels that a rule names and no trace has."""
        return self._totals.notices.unseen_labels

    def records(self, *, full: bool = False) -> list[dict[str, Any]]:
        """A plain dict per rule, ready for `pandas.DataFrame`. `full` adds the other figures."""
        records = []
        for name, tally in self._entries.items():
            record: dict[str, Any] = {"rule": name, "formula": str(tally.formula)}
            record |= {field: getattr(tally, field) for field in (ALL_FIELDS if full else FIELDS)}
            if self._totals.is_again:
                record |= {field: getattr(tally, field) for field in CHANGE_FIELDS}
            if full and self._totals.extras.tightest:
                record["tightest"] = tally.tightest and asdict(tally.tightest)
            records.append(record)
        return records

    def episodes(self) -> list[dict[str, Any]]:
        """A plain dict per episode and rule, ready for `pandas.DataFrame`.

        The keys are trace, rule, holds, outcome, step, margin, lapses, steps, ended, return, seed,
        and each condition. A condition with one of those names is called `conditions.NAME`.
        Several agents add the key agent, and `simulate(again=)` adds logged_trace and change.
        """
        if self._totals.rows is None:
            raise RsaError(
                "this audit kept no row for each episode; call audit(..., episodes=True)"
            )
        return list(self._totals.rows.records())

    def assert_passes(self) -> None:
        """For pytest: unless it `passes`, raise `AssertionError` with the text report."""
        __tracebackhide__ = True  # pytest then points at the user's own line.
        if not self.passes:
            raise AssertionError(ShownInNotebook.as_text(self))
        self._totals.notices.warn_of_likely_slips()  # Nobody reads a report that passes.

    def __bool__(self) -> bool:
        return self.passes

    def __eq__(self, other: object) -> bool:
        def figures(summary: Summary) -> list[list[Any]]:
            fields = ("name", "formula", "tightest", *ALL_FIELDS, *CHANGE_FIELDS)
            return [[getattr(tally, field) for field in fields] for tally in summary.values()]

        if not isinstance(other, Summary):
            return False
        return figures(self) == figures(other) and self.groups == other.groups

    def __repr__(self) -> str:
        rates = ", ".join(f"{n} {held_count(t):,}/{judged_count(t):,}" for n, t in self.items())
        return f"<Summary of {counted(self.traces, 'trace')}, holding: {shorten(rates, 160)}>"


def totals_of(summary: Summary) -> Totals:
    return summary._totals  # noqa: SLF001


def rows_of(summary: Summary) -> Rows | None:
    """None unless the audit was asked to keep its episodes."""
    return totals_of(summary).rows
