"""One run of an agent: labels and signals at each step."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Set
from dataclasses import dataclass
from itertools import chain
from numbers import Real
from operator import attrgetter
from sys import float_info
from types import MappingProxyType
from typing import Any, TypedDict, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from rsa_sim.engine.backing import restore_trace
from rsa_sim.engine.clock import checked_times
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.signals import DURATIONS, Values, as_number, copied, read_column, read_keyed
from rsa_sim.engine.steps import Labels, StepLike, as_steps, as_vocabulary, checked_label, drawn
from rsa_sim.engine.table_signs import TableSigns
from rsa_sim.engine.trace_data import Condition, TraceData
from rsa_sim.errors import RsaError, brief, counted, suggestion, whole_number
from rsa_sim.logic.formula import MICROSECONDS
from rsa_sim.logic.seconds import checked_dt
from rsa_sim.redaction import redacted, redacted_condition

ENDINGS = ("terminated", "truncated", "interrupted", None)
_EMPTY = "a trace needs at least one step"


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
    `conditions` names the numbers, bools and texts that were fixed before it, such as the wind.
    A rule in seconds needs `dt`, the seconds that a step lasts, or `times`, one for each step.
    A run of a model also has its `states` and `actions`. Given a trace for its steps, this is the
    same episode, and keeps its vocabulary, ending, conditions and clock unless others are given.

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
    _data: TraceData

    def __init__(
        self,
        steps: Iterable[StepLike],
        *,
        start: int = 0,
        labels: Iterable[str] | None = None,
        name: str | None = None,
        ended: str | None = None,
        total_reward: float | None = None,
        conditions: Mapping[str, Condition] | None = None,
        dt: float | None = None,
        times: ArrayLike | None = None,
    ) -> None:
        self._describe(start, name, ended, total_reward)
        if isinstance(steps, Trace):
            # Its labels alone would lose the faults and the causes that withhold a pass.
            self._data = data_of(steps).copy()
            self.labels = steps.labels
            self.ended = ended or steps.ended
            self.states = steps.states
            self.actions = steps.actions
        else:
            self._data, telling = _data_of_steps(steps, self.start)
            if telling:
                self._data.causes = TableSigns.causes(self, telling, None)
        if dt is not None or times is not None:
            self._set_clock(dt, times)
        if conditions is not None:
            self._data.conditions = checked_conditions(conditions)
        if labels is not None:
            self.labels = as_vocabulary(labels)
            refuse_undeclared(self, self.labels)

    @classmethod
    def from_columns(
        cls,
        columns: Mapping[str, ArrayLike],
        *,
        start: int = 0,
        name: str | None = None,
        ended: str | None = None,
        total_reward: float | None = None,
        conditions: Mapping[str, Condition] | None = None,
        dt: float | None = None,
        times: ArrayLike | None = None,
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
        trace: Trace = cls.__new__(cls)
        trace._describe(start, name, ended, total_reward)
        packed: dict[str, bytes] = {}
        signals: dict[str, Values] = {}
        gapless: set[str] = set()
        faults: dict[str, RsaError] = {}
        lengths: dict[int, str] = {}
        given: dict[str, Any] = {}
        for key, column in columns.items():
            title = checked_label(key)
            if title in given:
                raise RsaError(f"there are two columns for {brief(title)}")
            given[title] = column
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
                signals[title], is_gapless = copied(values)
                gapless.update([title] * is_gapless)
            lengths.setdefault(len(values), title)
        if len(lengths) > 1:
            sizes = ", ".join(f"{brief(title)} has {size}" for size, title in lengths.items())
            raise RsaError(f"columns differ in length: {sizes}")
        if not any(lengths):
            raise next(iter(faults.values()), RsaError(_EMPTY))
        data = trace._data = TraceData((), max(lengths))
        data.gapless = gapless
        if conditions is not None:
            data.conditions = checked_conditions(conditions)
        data.packed = packed
        data.signals = signals
        data.notes = faults
        data.number_notes = faults
        trace.labels = frozenset(packed)
        trace._set_clock(dt, times)
        telling = {title: given[title] for title in faults}
        for title in TableSigns.telling(tuple(given), False):
            telling[title] = signals.get(title, given[title])
        index = column.index if hasattr(type(column), "iloc") else None  # type: ignore[union-attr]
        if telling or index is not None:
            data.causes = TableSigns.causes(trace, telling, index)
        return trace

    def _set_clock(self, dt: float | None, times: ArrayLike | None) -> None:
        if dt is not None and times is not None:
            raise RsaError("a trace has one clock, so give dt or times, and not both")
        self._data.dt = checked_dt(dt)
        self._data.times = None if times is None else checked_times(times, self.steps)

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
        self.start = start
        self.name = None if name is None else str(name)
        self.ended = ended

    @property
    def steps(self) -> range:
        """The step numbers."""
        return range(self.start, self.start + self._data.length)

    @property
    def signals(self) -> Mapping[str, Values]:
        """A read-only mapping from name to a float64 array, with NaN for a missing value."""
        for values in self._data.signals.values():
            values.flags.writeable = False
        return MappingProxyType(self._data.signals)

    @property
    def dt(self) -> float | None:
        """The seconds that each step lasts, if that was given."""
        return self._data.dt

    @property
    def times(self) -> Values | None:
        """Each step's time in seconds, to the microsecond, if those were given."""
        return None if self._data.times is None else self._data.times / MICROSECONDS

    @property
    def conditions(self) -> Mapping[str, Condition]:
        """A read-only mapping of the plain values that were fixed before the episode began."""
        return MappingProxyType(self._data.conditions)

    def __len__(self) -> int:
        return self._data.length

    def __iter__(self) -> Iterator[Labels]:
        return iter(self._data)

    def __reversed__(self) -> Iterator[Labels]:
        return reversed(list(self))

    def __getitem__(self, step: int) -> Labels:
        """The labels at a step. As in a list, -1 is the last, unless the trace starts below 0."""
        if isinstance(step, slice):
            raise RsaError(
                "a trace cannot be sliced, and list(trace) would leave out its signals; give the "
                "rule a window, as in `G[1,](speed < 2)`, or slice the steps or columns that the "
                "trace was made from"
            )
        step = whole_number(step, "a step")
        step += self.steps.stop if step < 0 <= self.start else 0
        return self._data.labels_at(index_of(self, step, "step"))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Trace):
            return NotImplemented
        mine = self.signals
        theirs = other.signals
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

    __setstate__ = restore_trace


TraceLike = Trace | Iterable[StepLike]
data_of: Callable[[Trace], TraceData] = attrgetter("_data")


def _data_of_steps(steps: Iterable[StepLike], start: int) -> tuple[TraceData, dict[str, Any]]:
    """With the columns that may give a table's signs."""
    if type(steps) is not list:
        has_keys = hasattr(steps, "keys")
        if has_keys or isinstance(steps, str | Set) or not isinstance(steps, Iterable):
            hint = "; for columns, use Trace.from_columns" if has_keys else ""
            raise RsaError(f"a trace is a sequence of steps, not {brief(steps)}{hint}")
        if type(steps) is tuple:
            steps = list(steps)
    checked = as_steps(steps) if type(steps) is list else None
    if not checked:
        checked, rest = drawn(steps)
        if rest is not None:
            return _data_of_keyed(chain(checked, rest), start)
    if not checked:
        raise RsaError(_EMPTY)
    return TraceData(checked, len(checked)), {}


def _data_of_keyed(steps: Iterable[StepLike], start: int) -> tuple[TraceData, dict[str, Any]]:
    true, signals, given, telling = read_keyed(steps, start)
    data = TraceData(true, len(true))
    data.signals = signals
    data.given = given
    return data, telling


def as_trace(trace: TraceLike) -> Trace:
    return trace if isinstance(trace, Trace) else Trace(trace)


def checked_conditions(conditions: object) -> dict[str, Condition]:
    """The conditions as a trace holds them, which is with any secret hidden."""
    if not isinstance(conditions, Mapping):
        raise RsaError(
            f"conditions is a mapping such as {{'wind_power': 5}}, not {brief(conditions)}"
        )
    return {
        name: redacted_condition(name, checked_condition(name, given))
        for name, given in conditions.items()
    }


def checked_condition(name: object, given: object) -> Condition:
    value: object = as_number(given) if isinstance(given, DURATIONS) else given
    if isinstance(value, np.generic) and not isinstance(value, np.datetime64):
        value = value.item()
    shown = redacted({name: value})[name] if isinstance(value, str | Mapping | list) else given
    is_number = isinstance(value, int | float) and abs(value) < float_info.max
    if not isinstance(name, str) or not name or not (is_number or isinstance(value, str)):
        raise RsaError(
            f"the condition {brief(name)} is {brief(shown)}; a condition has a name, and is "
            "a finite number, true, false or text"
        )
    return cast("Condition", value)


def index_of(trace: Trace, step: int, what: str) -> int:
    """The position of a step that a user gave."""
    step = whole_number(step, what)
    if step not in trace.steps:
        span = f"{trace.start}..{trace.steps[-1]}"
        raise RsaError(f"{what} = {step} is outside the trace, which has steps {span}")
    return step - trace.start


def has_label(trace: Trace, name: str) -> bool:
    data = data_of(trace)
    if name in data.given or name in (trace.labels or ()):
        return True
    return trace.labels is None and any(name in step for step in set(data.steps))


def names_in(trace: Trace) -> Labels:
    """All that a rule could name."""
    data = data_of(trace)
    return (trace.labels or data.seen()).union(data.given, data.signals)


def refuse_undeclared(trace: Trace, vocabulary: Labels) -> None:
    if not data_of(trace).seen() <= vocabulary:
        step = next(t for t in trace.steps if trace[t] - vocabulary)
        label = min(trace[step] - vocabulary)
        raise RsaError(
            f"step {step}: {brief(label)} is not among the declared labels; "
            + suggestion(label, sorted(vocabulary))
        )


class Attributes(TypedDict, total=False):
    """A trace's public attributes."""

    start: int
    labels: Labels | None
    name: str | None
    ended: str | None
    total_reward: float | None
    states: tuple[Hashable, ...] | None
    actions: tuple[Hashable, ...] | None


def trusted_trace(steps: tuple[Labels, ...], **attributes: Unpack[Attributes]) -> Trace:
    """A trace of steps that are checked already."""
    trace = Trace.__new__(Trace)
    trace.__dict__.update(attributes, _data=TraceData(steps, len(steps)))
    return trace


def amended(trace: Trace, **attributes: Unpack[Attributes]) -> Trace:
    """A copy, whose data may be changed too."""
    copy = Trace.__new__(Trace)
    copy.__dict__.update(trace.__dict__, **attributes, _data=data_of(trace).copy())
    return copy


def with_rules(trace: Trace, rules: RuleSet | None, **attributes: Unpack[Attributes]) -> Trace:
    copy = amended(trace, **attributes)
    data_of(copy).rules = rules
    return copy
