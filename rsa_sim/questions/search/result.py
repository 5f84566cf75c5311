"""The result of `search`."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.trace import Trace
from rsa_sim.engine.trace_data import Condition
from rsa_sim.errors import counted, shorten
from rsa_sim.questions.by_rule import ByRuleOfRun


@dataclass(frozen=True)
class RuleSearch:
    """One rule's eased failure, or else its nearest miss. It is true if `found` or `undecided`.

    `after` counts the episodes up to the first failure, and is None if there was none.
    `undecided` has the causes for which finding none shows nothing, each with its remedy.
    """

    found: bool
    after: int | None
    trace: Trace
    seed: int
    conditions: dict[str, Condition]
    margin: float | None
    step: int
    why: str
    undecided: list[str] = field(default_factory=list)

    def __bool__(self) -> bool:
        return self.found or bool(self.undecided)


class Course(NamedTuple):
    """How the search for one rule went."""

    result: Assessment  # Of the episode that is reported.
    least: list[tuple[int, float]]  # The episodes so far and the margin, at each new least one.
    is_eased: bool  # False if the budget ran out first.
    replay: str | None  # The command, if there is a log and the episode replays from it.


class Usual(NamedTuple):
    """A condition's usual value, and the nearest to it in its range or list. None is unknown."""

    value: Any
    allowed: Condition | None


class SearchDetails(NamedTuple):
    title: str
    usual: dict[str, Usual]  # Of each condition that has more than one value.
    is_guided: bool
    log: str | None
    courses: dict[str, Course]


class Search(ByRuleOfRun[RuleSearch, SearchDetails]):
    """What `search` found: a `RuleSearch` for each rule.

    It is true if it found any failure or a rule is undecided, so `assert not found` is a safe test.
    """

    def records(self) -> list[dict[str, Any]]:
        """A plain dict per rule, ready for `pandas.DataFrame`. Each condition has its own key."""
        records = []
        for name, rule in self.items():
            record: dict[str, Any] = {"rule": name} | vars(rule) | {"trace": rule.trace.name}
            for key, value in record.pop("conditions").items():
                record[f"conditions.{key}" if key in record else key] = value
            records.append(record)
        return records

    def __bool__(self) -> bool:
        return any(self.values())

    def __repr__(self) -> str:
        return f"<Search: {shorten(headline(self), 160)}>"


def details_of(search: Search) -> SearchDetails:
    return search._details  # noqa: SLF001


def headline(search: Search) -> str:
    failing = sum(rule.found for rule in search.values())
    found = "a failure" if failing else "no failure"
    if failing and len(search) > 1:
        found += f" of {failing:,} of the {len(search):,} rules"
    how = "" if details_of(search).is_guided else " drawn at random"
    undecided = sum(bool(rule.undecided) and not rule.found for rule in search.values())
    if undecided:
        how += f", and {counted(undecided, 'rule')} {'is' if undecided == 1 else 'are'} undecided"
    return f"found {found} in {counted(search.episodes, 'episode')}{how}"
