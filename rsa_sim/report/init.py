"""The scenario file that `init` writes, and what it prints."""

import json
import textwrap
from collections.abc import Iterator

import numpy as np

from rsa_sim.errors import counted, printable
from rsa_sim.logic.parser import parse
from rsa_sim.questions.init.result import Draft, FirstRule, Signal
from rsa_sim.report.terminal import Screen

_WIDTH = 100
_MOST_PADDED = 48  # Comments line up after definitions of up to this length.


def scenario_text(draft: Draft, agent: str, command: str) -> str:
    """`command` is the one that runs the file."""
    sections = [
        _head(draft, agent, command),
        _definitions(draft),
        _rules(draft),
        _conditions(draft),
    ]
    return "\n\n".join("\n".join(map(printable, lines)) for lines in sections) + "\n"


def show_draft(screen: Screen, draft: Draft, title: str, path: str) -> None:
    screen.say((title, "bold"), f": {_episodes(draft)}")
    screen.gap()
    rows = [("signal", "is", "seen")]
    rows += [(signal.name, signal.source, _seen(signal)) for signal in draft.signals]
    widths = [min(max(len(row[column]) for row in rows), _MOST_PADDED) for column in (0, 1)]
    lines = [f"{name:{widths[0]}}  {source:{widths[1]}}  {seen}" for name, source, seen in rows]
    if not screen.has_room([[line] for line in lines]):  # The file has the notes too.
        notes = ["", *(signal.note for signal in draft.signals)]
        lines = [line.removesuffix(f"; {note}") for line, note in zip(lines, notes, strict=True)]
    for number, line in enumerate(lines):
        screen.say((line, "" if number else "dim"))
    screen.gap()
    screen.say(f"Wrote {path}. Its rules only describe what this agent did, so edit them:")
    for rule in draft.rules:
        screen.say((rule.name, "bold"), f": {rule.formula}", indent=2)
    screen.gap()
    screen.say("Next:")


def _head(draft: Draft, agent: str, command: str) -> Iterator[str]:
    yield from _comment(f"From watching the agent {agent}: {_episodes(draft)}. To run it:")
    yield f"#   {command}"
    yield "format = 1"
    if draft.env_id and draft.horizon:
        limit = f"kwargs = {{ max_episode_steps = {draft.horizon} }}"
        yield f"env = {{ id = {_text(draft.env_id)}, {limit} }}"
    elif draft.env_id:
        yield f"env = {_text(draft.env_id)}"
    if draft.needs_import:
        yield "# A file cannot import your env, so commands need --env."
    if draft.dt:
        yield "# The seconds a step, for deadlines such as F[0,2s]. Remove it for another env."
        yield f"dt = {draft.dt:.15g}"
    else:
        yield "# dt = 0.1  # Give the seconds a step, to use deadlines such as F[0,2s]."


def _definitions(draft: Draft) -> Iterator[str]:
    yield "# Names that rules can use, each with the values that were seen. Rules can also use"
    yield "# `terminated` (the env ended the episode) and `truncated` (its time ran out)."
    yield "[define]"
    lines = [
        (f"{'' if s.is_defined else '# '}{_key(s.name)} = {_text(s.source)}", s)
        if s.source
        else (f"# {s.name}", s)
        for s in draft.signals
    ]
    width = max(len(line) for line, _ in [*lines, ("", None)] if len(line) <= _MOST_PADDED)
    for line, signal in lines:
        yield f"{line:{width}}  # {_seen(signal)}"


def _rules(draft: Draft) -> Iterator[str]:
    yield "# Edit these rules. They say what this agent did, with slack, not what it should do."
    yield "# G: always. F: at some step. [0,20]: from now to 20 steps on. a -> b: if a, then b."
    yield "# &: and. |: or. !: not. A rule must hold in every episode, unless it has a rate, as in"
    yield '# { formula = "G !terminated", require = 0.9 }.'
    yield "[rules]"
    for rule in draft.rules:
        yield from _comment(f"{parse(rule.formula).english()} {rule.evidence}")
        yield _rule(rule)
        yield ""
    yield "# Only you know which of these are wanted. Remove the # before those that are."
    for rule in draft.questions:
        yield f"# {_rule(rule)}  # {rule.evidence}"


def _conditions(draft: Draft) -> Iterator[str]:
    yield "# To vary the conditions of the episodes, remove the # before [vary] and some lines."
    yield "# [vary]"
    for name, values in draft.vary.items():
        is_range = isinstance(values, tuple)
        written = "{{ from = {:g}, to = {:g} }}".format(*values) if is_range else json.dumps(values)
        yield f"# {_key(name)} = {written}"
    usual = ", ".join(
        f"{name}={value:g}" if type(value) is float else f"{name}={json.dumps(value)}"
        for name, value in draft.arguments.items()
    )
    if usual:
        yield from _comment(f"The env's arguments can be varied too. They are now {usual}.")


def _episodes(draft: Draft) -> str:
    lengths = draft.lengths
    steps = " to ".join(f"{n:,}" for n in sorted({min(lengths), max(lengths)}))
    return f"{counted(len(lengths), 'episode')} of {steps} steps, {draft.terminated} terminated"


def _seen(signal: Signal) -> str:
    values = signal.values[~np.isnan(signal.values)]
    if not len(values):
        seen = "true or false" if signal.is_flag else "never a number"
    elif signal.is_flag:
        seen = {0: "always false", 1: "always true"}.get(values.mean(), "true or false")
    else:
        ends = dict.fromkeys(_number(end) for end in (values.min(), values.max()))
        is_constant = (values == values[0]).all()
        seen = f"always {_number(values[0])}" if is_constant else " to ".join(ends)
    return f"{seen}; {signal.note}" if signal.note else seen


def _number(value: float) -> str:
    return f"{value:.0f}" if 100 <= abs(value) < 1e9 else f"{value + 0.0:.3g}"


def _rule(rule: FirstRule) -> str:
    return f"{_key(rule.name)} = {_text(rule.formula)}"


def _comment(text: str) -> list[str]:
    lines = textwrap.wrap(text, _WIDTH - 2, break_long_words=False, break_on_hyphens=False)
    return [f"# {line}" for line in lines]


def _key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else _text(name)


def _text(text: str) -> str:
    """A TOML string. JSON's escapes are all among TOML's."""
    return json.dumps(text, ensure_ascii=False)
