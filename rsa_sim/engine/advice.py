"""Messages for a rule that uses a wrong name, or that checks less than it seems to."""

import re
from collections.abc import Collection, Iterable

from rsa_sim.engine.rule import Rule
from rsa_sim.engine.steps import ENDING_LABELS
from rsa_sim.errors import RsaError, brief, counted, listed, nearest, suggestion
from rsa_sim.logic.formula import Formula, Op, Seconds, with_children
from rsa_sim.logic.names import step_path
from rsa_sim.logic.printer import abridged


def first_step_only(rule: Rule) -> str:
    return (
        "has no temporal operator, so it speaks of the first step alone; for every step, write "
        f"G({abridged(rule.formula)}), and for the first, G[0,0]({abridged(rule.formula)})"
    )


def loose_always(rule: Rule) -> str:
    left, right = rule.formula.children
    spine = [left]  # The G is the first token, so it is at the bottom of the left edge.
    while spine[-1].op is not Op.ALWAYS:
        spine.append(spine[-1].children[0])
    always = spine.pop()
    bare = always.children[0]
    for parent in reversed(spine):
        bare = with_children(parent, bare, *parent.children[1:])
    meant = with_children(always, Formula(Op.IMPLIES, bare, right))
    return (
        f"reads as `({abridged(left)}) -> {abridged(right)}`, because G "
        f"does not reach past the arrow; for every step write `{abridged(meant, 120)}`, or keep "
        "this reading with brackets round the left side"
        + ", in a rule that is given as text"
        * isinstance(rule.given, Formula)
    )


def never_applies(rule: Rule, longest: int) -> str:
    part = "it" if len(rule.ends) == 1 else "part of it"
    return (
        f"{part} applies only after {counted(rule.latest_start, 'step')}, "
        f"and no trace is longer than {counted(longest, 'step')}, so {part} holds with nothing "
        "checked; start its window earlier"
    )


def never_applies_in_time(rule: Rule) -> str:
    part = "it" if len(rule.ends) == 1 else "part of it"
    return (
        f"no step of any trace lies in the window in which {part} applies, so {part} holds with "
        "nothing checked; start its window earlier, or widen it"
    )


def opening(rule: Rule) -> str:
    """To follow "ended before", for a trace that is too short for the rule."""
    if rule.formula.has_seconds:
        return "its window opens"
    return f"step {rule.earliest_start:,}, where its window opens"


def excuse_for_early_end(rule: Rule) -> str:
    seconds = rule.formula.seconds
    if seconds and seconds.low:
        window = str(Seconds(0, seconds.low))
    elif rule.formula.has_seconds:
        return "start its window earlier"
    else:
        window = f"[0,{rule.earliest_start - 1}]"
    return f"to excuse an early end, put `F{window} terminated |` in front of the rule"


def excuse_for_wanted_end() -> str:
    return "if such an end is wanted, add a rule that says so, like `G(terminated -> at_goal)`"


def undeclared_label(rule: Rule, label: str, known: Collection[str]) -> RsaError:
    through = "" if label in rule.direct.labels | rule.direct.numbers else ", through a definition,"
    return RsaError(
        f"rule {brief(rule.name)}{through} uses {brief(label)}, which is not a declared label; "
        + label_hint(label, known)
    )


def two_meanings(rule: Rule, name: str, other: str) -> RsaError:
    own = f"as {brief(rule.scope.texts[name])}" if name in rule.scope else "from the trace"
    return RsaError(
        f"rule {brief(rule.name)} reads {brief(name)} {own}, but another rule's scenario defines "
        f"it as {brief(other)}; rename it in one scenario, or check their rules apart"
    )


def never_occurs(label: str, meant: str) -> str:
    return f"the label {brief(label)} never occurs; did you mean {brief(meant)}?"


def label_hint(label: str, known: Collection[str]) -> str:
    meant = split_operator(label, known)
    hint = f"did you mean `{meant}`?" if meant else suggestion(label, sorted(known))
    return hint + _other_tools(label)


def unknown_number(name: str, known: Collection[str]) -> str:
    """The end of a message about a compared name that a trace does not have."""
    parts = name.split("-")
    if len(parts) > 1 and all(p in known or re.fullmatch(r"[0-9.]+", p) for p in parts):
        return f"to subtract, put spaces round the minus: `{' - '.join(parts)}`"
    if (head := name.partition("[")[0]) in known and head != name:
        return f"if {brief(head)} is defined, it takes an index only if it has a slice, such as [:]"
    return suggestion(name, sorted(known))


def unrecorded_path(known: Collection[str]) -> str:
    """The same for a path into an env's step. A near one, such as obs[7], is another quantity."""
    paths = listed(sorted(filter(step_path, known))) or "none"
    return (
        f"only the paths that a rule or a definition named were recorded ({paths}), "
        "so define this one and run the episodes again"
    )


def twin_label(label: str, twin: str) -> str:
    return f"{brief(twin)} occurs too, and is not the label {brief(label)} that a rule uses"


def unseen_warning(label: str, seen: Iterable[str]) -> str:
    hint = f"; did you mean {brief(meant)}?" if (meant := likely_meant(label, seen)) else ""
    if label in ENDING_LABELS:
        hint = (
            "; to read it from how each trace ended, declare the traces' labels, or define "
            f"another name as {brief(label)}"
        )
    elif step_path(label) and not hint:
        hint = f"; a wrapper reads it from the step if it is compared, as in `{label} > 0`"
    return (
        f"the label {brief(label)} never occurs, so it counts as false at every step"
        f"{_other_tools(label)}{hint}"
    )


def ending_is_a_label(name: str) -> str:
    return (
        f"a trace ended as {brief(name)}, but {brief(name)} is an ordinary label here, and is "
        "false at its last step, because no labels are declared; to read it from how each trace "
        f"ended, use another name that is defined as {brief(name)}"
    )


def absent_key(key: object, keys: Collection[object]) -> str:
    """The end of a message about a key that a dict lacks."""
    if not keys:
        return "the dict that it is read from was always empty"
    meant = nearest(str(key), (name for name in keys if isinstance(name, str)))
    hint = f"did you mean {brief(meant)}? The" if meant else "the"
    return f"{hint} keys there are {listed(keys, 30)}"


def likely_meant(label: str, seen: Iterable[str]) -> str | None:
    seen = frozenset(seen)
    return split_operator(label, seen) or nearest(label, seen)


def _other_tools(label: str) -> str:
    return " (for the last step, write `WX false`)" * (label.lower() == "last")


def split_operator(label: str, vocabulary: Collection[str]) -> str | None:
    """`F a` for `Fa`."""
    prefix = re.match("WX|[FGX]*", label)
    for cut in range(1, len(prefix[0]) + 1 if prefix else 0):
        if label[cut:] in vocabulary:
            return f"{label[:cut]} {label[cut:]}"
    return None
