"""The result of `search`, in sentences and as JSON."""

from collections.abc import Iterator
from math import inf
from typing import Any

from rsa_sim.callers import for_caller
from rsa_sim.engine.judge.findings import findings_of
from rsa_sim.engine.trace_data import Condition
from rsa_sim.errors import counted
from rsa_sim.files.log.format import json_number
from rsa_sim.questions.search.result import Search, Usual, details_of, headline
from rsa_sim.report import wording

COMMAND = "command"  # The style of a line that users copy, and that must not be wrapped.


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


def sentence(search: Search, name: str) -> str:
    """The answer for one rule."""
    rule = search[name]
    said = wording.rule_name(name)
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
    rule = search[name]
    details = details_of(search)
    parts = [f"seed {rule.seed}"]
    for key, value in rule.conditions.items():
        usual = details.usual.get(key) if rule.found else None
        parts.append(f"{key} = {_value(value)}" + (f" ({_beside(value, usual)})" if usual else ""))
    is_cut = rule.found and not details.courses[name].is_eased
    return ", ".join(parts) + is_cut * "; the budget ran out before these were fully eased"


def notes(search: Search) -> list[str]:
    """What the answer does not show."""
    said = []
    found = [rule.found for rule in search.values()]
    if any(found):
        said.append("A search chooses its episodes, so it does not say how often a rule fails.")
    if not all(found):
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
        if reading := findings_of(course.result).rules.reading(name):
            yield f"The rule: {reading}", "dim", 2
        if rule.found or rule.margin not in (None, inf):
            result = course.result[name]
            is_cut = result.outcome == "unfinished" and rule.trace.ended == "truncated"
            ending = wording.ending(result) + is_cut * ", cut short by a time limit"
            yield f"{rule.trace.name}, {ending}: {rule.why}", "", 2
            yield conditions_text(search, name), "", 2
            if course.replay:
                yield course.replay, COMMAND, 2
    yield "", "", 0
    failures = [details.courses[name] for name, rule in search.items() if rule.found]
    if failures and details.log is None:
        yield for_caller("To replay a failure, run the same search with --log FILE."), "dim", 0
    elif not all(course.replay for course in failures):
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
