"""One run of an agent: labels and signals at each step."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Set
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, compress
from numbers import Real
from types import MappingProxyType
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rsa_sim.engine.definitions import NO_DEFINITIONS, Definitions
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.signals import Values, read_column, read_keyed
from rsa_sim.engine.steps import (
    Labels,
    StepLike,
    as_steps,
    as_vocabulary,
    checked_label,
    checked_set,
)
from rsa_sim.engine.truth import bits
from rsa_sim.errors import RsaError, RsaWarning, brief, counted, suggestion, whole_number

ENDINGS = ("terminated", "truncated", "interrupted", None)
ANY_OTHER_LABEL = ""  # As a key of a trace's notes.
_EMPTY = "a trace needs at least one step"
_ROWS_AT_ONCE = 4096
_SHORT = 64  # Steps up to which NumPy's calls cost more than a loop.


@dataclass(frozen=True)
class Origin:
    """The simulation that a trace came from, which lets its model be found again."""

    scenario: str
    model: str
    agent: str
    seed: int
    horizon: int
    training: int


class Trace:
    """What was true, and what was measured, at steps `start`, `start + 1`, ...

    A step is a collection of the labels that are true, or a mapping from name to value. A key
    that is only ever true, false, 1 or 0 is a label. Any other is a signal, in which None is a
    missing value. Iterating gives each step's labels as a frozenset; `signals` has the numbers.

    `labels` declares the vocabulary, so that a rule naming any other label is an error. `ended`
    is "terminated", "truncated", "interrupted" or None. `total_reward` is the episode's return.
    A run of a model also has its `states` and `actions`.

    >>> trace = Trace([{"speed": 1.5, "braking": True}, {"speed": 2.5}])
    >>> list(trace), trace.signals["speed"].tolist()
    ([frozenset({'braking'}), frozenset()], [1.5, 2.5])
    """

    start: int = 0
    labels: Labels | None = None
    name: str | None = None
    ended: str | None = None
    total_reward: float | None = None
    states: tuple[Hashable, ...] | None = None
    actions: tuple[Hashable, ...] | None = None
    _origin: Origin | None = None
    _replay: bytes | None = None  # A logged episode's `replay`, as JSON.
    _model: Any = None  # The one that `states` belong to.
    _rules: RuleSet | None = None  # Those that the trace's source gives it.
    # A table's faults and doubts by column. They matter only if a rule uses the column.
    _notes: Mapping[str, RsaError | RsaWarning] = {}
    _number_notes: Mapping[str, RsaError] = {}  # The same, for a column that is compared.
    _cells: tuple[object, ...] = ()  # A table's cell of labels at each step, if some were split.
    _definitions: Definitions = NO_DEFINITIONS  # Its source's, beside those of `_rules`.
    _signals: Mapping[str, Values] = {}
    # For a label from mappings or a table: the steps that have a value for it, or None for all.
    _given: Mapping[str, NDArray[np.intp] | None] = {}
    # A trace holds either its steps or its columns, whichever it was given.
    _steps: tuple[Labels, ...] = ()
    _packed: Mapping[str, bytes] = {}

    def __init__(
        self,
        steps: Iterable[StepLike],
        *,
        start: int = 0,
        labels: Iterable[str] | None = None,
        name: str | None = None,
        ended: str | None = None,
        total_reward: float | None = None,
    ) -> None:
        self._describe(start, name, ended, total_reward)
        if type(steps) is not list:
            if (
                isinstance(steps, str | Set)
                or hasattr(steps, "keys")
                or not isinstance(steps, Iterable)
            ):
                hint = "; for columns, use Trace.from_columns" if hasattr(steps, "keys") else ""
                raise RsaError(f"a trace is a sequence of steps, not {brief(steps)}{hint}")
            steps = list(steps)
        if (checked := as_steps(steps)) is None:
            keyed = read_keyed(steps, self.start)
            checked, self._signals, self._given = keyed.steps, keyed.signals, keyed.given
        self._steps = checked
        self._length = len(self._steps)
        if not self._length:
            raise RsaError(_EMPTY)
        if labels is not None:
            self.labels = as_vocabulary(labels)
            self._refuse_undeclared(self.labels)

    @classmethod
    def from_columns(
        cls,
        columns: Mapping[str, ArrayLike],
        *,
        start: int = 0,
        name: str | None = None,
        ended: str | None = None,
        total_reward: float | None = None,
    ) -> Trace:
        """A trace from one array per name, or from a DataFrame.

        A column that is only ever true, false, 1 or 0 is a label, and these are the vocabulary.
        Any other is a signal. It may have a vector for each step, which rules read as `obs[2]`.

        >>> trace = Trace.from_columns({"speed": [1.5, 2.5], "braking": [True, False]})
        >>> trace.labels, list(trace.signals)
        (frozenset({'braking'}), ['speed'])
        """
        if not hasattr(columns, "items"):
            raise RsaError(f"columns is a mapping from name to array, not {brief(columns)}")
        trace = cls.__new__(cls)
        trace._describe(start, name, ended, total_reward)
        packed: dict[str, bytes] = {}
        signals: dict[str, Values] = {}
        faults: dict[str, RsaError] = {}
        lengths: dict[int, str] = {}
        for key, column in columns.items():
            title = checked_label(key)
            if title in packed or title in signals or title in faults:
                raise RsaError(f"there are two columns for {brief(title)}")
            try:
                values = read_column(title, column, trace.start)
            except RsaError as error:
                if isinstance(columns, Mapping):
                    raise
                faults[title] = error  # A DataFrame's dates and notes matter only if used.
                continue
            if values.dtype == np.bool_:
                packed[title] = np.packbits(values).tobytes()
            else:
                signals[title] = values
            lengths.setdefault(len(values), title)
        if len(lengths) > 1:
            sizes = ", ".join(f"{brief(title)} has {size}" for size, title in lengths.items())
            raise RsaError(f"columns differ in length: {sizes}")
        if not any(lengths):
            raise next(iter(faults.values()), RsaError(_EMPTY))
        trace._packed, trace._length, trace.labels = packed, max(lengths), frozenset(packed)
        trace._signals, trace._notes, trace._number_notes = signals, faults, faults
        return trace

    def _describe(
        self, start: int, name: str | None, ended: str | None, total_reward: float | None
    ) -> None:
        if total_reward is not None:
            if not isinstance(total_reward, Real):
                raise RsaError(f"total_reward is a number, not {brief(total_reward)}")
            self.total_reward = float(total_reward)
        if type(start) is not int:
            start = whole_number(start, "start")
        if abs(start) >= 2**53:
            raise RsaError("start is too large to be a step number")
        if ended not in ENDINGS:
            raise RsaError(f"ended cannot be {brief(ended)}; {suggestion(ended, ENDINGS)}")
        self.start, self.name, self.ended = start, None if name is None else str(name), ended

    def _refuse_undeclared(self, vocabulary: Labels) -> None:
        if not all(map(vocabulary.issuperset, set(self._steps))):
            step = next(t for t in self.steps if self[t] - vocabulary)
            label = min(self[step] - vocabulary)
            raise RsaError(
                f"step {step}: {brief(label)} is not among the declared labels; "
                + suggestion(label, sorted(vocabulary))
            )

    @property
    def steps(self) -> range:
        """The step numbers."""
        return range(self.start, self.start + self._length)

    @property
    def signals(self) -> Mapping[str, Values]:
        """A read-only mapping from name to a float64 array, with NaN for a missing value."""
        for values in self._signals.values():
            values.flags.writeable = False
        return MappingProxyType(self._signals)

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Labels]:
        if self._steps:
            return iter(self._steps)
        blocks = range(0, self._length, _ROWS_AT_ONCE)
        return chain.from_iterable(self._rows(first, _ROWS_AT_ONCE) for first in blocks)

    def __reversed__(self) -> Iterator[Labels]:
        return reversed(list(self))

    def __getitem__(self, step: int) -> Labels:
        """The labels at a step. As in a list, -1 is the last, unless the trace starts below 0."""
        step = whole_number(step, "a step")
        index = self._index(step + self.steps.stop if step < 0 <= self.start else step, "step")
        return self._steps[index] if self._steps else self._rows(index & ~7, 8)[index & 7]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Trace):
            return NotImplemented
        mine, theirs = self._signals, other._signals
        return (
            (self.steps, self.ended, mine.keys()) == (other.steps, other.ended, theirs.keys())
            and all(np.array_equal(mine[name], theirs[name], equal_nan=True) for name in mine)
            and list(self) == list(other)
        )

    def __hash__(self) -> int:
        return hash((self.steps, self.ended))

    def __repr__(self) -> str:
        name = "" if self.name is None else f" {self.name!r}"
        ended = f", {self.ended}" if self.ended else ""
        return f"<Trace{name}: {counted(len(self), 'step')} from {self.start}{ended}>"

    def _index(self, step: int, what: str) -> int:
        """The position of a step that a user gave."""
        step = whole_number(step, what)
        if step not in self.steps:
            span = f"{self.start}..{self.steps[-1]}"
            raise RsaError(f"{what} = {step} is outside the trace, which has steps {span}")
        return step - self.start

    def _rows(self, first: int, count: int) -> list[Labels]:
        if not self._packed:
            return [frozenset()] * min(count, self._length - first)
        stored = [column[first // 8 : (first + count) // 8] for column in self._packed.values()]
        table = np.unpackbits(np.array([np.frombuffer(c, np.uint8) for c in stored]), axis=1)
        rows = table.T[: self._length - first].tolist()
        return [checked_set(frozenset(compress(self._packed, row))) for row in rows]

    def _seen(self) -> Labels:
        """The labels that occur."""
        if self._steps:
            return frozenset().union(*set(self._steps))
        return frozenset(label for label, column in self._packed.items() if column.strip(b"\0"))

    def _has_label(self, name: str) -> bool:
        if name in self._given or name in (self.labels or ()):
            return True
        return self.labels is None and any(name in step for step in set(self._steps))

    def _names(self) -> Labels:
        """All that a rule could name."""
        return (self.labels or self._seen()).union(self._given, self._signals)

    def _bits(self, label: str) -> int:
        if not self._steps:
            return bits.from_packed(self._packed.get(label, b""), self._length)
        if self._length <= _SHORT:
            return int("".join(["1" if label in step else "0" for step in self._steps]), 2)
        distinct, codes = self._coded
        return bits.pack(np.array([label in step for step in distinct])[codes])

    @cached_property
    def _coded(self) -> tuple[list[Labels], NDArray[np.intp]]:
        code = {step: number for number, step in enumerate(set(self._steps))}
        return list(code), np.fromiter(map(code.__getitem__, self._steps), np.intp, self._length)


TraceLike = Trace | Iterable[StepLike]


def as_trace(trace: TraceLike) -> Trace:
    return trace if isinstance(trace, Trace) else Trace(trace)


class Attributes(TypedDict, total=False):
    """What a trace's source may set on it. `Trace` says what each is."""

    start: int
    labels: Labels | None
    name: str | None
    ended: str | None
    total_reward: float | None
    states: tuple[Hashable, ...] | None
    actions: tuple[Hashable, ...] | None
    _origin: Origin | None
    _model: Any
    _rules: RuleSet | None
    _definitions: Definitions
    _replay: Any
    _notes: Mapping[str, RsaError | RsaWarning]
    _number_notes: Mapping[str, RsaError]
    _signals: Mapping[str, Values]
    _given: Mapping[str, NDArray[np.intp] | None]
    _steps: tuple[Labels, ...]  # As many as it had.


def trusted_trace(steps: tuple[Labels, ...], **attributes: Unpack[Attributes]) -> Trace:
    """A trace of steps that are checked already."""
    trace = Trace.__new__(Trace)
    trace.__dict__ = attributes  # type: ignore[assignment]
    trace._steps, trace._length = steps, len(steps)
    return trace


def amended(trace: Trace, **attributes: Unpack[Attributes]) -> Trace:
    copy = Trace.__new__(Trace)
    copy.__dict__.update(trace.__dict__, **attributes)
    return copy
