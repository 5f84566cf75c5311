"""The causes that lie in the rules themselves: their form, and slips in their names."""

from collections.abc import Collection, Iterable, Iterator, Set
from functools import lru_cache

from rsa_sim.engine import advice
from rsa_sim.engine.definitions import Definitions, Uses
from rsa_sim.engine.rule import Rule
from rsa_sim.errors import Cause, RsaWarning, brief, folded, nearest


def of_form(rules: Iterable[Rule], longest: int | None) -> Iterator[Cause]:
    """For rules that check less than they seem to. No trace has more than `longest` steps."""
    for rule in rules:
        if rule.is_loose:
            yield Cause(f"it {advice.loose_always(rule)}", {rule.name})
        if not rule.formula.temporal:
            yield Cause(f"it {advice.first_step_only(rule)}", {rule.name})
        if longest is not None and rule.latest_start >= longest:
            yield Cause(advice.never_applies(rule, longest), {rule.name})


def of_labels(
    rules: Collection[Rule],
    seen: Set[str],
    declared: Set[str],
    signals: Set[str] = frozenset(),
    keys: Set[str] = frozenset(),
) -> dict[str, Cause]:
    """For each label of the rules that is spelled nearly like another name, and is not declared.

    Args:
        rules: Those to check.
        seen: The labels that occur.
        declared: The labels that are known to be meant, whether they occur or not.
        signals: The names under which the traces have numbers.
        keys: The labels that steps give a value, if only false. They are no slip for a signal.
    """
    named = {label for rule in rules for label in rule.labels}
    twins = {_letters(label): label for label in sorted(seen - named - declared)}
    remedy = "mend the spelling, or if it is meant, list it in --labels"
    causes = {}
    for label in sorted(named - declared):
        users = {rule.name for rule in rules if label in rule.labels}
        if label not in seen:
            meant = slip_for(label, seen | declared) or advice.split_operator(label, seen)
            if label not in keys:
                for scope in dict.fromkeys(rule.scope for rule in rules if label in rule.labels):
                    meant = meant or meant_by(label, scope, seen | signals)
            if meant:
                sign = advice.never_occurs(label, meant)
                causes[label] = Cause(f"{sign} {remedy.capitalize()}", users)
        elif _letters(label) in twins:
            twin = twins[_letters(label)]
            causes[label] = Cause(f"{advice.twin_label(label, twin)}; {remedy}", users)
    return causes


@lru_cache(maxsize=256)
def slip_warnings(rules: Iterable[Rule], names: tuple[str, ...]) -> dict[str, str]:
    """For one trace or a monitor that has these names: a warning for each label that is a slip."""
    remedy = "Mend the spelling, or if it is meant, give it as false in a step"
    heads = {name.partition("[")[0] for name in names}
    warnings = {}
    for rule in rules:
        for label in sorted(rule.labels):
            meant = label.partition("[")[0] not in heads and meant_by(label, rule.scope, names)
            if meant:
                warnings[label] = f"{advice.never_occurs(label, meant)} {remedy}"
    return warnings


def of_definitions(rules: Collection[Rule], given: Collection[str]) -> Iterator[RsaWarning]:
    """A mistyped name among those `given` leaves in force the definition it was to replace."""
    used = {name for rule in rules for name in rule.definitions}
    for name in given:
        if name in used:
            continue
        slip = slip_for(name, used.difference(given))
        meant = slip or nearest(name, used.difference(given))
        sign = (
            f"no rule uses the definition {brief(name)}, so it changes nothing; "
            f"did you mean {brief(meant)}?"
        )
        if slip:
            users = {rule.name for rule in rules if slip in rule.definitions}
            yield Cause(f"{sign} Mend it, or leave it out", users)
        elif meant:
            yield RsaWarning(sign)


def meant_by(label: str, definitions: Definitions, names: Iterable[str]) -> str | None:
    """The definition or the name that a label is a slip for, or is the end of: `info.crash`."""
    near = [name for name in (*definitions, *names) if name != label and is_like(label, name)]
    for name in sorted(near, key=lambda name: (_letters(name) != _letters(label), name)):
        read = definitions.expanded(Uses(frozenset([name]), frozenset()))
        if label not in read.labels:  # `hits = count(hit)` is no sign of a slip.
            return name
    return None


def is_like(label: str, name: str) -> bool:
    """Whether the label is at most a slip from the name, or from its last dotted parts."""
    end = ".".join(name.split(".")[-1 - label.count(".") :])
    return slip_for(label, {name, end}) is not None


def slip_for(word: str, known: Iterable[str]) -> str | None:
    """A known word that differs only in letter case, in `-` and `_`, or by one slip of a letter."""
    letters = _letters(word)
    near = [other for other in known if _is_one_slip(letters, _letters(other))]
    return min(near, key=lambda other: (_letters(other) != letters, other), default=None)


def _letters(word: str) -> str:
    return folded(word).replace("-", "")


def _is_one_slip(first: str, second: str) -> bool:
    """Whether they are equal but for one letter that is added, changed or swapped with the next."""
    if abs(len(first) - len(second)) > 1 or set(first).isdisjoint(second):
        return False
    while first and second and first[0] == second[0]:
        first = first[1:]
        second = second[1:]
    while first and second and first[-1] == second[-1]:
        first = first[:-1]
        second = second[:-1]
    if any(character.isdigit() for character in first + second):
        return False
    return max(len(first), len(second)) <= 1 or (len(first) == 2 and first == second[::-1])
