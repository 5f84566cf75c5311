"""The commands that a page gives for what it has no room for.

They repeat the sources, rules and columns of the command that wrote the page, so that they give
the same verdicts.
"""

import shlex
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from typing import NamedTuple

from rsa_sim.engine.rules import RuleSet


class CommandLine(NamedTuple):
    """`sources` hold the traces, by side: "baseline", or "" for the only side or the candidate."""

    sources: Mapping[str, Sequence[str]]
    options: Sequence[str]
    last: int | None = None


# The command that is running, or None in a Python program.
command_line: ContextVar[CommandLine | None] = ContextVar("command_line", default=None)


class Commands:
    """`start` is how each command starts. If there is none, `advice` says what to do instead.

    Args:
        side: Whose sources the commands read.
        baseline_rules: The rules to spell out, where the source may have others.
        file: The one file of those sources to read.
    """

    def __init__(
        self, side: str = "", baseline_rules: RuleSet | None = None, file: str | None = None
    ) -> None:
        self.start: str | None = None
        self.advice = "In Python, `assess` gives it all: see `lapses`, `at()` and `why()`."
        line = command_line.get()
        if line is None:
            return
        self.advice = "Run again with `--log FILE`, and the page gives a command for it."
        sources = [file] if file else line.sources.get(side)
        if sources:
            options = line.options
            if baseline_rules and not {"--rule", "--rules"} & {*options}:
                options = [*options, *_spelled_out(baseline_rules, options)]
            # Each command ends with an `--only` of its own.
            pairs = zip(options[::2], options[1::2], strict=True)
            kept = [word for pair in pairs if pair[0] != "--only" for word in pair]
            self.start = shlex.join(["rsa-sim", "explain", *sources, *kept])

    def for_trace(self, name: str | None, rule: str | None = None) -> str | None:
        return self.start and f"{self.start} {ending(name, rule)}"


def ending(name: str | None, rule: str | None) -> str:
    """The part of a command that draws one trace, at a rule."""
    words = shlex.join(["--trace", str(name), "--html", "episode.html"])
    return words if rule is None else f"{words} {only(rule)}"


def only(rule: str) -> str:
    return shlex.join(["--only", rule])


def _spelled_out(rules: RuleSet, options: Sequence[str]) -> list[str]:
    """A comparison checks the candidate under the baseline's rules, which it may not have."""
    defined = {option.partition("=")[0].strip() for option in options}
    pairs = [("--rule", f"{rule.name}: {rule.formula}") for rule in rules]
    used = {name for rule in rules for name in rule.definitions} - defined
    pairs += [("--define", f"{name} = {rules.definitions.texts[name]}") for name in sorted(used)]
    return [word for pair in pairs for word in pair]
