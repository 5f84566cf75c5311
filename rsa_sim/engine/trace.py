"""A finite sequence of label sets."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Set
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rsa_sim.engine.rules import RuleSet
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
    """Label sets at steps `start`, `start + 1`, ... It iterates as frozensets.

    `labels` declares the vocabulary, so that a rule naming any other label is an error. `ended`
    is "terminated", "truncated", "interrupted" or None. A recorded episode also has its
    `total_reward`, and a run of a model its `states` and `actions`.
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
    ) -> None:
        self._describe(start, name, ended)
        if type(steps) is not list:
            if (
                isinstance(steps, str | Set)
                or hasattr(steps, "keys")
                or not isinstance(steps, Iterable)
            ):
                hint = "; for columns, use Trace.from_columns" if hasattr(steps, "keys") else ""
                raise RsaError(f"a trace is a sequence of steps, not {brief(steps)}{hint}")
            steps = list(steps)
        self._steps = as_steps(steps, self.start)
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
    ) -> Trace:
        """A trace from one true/false array per label. The labels are its vocabulary."""
        if not hasattr(columns, "items"):
            raise RsaError(f"columns is a mapping from label to array, not {brief(columns)}")
        trace = cls.__new__(cls)
        trace._describe(start, name, ended)
        packed: dict[str, bytes] = {}
        lengths: dict[int, str] = {}
        for key, column in columns.items():
            label = checked_label(key)
            if label in packed:
                raise RsaError(f"there are two columns for {brief(label)}")
            flags = _flags(label, column, trace.start)
            packed[label] = np.packbits(flags).tobytes()
            lengths.setdefault(len(flags), label)
        if len(lengths) > 1:
            sizes = ", ".join(f"{brief(label)} has {size}" for size, label in lengths.items())
            raise RsaError(f"columns differ in length: {sizes}")
        if not any(lengths):
            raise RsaError(_EMPTY)
        trace._packed, trace._length, trace.labels = packed, max(lengths), frozenset(packed)
        return trace

    def _describe(self, start: int, name: str | None, ended: str | None) -> None:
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
        return (self.steps, self.ended) == (other.steps, other.ended) and list(self) == list(other)

    def __hash__(self) -> int:
        return hash((self.steps, self.ended))

    def __repr__(self) -> str:
        name = "" if self.name is None else f" {self.name!r}"
        ended = f", {self.ended}" if self.ended else ""
        return f"<Trace{name}: {counted(len(self), 'step')} from {self.start}{ended}>"

    def _admit(self, rules: RuleSet) -> list[RsaWarning]:
        """Refuse rules that the trace cannot answer, and list the doubts about those it can."""
        doubts = []
        for label in sorted(rules.labels) if self._notes else ():
            note = self._notes.get(label) or self._notes.get(ANY_OTHER_LABEL)
            if isinstance(note, RsaError):
                raise RsaError(str(note))
            if note:
                doubts.append(note)
        try:
            rules.check_vocabulary(self.labels)
        except RsaError as error:
            raise RsaError(f"trace {brief(self.name)}: {error}" if self.name else error) from None
        return doubts

    def _index(self, step: int, what: str) -> int:
        """The position of a step that a user gave."""
        step = whole_number(step, what)
        if step not in self.steps:
            span = f"{self.start}..{self.steps[-1]}"
            raise RsaError(f"{what} = {step} is outside the trace, which has steps {span}")
        return step - self.start

    def _rows(self, first: int, count: int) -> list[Labels]:
        stored = [column[first // 8 : (first + count) // 8] for column in self._packed.values()]
        table = np.unpackbits(np.array([np.frombuffer(c, np.uint8) for c in stored]), axis=1)
        rows = table.T[: self._length - first].tolist()
        return [checked_set(frozenset(compress(self._packed, row))) for row in rows]

    def _seen(self) -> Labels:
        """The labels that occur."""
        if self._steps:
            return frozenset().union(*set(self._steps))
        return frozenset(label for label, column in self._packed.items() if column.strip(b"\0"))

    def _bits(self, label: str) -> int:
        if not self._steps:
            return bits.from_packed(self._packed.get(label, b""), self._length)
        distinct, codes = self._coded
        return bits.pack(np.array([label in step for step in distinct])[codes])

    @cached_property
    def _coded(self) -> tuple[list[Labels], NDArray[np.intp]]:
        code = {step: number for number, step in enumerate(set(self._steps))}
        return list(code), np.fromiter(map(code.__getitem__, self._steps), np.intp, self._length)


TraceLike = Trace | Iterable[StepLike]


def as_trace(trace: TraceLike) -> Trace:
    return trace if isinstance(trace, Trace) else Trace(trace)


def trusted_trace(steps: tuple[Labels, ...], **attributes: Any) -> Trace:
    """A trace of steps that are checked already."""
    trace = Trace.__new__(Trace)
    trace.__dict__.update(attributes, _steps=steps, _length=len(steps))
    return trace


def amended(trace: Trace, **attributes: Any) -> Trace:
    copy = Trace.__new__(Trace)
    copy.__dict__.update(trace.__dict__, **attributes)
    return copy


def _flags(label: str, column: ArrayLike, start: int) -> bits.Flags:
    if np.ma.is_masked(column):
        raise RsaError(f"column {brief(label)} has masked values; fill them with True or False")
    try:
        values = np.asarray(column)
    except ValueError:
        values = np.empty((0, 0))
    if values.ndim != 1:
        raise RsaError(f"column {brief(label)} must be a flat array of true and false")
    if values.dtype == np.bool_:
        return values
    if values.dtype.kind in "iuf":
        fits = (values == 0) | (values == 1)
    else:
        fits = np.array([isinstance(v, int | np.bool_) and v in (0, 1) for v in values], bool)
    if not fits.all():
        index = int(fits.argmin())
        raise RsaError(
            f"column {brief(label)}, step {start + index}: expected true, false, 1 or 0, "
            f"not {brief(values[index : index + 1].tolist()[0])}"
        )
    return values.astype(bool)
