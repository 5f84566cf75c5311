"""Where a wrapper gets the value of each name that its rules and definitions use."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from itertools import compress
from typing import Any

from rsa_sim.engine import advice
from rsa_sim.engine.definitions import Definitions, as_definitions, uses
from rsa_sim.engine.judge.names import Kind, NameTable
from rsa_sim.engine.rules import Rules, RuleSet, prepare
from rsa_sim.engine.signals import Values
from rsa_sim.engine.steps import ENDING_LABELS, Labels, checked_label, checked_set
from rsa_sim.engine.trace import Trace, amended, data_of
from rsa_sim.engine.truth.leaves import Leaves
from rsa_sim.engine.vectors import Shape
from rsa_sim.envs.recording.field_reads import FieldReads
from rsa_sim.envs.recording.readers import FunctionReader, PathReader, Reader
from rsa_sim.envs.recording.shared_state import WatchedFunction
from rsa_sim.errors import PlacedError, RsaError, brief, nearest
from rsa_sim.logic.formula import Formula, Op
from rsa_sim.logic.names import step_path
from rsa_sim.models.labelling import NO_LABELS, Labeller, Step

StepDefine = Mapping[str, str | Formula | float | Callable[[Step], Any]]

_FIELDS = ("obs", "action", "reward", "info")


class SignalSources:
    """The labeller, the text definitions, and a reader for each function and each path.

    Whether an env declares labels may show only at its first reset, so some errors wait for that.

    Args:
        labeller: Gives each step's labels.
        rules: None if steps are only recorded.
        define: Functions of a step, and text definitions.
        spaces: The spaces of "obs" and "action".
        reads: Where the functions' reads of changed fields are noted.
        watched_labels: The labeller's own functions, by the words for each.
    """

    def __init__(
        self,
        labeller: Labeller,
        rules: Rules | RuleSet | None,
        define: StepDefine | Definitions | None,
        spaces: Mapping[str, Any],
        reads: FieldReads,
        watched_labels: Mapping[str, WatchedFunction],
    ) -> None:
        self.labeller = labeller
        self.reads = reads
        self._spaces = spaces
        self.functions, self.definitions = _functions_and_texts(define, reads)
        self._watched_labels = watched_labels
        self.watched = [*watched_labels.values(), *(f.watched for f in self.functions.values())]
        self.rules = None if rules is None else prepare(rules)
        if self.rules:
            texts = self.rules.definitions.joined(self.definitions).texts
            self.definitions = as_definitions(
                {name: text for name, text in texts.items() if name not in self.functions}
            )
            self.rules = self.rules.defining(self.definitions)
        self._bare = {label for rule in self.rules or () for label in rule.bare_labels}
        self.readers: dict[str, Reader] = dict(self.functions)
        self.defined_labels: tuple[str, ...] = ()  # They are added to each trace's steps.
        # With no vocabulary, names are assumed to be labels until they are seen to occur.
        self.assumed_labels = NO_LABELS
        self._assumed_numbers = NO_LABELS
        self._confirmed = NO_LABELS
        self.is_plain = False  # Whether the labeller's labels are all that a trace needs.
        self.is_first_episode = True  # A simulation, with new sources for each episode, clears it.
        self._has_chosen = False
        if not labeller.awaits_reset:
            self._choose_readers()

    def see_reset(self, info: Mapping[str, Any]) -> None:
        if not self._has_chosen:
            self.labeller.see_reset(info)
            self._choose_readers()

    def checked_labels(self, step: Step) -> Labels:
        """The step's labels, with a check of each function that running episodes share."""
        with ExitStack() as checks:
            for what, function in self._watched_labels.items():
                if function.is_checked:
                    checks.enter_context(function.checked(what))
            return self.labeller.label(step)

    def names(self, seen: Labels = NO_LABELS) -> NameTable:
        """What each name means in an episode in which the labels `seen` occur."""
        known = seen | self._confirmed
        return NameTable(
            self.definitions, self.labeller.vocabulary, self.readers, known.__contains__
        )

    def attach(self, trace: Trace, signals: dict[str, Values], shapes: dict[str, Shape]) -> None:
        """Give a new trace its signals, its definitions, and the names known to be labels."""
        data = data_of(trace)
        if trace.labels is None:
            self.confirm_labels(data.seen(), trace.ended in ENDING_LABELS)
            data.given = dict.fromkeys(sorted(self._confirmed | self._assumed_numbers))
            signals = {name: values for name, values in signals.items() if name not in data.given}
        data.signals = signals
        data.shapes = shapes
        data.misses = {name: r.miss for name, r in self.readers.items() if r.miss}
        data.definitions = self.definitions
        if self.functions:  # Their answers show which of them are labels.
            self._choose_defined_labels()

    def confirm_labels(self, seen: Labels, is_over: bool) -> None:
        """With no vocabulary, a compared name is known to be a label once it has occurred.

        It then replaces a path of that name. Any other must occur in the first whole episode.
        """
        paths = seen.intersection(self.readers).difference(self.functions)
        if paths:
            self.readers = {name: r for name, r in self.readers.items() if name not in paths}
            self._choose_defined_labels()
        self._confirmed |= paths | (seen & self._assumed_numbers)
        left = self._assumed_numbers - self._confirmed
        if is_over and self.is_first_episode and left:
            raise RsaError(self._unknown_number(min(left), seen))

    def with_defined_labels(self, trace: Trace) -> Trace:
        """The trace with those labels in its steps, in place of any of the same name."""
        added = self.defined_labels
        if not added:
            return trace
        values = Leaves(amended(trace, ended=trace.ended or "interrupted"), self.definitions)
        found = {
            n: values.at_each_step(values.flags(Formula(Op.LABEL, label=n)))
            for n in added
            if n not in self.functions
        }
        found |= {name: trace.signals[name] == 1 for name in added if name in self.functions}
        added = tuple(name for name in added if found[name].ndim == 1)  # Not those on vectors.
        columns = [found[name] for name in added]
        rows = list(zip(trace, *(column.tolist() for column in columns), strict=True))
        steps = {
            row: checked_set(row[0].difference(added).union(compress(added, row[1:])))
            for row in set(rows)
        }
        labelled = amended(
            trace, labels=None if trace.labels is None else trace.labels.union(added)
        )
        data_of(labelled).steps = tuple(map(steps.__getitem__, rows))
        return labelled

    def _choose_readers(self) -> None:
        """Make a reader for each path, and refuse the names that nothing supplies."""
        vocabulary = self.labeller.vocabulary
        rules = self.rules
        table = NameTable(self.definitions, vocabulary, self.functions, is_path=_is_path)
        compared = set(rules.numbers if rules else ())
        for user, name, is_number, is_bare in self._uses():
            kind = table.meaning(name).kind
            if kind is Kind.UNKNOWN and vocabulary is not None:
                is_declared = rules and name in rules.declared and not is_number
                if not is_declared or self.labeller.has_no_source:
                    raise self._unknown(user, name, is_number, vocabulary)
                vocabulary |= {name}  # The log then declares it too.
                self.labeller.declare(vocabulary)
            may_be_label = is_bare and vocabulary is None
            path = step_path(name)
            if kind is Kind.SIGNAL and not may_be_label and path:
                self.readers.setdefault(name, PathReader(name, *path, self._spaces.get(path[0])))
            compared.update([name] * is_number)
        single = set().union(*(self.definitions.used_singly(rule.formula) for rule in rules or ()))
        for name, reader in self.readers.items():
            reader.is_single = name in single
        meaning = self.names().meaning
        self._assumed_numbers = frozenset(n for n in compared if meaning(n).kind is Kind.UNKNOWN)
        self.assumed_labels = frozenset(
            name
            for name in (rules.labels if rules and vocabulary is None else ())
            if meaning(name, name in self._bare).kind in (Kind.LABEL, Kind.UNKNOWN)
        )
        self.is_plain = not (self.readers or self.definitions) and (not rules or rules.is_plain)
        self._choose_defined_labels()
        self._has_chosen = True

    def _uses(self) -> Iterator[tuple[str, str, bool, bool]]:
        """Each use of a name with no text definition: by whom, whether compared, whether bare."""
        users = [(f"rule {brief(r.name)}", r.direct, r.bare_labels) for r in self.rules or ()]
        users += [
            (f"definition {brief(n)}", uses(t), NO_LABELS) for n, t in self.definitions.items()
        ]
        for user, used, bare in users:
            for name in sorted((used.labels | used.numbers).difference(self.definitions)):
                yield user, name, name in used.numbers, name in bare and name not in used.numbers

    def _choose_defined_labels(self) -> None:
        """The functions that give bools, the conditions, and the other names for a label."""
        chosen = [name for name, reader in self.functions.items() if reader.gives_flags]
        names = self.names()
        for name in self.definitions:
            kind, target = names.meaning(name)
            is_flag = kind is not Kind.SIGNAL or target in chosen or name in self._bare
            if is_flag and kind is not Kind.DEFINED_NUMBER:
                chosen.append(name)
        self.defined_labels = tuple(chosen)

    def _unknown_number(self, name: str, seen: Labels) -> str:
        hint = advice.unknown_number(name, seen.union(self.definitions, self.functions, _FIELDS))
        picks = re.search(r"[.\[].*", name)
        if picks:  # It was meant for a path.
            start = name[: picks.start()]
            field = "obs" if start in ("observation", "state") else nearest(start, _FIELDS)
            hint = f"did you mean {brief(field + picks[0])}?" if field else hint
        elif hint.startswith("choose from"):
            hint += f", or define it, as in {brief(name + ' = obs[0]')}"
        return (
            f"{brief(name)} is used as a number, but it is no definition, label or path such as "
            f"obs[0] or info.speed; {hint}"
        )

    def _unknown(self, user: str, name: str, is_number: bool, vocabulary: Labels) -> RsaError:
        if is_number:
            return PlacedError(f"{user}: {self._unknown_number(name, vocabulary)}")
        known = vocabulary.union(self.definitions, self.functions, ("terminated", "truncated"))
        cause = "which is not a declared label"
        hint = advice.label_hint(name, known)
        if self.labeller.has_no_source:
            cause = "but info has no 'labels' and nothing defines it"
            if not advice.likely_meant(name, known):
                hint = "give a wrapper labels=, or define it, as with --define 'fell = terminated'"
        return PlacedError(f"{user} uses {brief(name)}, {cause}; {hint}")


def _is_path(name: str) -> bool:
    return step_path(name) is not None


def _functions_and_texts(
    define: Any, reads: FieldReads
) -> tuple[dict[str, FunctionReader], Definitions]:
    if isinstance(define, Definitions) or not isinstance(define, Mapping):
        return {}, as_definitions(define)
    functions = {checked_label(name): given for name, given in define.items() if callable(given)}
    texts = {name: given for name, given in define.items() if not callable(given)}
    readers = {name: FunctionReader(name, given, reads) for name, given in functions.items()}
    return readers, as_definitions(texts)
