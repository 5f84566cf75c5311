"""The result of `search`, with its text and its JSON."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf
from typing import Any, NamedTuple

from rsa_sim.callers import for_caller
from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.trace import Trace
from rsa_sim.engine.trace_data import Condition
from rsa_sim.errors import counted, shorten
from rsa_sim.files.log.format import json_number
from rsa_sim.questions.by_rule import ByRule
from rsa_sim.report import wording

COMMAND = "command"  # The style of a line that users copy, and that must not be wrapped.


@dataclass(frozen=True)
class RuleSearch:
    """One rule's eased failure, or else its nearest miss. It is true if a failure was `found`.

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
        return self.found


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


class Search(ByRule[RuleSearch]):
    """What `search` found: a `RuleSearch` for each rule.

    It is true if it found any failure or a rule is undecided, so `assert not found` is a safe test.
    """

    def __init__(
        self,
        rules: dict[str, RuleSearch],
        episodes: int,
        warnings: list[str],
        details: SearchDetails,
    ) -> None:
        super().__init__(rules)
        self.rules, self.episodes, self.warnings, self._details = rules, episodes, warnings, details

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
        return any(rule.found or rule.undecided for rule in self.values())

    def __str__(self) -> str:
        return wording.unstyled(lines(self))

    def __repr__(self) -> str:
        return f"<Search: {shorten(headline(self), 160)}>"


def details_of(search: Search) -> SearchDetails:
    return search._details  # noqa: SLF001


def search_record(search: Search) -> dict[str, Any]:
    return {
        "format": "rsa-sim-search/1",
        "episodes": search.episodes,
        "warnings": search.warnings,
        "rules": {
            name: vars(rule) | {"trace": rule.trace.name, "margin": json_number(rule.margin)}
            for name, rule in search.items()
        },
    }


def headline(search: Search) -> str:
    failing = sum(map(bool, search.values()))
    found = "a failure" if failing else "no failure"
    if failing and len(search) > 1:
        found += f" of {failing:,} of the {len(search):,} rules"
    how = "" if details_of(search).is_guided else " drawn at random"
    undecided = sum(bool(rule.undecided) and not rule.found for rule in search.values())
    if undecided:
        how += f", and {counted(undecided, 'rule')} {'is' if undecided == 1 else 'are'} undecided"
    return f"found {found} in {counted(search.episodes, 'episode')}{how}"


def sentence(search: Search, name: str) -> str:
    """The answer for one rule."""
    rule, said = search[name], wording.rule_name(name)
    if rule.after:
        return f"{said} fails: the first failure came after {counted(rule.after, 'episode')}."
    if rule.undecided:
        return f"{said} did not fail, but is undecided: {'; and '.join(rule.undecided)}"
    if rule.margin is None:
        return f"{said} did not fail. It has no margin, so no episode is a near miss."
    if rule.margin == inf:
        return f"{said} did not fail. Its margin was infinite in every episode."
    return f"{said} did not fail. The nearest miss has the margin {wording.margin(rule.margin)}."


def conditions_text(search: Search, name: str) -> str:
    """The seed and conditions of a rule's episode; for a failure, beside the usual values."""
    rule, details = search[name], details_of(search)
    parts = [f"seed {rule.seed}"]
    for key, value in rule.conditions.items():
        usual = details.usual.get(key) if rule.found else None
        parts.append(f"{key} = {_value(value)}" + (f" ({_beside(value, usual)})" if usual else ""))
    is_cut = rule.found and not details.courses[name].is_eased
    return ", ".join(parts) + is_cut * "; the budget ran out before these were fully eased"


def notes(search: Search) -> list[str]:
    """What the answer does not show."""
    said = []
    if any(search.values()):
        said.append("A search chooses its episodes, so it does not say how often a rule fails.")
    if not all(search.values()):
        said.append("Finding no failure proves nothing: a longer or wider search may find one.")
    return said


def lines(search: Search) -> Iterator[tuple[str, str, int]]:
    """The command's text: each line, its style and its indent."""
    details = details_of(search)
    yield f"{details.title}: {headline(search)}", "bold", 0
    for name, rule in sorted(search.items(), key=lambda item: not item[1].found):
        course = details.courses[name]
        yield "", "", 0
        yield sentence(search, name), "broken" if rule.found else "", 0
        if rule.found or rule.margin not in (None, inf):
            result = course.result[name]
            is_cut = result.outcome == "unfinished" and rule.trace.ended == "truncated"
            ending = wording.ending(result) + is_cut * ", cut short by a time limit"
            yield f"{rule.trace.name}, {ending}: {rule.why}", "", 2
            yield conditions_text(search, name), "", 2
            if course.replay:
                yield course.replay, COMMAND, 2
    yield "", "", 0
    if any(search.values()) and details.log is None:
        yield for_caller("To replay a failure, run the same search with --log FILE."), "dim", 0
    elif any(rule and not details.courses[name].replay for name, rule in search.items()):
        yield "To replay a failure that has no command, pass its env to envs.replay().", "dim", 0
    yield from ((note, "dim", 0) for note in notes(search))


def _beside(value: Condition, usual: Usual) -> str:
    if usual.allowed is None:
        return "with no usual value to ease it towards"
    if value == usual.value:
        return "as usual"
    words = "the nearest to the usual" if value == usual.allowed else "usually"
    return f"{words} {_value(usual.value)}"


def _value(value: Condition) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.6g}" if isinstance(value, float) else str(value)
