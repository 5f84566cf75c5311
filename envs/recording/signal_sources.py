"""Where a wrapper gets each name that its rules and definitions use."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from itertools import compress
from types import CodeType
from typing import Any

from rsa_sim.engine import advice
from rsa_sim.engine.definitions import Definitions, Uses, as_definitions, uses
from rsa_sim.engine.rules import Rules, RuleSet, prepare
from rsa_sim.engine.signals import Values
from rsa_sim.engine.steps import ENDING_LABELS, Labels, checked_label, checked_set
from rsa_sim.engine.trace import Trace, amended, data_of
from rsa_sim.engine.truth import bits
from rsa_sim.engine.truth.leaves import Leaves
from rsa_sim.envs.recording.readers import FunctionReader, PathReader, Reader, is_rigid
from rsa_sim.errors import RsaError, brief, nearest
from rsa_sim.logic.expression import Expression
from rsa_sim.logic.formula import Formula
from rsa_sim.logic.names import step_path
from rsa_sim.models.labelling import Labeller, LabelsLike, Step, imported

StepDefine = Mapping[str, str | Formula | float | Callable[[Step], Any]]

_FIELDS = ("obs", "action", "reward", "info")


class SignalSources:
    """A name is a definition, a label of the labeller's, an ending, or else a path from a `Step`.

    Whether an env declares labels may show only at its first reset, so some errors wait for that.
    `spaces` has the spaces of "obs" and "action", where they are known.
    """

    def __init__(
        self,
        labeller: Labeller,
        rules: Rules | RuleSet | None = None,
        define: StepDefine | Definitions | None = None,
        spaces: Mapping[str, Any] | None = None,
        labels: LabelsLike = None,
    ) -> None:
        self.labeller, self._spaces = labeller, spaces or {}
        self._functions, self.definitions = _split(define)
        self.shadowed_paths = list(filter(step_path, self._functions))
        self.rules = None if rules is None else prepare(rules)
        if self.rules:
            texts = self.rules.definitions.joined(self.definitions).texts
            self.definitions = as_definitions(
                {name: text for name, text in texts.items() if name not in self._functions}
            )
            self.rules = self.rules.defining(self.definitions)
        self.watched = [reader.watched for reader in self._functions.values()]
        self.fields_read = self._fields_read(labels)
        self.readers: dict[str, Reader] = {}
        self.unconfirmed = Uses(frozenset(), frozenset())  # Taken for labels, with no vocabulary.
        self.shown: list[str] = []  # The defined labels, which go into each trace's steps.
        self.layout = 0  # It changes whenever the readers or the defined labels do.
        self._confirmed: dict[str, None] = {}
        self.is_plain = self._is_settled = False
        self.is_first_episode = True  # A simulation, with new sources for each episode, clears it.
        if not labeller.awaits_reset:
            self._settle()

    def see_reset(self, info: Mapping[str, Any]) -> None:
        if not self._is_settled:
            self.labeller.see_reset(info)
            self._settle()

    def _fields_read(self, labels: LabelsLike) -> set[str]:
        """Which of "obs", "action", "reward" and "reward[i]" the rules read, or else the recorder.

        A function is taken to read the attributes that its own code names.
        """
        functions: dict[str, Any] = dict(labels) if isinstance(labels, Mapping) else {}
        functions |= {name: reader.watched.function for name, reader in self._functions.items()}
        everything = Uses(frozenset([*self.definitions, *functions]), frozenset())
        used = self.rules or self.definitions.expanded(everything)
        names = used.labels | used.numbers
        fields = {
            "reward[i]" if path[0] == "reward" and path[1] else path[0]
            for name in names.difference(functions)
            if (path := step_path(name))
        }
        called = [functions[name] for name in names.intersection(functions)]
        if names.difference(functions) or not self.rules:
            called.append(imported(labels, "labels") if isinstance(labels, str) else labels)
        fields.update(*map(_names_in_code, called))
        return fields & {"obs", "action", "reward", "reward[i]"}

    def _settle(self) -> None:
        """Choose a reader for each name that needs one, and refuse those that nothing supplies."""
        vocabulary = self.labeller.vocabulary
        self.readers = dict(self._functions)
        labels: set[str] = set()
        numbers: set[str] = set()
        for user, used, is_rule in self._users():
            for name in sorted((used.labels | used.numbers).difference(self.definitions)):
                is_bare = is_rule and name not in used.numbers
                if name in self._functions or name in (vocabulary or ()):
                    continue
                if is_bare and vocabulary is None:
                    labels.add(name)
                elif path := step_path(name):
                    rigid = path[0] != "info" and is_rigid(self._spaces.get(path[0]))
                    self.readers[name] = PathReader(name, *path, rigid)
                elif name in ENDING_LABELS:
                    continue
                elif vocabulary is None:
                    (numbers if name in used.numbers else labels).add(name)
                else:
                    raise self._unknown(user, name, name in used.numbers, vocabulary)
        if self.rules:
            labels &= self.rules.labels
            numbers |= self.rules.numbers.difference(self.readers, ENDING_LABELS, vocabulary or ())
        self.unconfirmed = Uses(frozenset(labels.difference(self.readers)), frozenset(numbers))
        self.is_plain = not (self.readers or self.definitions) and (
            self.rules is None or self.rules.is_plain
        )
        self.shown, self._is_settled = self._defined_labels(), True

    def attach(self, trace: Trace, signals: dict[str, Values]) -> None:
        """Give a new trace its signals and definitions."""
        data_of(trace).signals, data_of(trace).definitions = signals, self.definitions
        if trace.labels is None:
            self._confirm(trace)
        if self._functions and (shown := self._defined_labels()) != self.shown:
            self.shown, self.layout = shown, self.layout + 1

    def with_defined_labels(self, trace: Trace) -> Trace:
        """The trace with those labels in its steps, in place of any of the same name."""
        if not self.shown:
            return trace
        values = Leaves(amended(trace, ended=trace.ended or "interrupted"), self.definitions)
        columns = [
            trace.signals[name] == 1
            if name in self._functions
            else bits.unpack(values.label(name), len(trace))
            for name in self.shown
        ]
        kinds = list(zip(trace, *(column.tolist() for column in columns), strict=True))
        steps = {
            kind: checked_set(kind[0].difference(self.shown).union(compress(self.shown, kind[1:])))
            for kind in set(kinds)
        }
        vocabulary = None if trace.labels is None else trace.labels.union(self.shown)
        labelled = amended(trace, labels=vocabulary)
        data_of(labelled).steps = tuple(map(steps.__getitem__, kinds))
        return labelled

    def _defined_labels(self) -> list[str]:
        """The conditions, the functions that give bools, and other names for a label."""
        flags = [name for name, reader in self._functions.items() if reader.gives_flags]
        written = {label for rule in self.rules or () for label in rule.direct.labels}
        return flags + [
            name
            for name in self.definitions
            if not isinstance(
                self.definitions.get(meant := self.definitions.resolved(name)), Expression
            )
            and (meant not in self.readers or meant in flags or name in written)
        ]

    def confirm_numbers(self, seen: Labels, is_over: bool) -> None:
        """Refuse a compared name that the first whole episode has not shown to be a label."""
        for name in sorted(self.unconfirmed.numbers.difference(self._confirmed)):
            if name in seen:
                self._confirmed[name] = None
            elif is_over and self.is_first_episode:
                raise RsaError(self._unknown_number(name, seen))

    def _confirm(self, trace: Trace) -> None:
        """With no vocabulary, a name shows itself to be a label by occurring."""
        seen = data_of(trace).seen()
        for name in seen.intersection(self.readers).difference(self._functions):
            del self.readers[name]
            self._confirmed[name], self.layout = None, self.layout + 1
            self.shown = self._defined_labels()
        self.confirm_numbers(seen, trace.ended in ENDING_LABELS)
        data_of(trace).given = self._confirmed | dict.fromkeys(self.unconfirmed.numbers)
        data_of(trace).signals = {
            n: values for n, values in data_of(trace).signals.items() if n in self.readers
        }

    def _unknown_number(self, name: str, seen: Labels) -> str:
        known = seen.union(self.definitions, self._functions, _FIELDS)
        hint = advice.unknown_number(name, known)
        if picks := re.search(r"[.\[].*", name):  # It was meant for a path.
            start = name[: picks.start()]
            field = "obs" if start in ("observation", "state") else nearest(start, _FIELDS)
            hint = f"did you mean {brief(field + picks[0])}?" if field else hint
        return (
            f"{brief(name)} is used as a number, but it is no definition, label or path such as "
            f"obs[0] or info.speed; {hint}"
        )

    def _users(self) -> list[tuple[str, Uses, bool]]:
        """What each rule and definition names, and whether it is a rule."""
        return [(f"rule {brief(rule.name)}", rule.direct, True) for rule in self.rules or ()] + [
            (f"definition {brief(name)}", uses(tree), False)
            for name, tree in self.definitions.items()
        ]

    def _unknown(self, user: str, name: str, is_number: bool, vocabulary: Labels) -> RsaError:
        if is_number:
            return RsaError(f"{user}: {self._unknown_number(name, vocabulary)}")
        known = vocabulary.union(self.definitions, self._functions)
        if self.labeller.has_no_source:
            return RsaError(
                f"{user} uses {brief(name)}, but info has no 'labels' and nothing defines it; "
                + (
                    advice.label_hint(name, known)
                    if advice.likely_meant(name, known)
                    else "pass define= or labels=, such as define={'fell': 'terminated'}; in a "
                    "command, that is --define 'fell = terminated'"
                )
            )
        return RsaError(
            f"{user} uses {brief(name)}, which is not a declared label; "
            + advice.label_hint(name, known)
        )


def _names_in_code(function: Any) -> set[str]:
    """The attributes and globals that a function, a `partial` or a callable object names."""
    function = getattr(function, "func", function)
    if callable(function) and not hasattr(function, "__code__"):
        function = type(function).__call__
    codes = [getattr(function, "__code__", None)]
    names: set[str] = set()
    while codes:
        if isinstance(code := codes.pop(), CodeType):
            names.update(code.co_names)
            codes += code.co_consts
    return names


def _split(define: Any) -> tuple[dict[str, FunctionReader], Definitions]:
    if isinstance(define, Definitions) or not isinstance(define, Mapping):
        return {}, as_definitions(define)
    functions = {
        checked_label(name): FunctionReader(checked_label(name), function)
        for name, function in define.items()
        if callable(function)
    }
    return functions, as_definitions({n: text for n, text in define.items() if not callable(text)})
