"""The causes that lie in the rules themselves: their form, and slips in their names."""

from collections.abc import Collection, Iterable, Iterator, Set

from rsa_sim.engine import advice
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


def of_labels(rules: Collection[Rule], seen: Set[str], declared: Set[str]) -> dict[str, Cause]:
    """For each label of the rules that is spelled nearly like another, and is not declared.

    Args:
        rules: Those to check.
        seen: The labels that occur.
        declared: The labels that are known to be meant, whether they occur or not.
    """
    named = {label for rule in rules for label in rule.labels}
    twins = {_letters(label): label for label in sorted(seen - named - declared)}
    remedy = "mend the spelling, or if it is meant, list it in --labels"
    causes = {}
    for label in sorted(named - declared):
        users = {rule.name for rule in rules if label in rule.labels}
        if label not in seen:
            meant = slip_for(label, seen | declared) or advice.split_operator(label, seen)
            if meant:
                sign = f"the label {brief(label)} never occurs; did you mean {brief(meant)}?"
                causes[label] = Cause(f"{sign} {remedy.capitalize()}", users)
        elif _letters(label) in twins:
            twin = twins[_letters(label)]
            causes[label] = Cause(f"{advice.twin_label(label, twin)}; {remedy}", users)
    return causes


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
