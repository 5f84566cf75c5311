"""`Formula`, the immutable syntax tree of a rule, with its operators and time windows."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from enum import StrEnum
from operator import attrgetter
from typing import TYPE_CHECKING, NamedTuple, NoReturn
from weakref import WeakValueDictionary

from rsa_sim.errors import shorten

if TYPE_CHECKING:
    from rsa_sim.logic.expression import Comparison


class Op(StrEnum):
    """Operators, named as in the grammar and valued as they print."""

    LABEL = "label"
    COMPARISON = "comparison"
    TRUE = "true"
    FALSE = "false"
    NOT = "!"
    AND = "&"
    OR = "|"
    IMPLIES = "->"
    IFF = "<->"
    NEXT = "X"
    WEAK_NEXT = "WX"
    EVENTUALLY = "F"
    ALWAYS = "G"
    UNTIL = "U"
    WEAK_UNTIL = "W"
    RELEASE = "R"
    STRONG_RELEASE = "M"
    PREVIOUSLY = "Y"
    ONCE = "O"
    HISTORICALLY = "H"
    SINCE = "S"


NEXTS = frozenset({Op.NEXT, Op.WEAK_NEXT})
UNTILS = frozenset(
    {Op.EVENTUALLY, Op.ALWAYS, Op.UNTIL, Op.WEAK_UNTIL, Op.RELEASE, Op.STRONG_RELEASE}
)
FUTURE = NEXTS | UNTILS
PAST = frozenset({Op.PREVIOUSLY, Op.ONCE, Op.HISTORICALLY, Op.SINCE})
TEMPORAL = FUTURE | PAST
TAKE_WINDOWS = (UNTILS | PAST) - {Op.WEAK_UNTIL, Op.STRONG_RELEASE, Op.PREVIOUSLY}


class Window(NamedTuple):
    """The steps from `low` to `high` away, both included. A `high` of None is no upper end."""

    low: int = 0
    high: int | None = None

    @property
    def is_timed(self) -> bool:
        return False

    @property
    def width(self) -> int | None:
        return None if self.high is None else self.high - self.low

    def shifted_by(self, other: Window) -> Window:
        """The steps that `other` covers from some step of this window."""
        high = None if self.high is None or other.high is None else self.high + other.high
        return Window(self.low + other.low, high)

    def ahead(self, t0: int, length: int) -> range:
        """Those of its steps after `t0` that a trace of `length` steps has."""
        stop = length if self.high is None else min(t0 + self.high + 1, length)
        return range(min(t0 + self.low, stop), stop)

    def __str__(self) -> str:
        return "" if self == NO_WINDOW else f"[{self.low},{'' if self.high is None else self.high}]"


class TimeWindow(Window):
    """A window whose ends are whole microseconds. It never equals a window of steps."""

    __slots__ = ()
    __hash__ = Window.__hash__

    @property
    def is_timed(self) -> bool:
        return True

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TimeWindow) and tuple(self) == tuple(other)

    def __ne__(self, other: object) -> bool:
        return not self == other


class Seconds(NamedTuple):
    """The ends of a window that is written in seconds. A `high` of None is no upper end."""

    low: float
    high: float | None

    def in_microseconds(self) -> TimeWindow:
        high = None if self.high is None else round(self.high * MICROSECONDS)
        return TimeWindow(round(self.low * MICROSECONDS), high)

    def __str__(self) -> str:
        low = _seconds_text(self.low) if self.low else "0"
        return f"[{low},{'' if self.high is None else _seconds_text(self.high)}]"


def _seconds_text(seconds: float) -> str:
    return f"{Decimal(repr(seconds)):f}".removesuffix(".0") + "s"


NO_WINDOW = Window()
MICROSECONDS = 1_000_000  # In a second.

_interned: WeakValueDictionary[tuple[object, ...], Formula] = WeakValueDictionary()
_interning = threading.Lock()
_depth = attrgetter("depth")


class Formula:
    """An immutable rule, or part of one. `parse` makes it and `str` prints it.

    Wherever a rule is taken as text, a formula will do. Equal formulas are one object, so
    comparing and hashing never walk the tree.
    """

    op: Op
    children: tuple[Formula, ...]
    label: str
    comparison: Comparison | None
    window: Window  # In steps, or a `TimeWindow` if it has `seconds` and no `dt`.
    seconds: Seconds | None  # Its window as written, if that is in seconds.
    dt: float | None  # The seconds a step by which its own window was turned into steps.
    has_seconds: bool  # It or a part has `seconds`.
    is_timed: bool  # It or a part has a `TimeWindow`, so it needs the time of each step.
    size: int
    depth: int
    temporal: bool  # It has a future or a past operator.
    looks_ahead: bool  # It has a future operator, so a later step may decide it.
    _text: str | None
    __slots__ = ("__weakref__", *__annotations__)

    def __new__(
        cls,
        op: Op,
        *children: Formula,
        label: str = "",
        comparison: Comparison | None = None,
        window: Window = NO_WINDOW,
        seconds: Seconds | None = None,
        dt: float | None = None,
    ) -> Formula:
        if seconds and dt is None:
            window = seconds.in_microseconds()
        # Keys hold ids, not children: freeing a deep tree then needs no nested callbacks.
        name = comparison.text if comparison else label
        key = (op, name, window, seconds, dt, *map(id, children))
        with _interning:
            formula = _interned.get(key)
            if formula is None:
                formula = _interned[key] = object.__new__(cls)
                put = object.__setattr__
                put(formula, "op", op)
                put(formula, "children", children)
                put(formula, "label", label)
                put(formula, "comparison", comparison)
                put(formula, "window", window)
                put(formula, "seconds", seconds)
                put(formula, "dt", dt)
                put(formula, "has_seconds", bool(seconds) or any(c.has_seconds for c in children))
                put(formula, "is_timed", window.is_timed or any(c.is_timed for c in children))
                put(formula, "size", 1 + sum(child.size for child in children))
                put(formula, "depth", 1 + max((child.depth for child in children), default=0))
                put(formula, "temporal", op in TEMPORAL or any(c.temporal for c in children))
                put(formula, "looks_ahead", op in FUTURE or any(c.looks_ahead for c in children))
                put(formula, "_text", None)
        return formula

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError("a formula is immutable")

    __delattr__ = __setattr__

    def __str__(self) -> str:
        from rsa_sim.logic.printer import to_text

        text = self._text or to_text(self)
        object.__setattr__(self, "_text", text)
        return text

    def __repr__(self) -> str:
        return f"parse({shorten(str(self), 200)!r})"

    def __deepcopy__(self, memo: object) -> Formula:
        return self

    def english(self) -> str:
        """The rule as a sentence. Two rules that differ in meaning never read the same.

        >>> from rsa_sim import parse
        >>> parse("G(tilted -> F[0,30] !tilted)").english()
        'Whenever tilted, then within 30 steps not tilted.'
        """
        from rsa_sim.logic.english import in_english

        return in_english(self)

    @property
    def labels(self) -> frozenset[str]:
        """The labels that the formula names, outside its comparisons."""
        return frozenset(part.label for part in bottom_up(self) if part.op is Op.LABEL)


def leaves(root: Formula) -> list[Formula]:
    """Each distinct label and comparison."""
    return [part for part in bottom_up(root) if part.label or part.comparison]


def with_children(formula: Formula, *children: Formula) -> Formula:
    if not children:
        return formula
    return Formula(
        formula.op, *children, window=formula.window, seconds=formula.seconds, dt=formula.dt
    )


def with_steps(root: Formula, steps: Mapping[Seconds, Window], dt: float | None) -> Formula:
    """The formula with these steps for its windows in seconds. With no `dt`, as it was written."""
    done: dict[Formula, Formula] = {}
    for part in bottom_up(root):
        children = [done[child] for child in part.children]
        if part.seconds:
            window = steps[part.seconds] if dt else NO_WINDOW
            done[part] = Formula(part.op, *children, window=window, seconds=part.seconds, dt=dt)
        else:
            done[part] = with_children(part, *children)
    return done[root]


def replaced(root: Formula, replacements: Mapping[Formula, Formula]) -> Formula:
    """The formula with others in the place of some of its parts."""
    done: dict[Formula, Formula] = {}
    for part in bottom_up(root):
        children = [done[child] for child in part.children]
        done[part] = replacements.get(part) or with_children(part, *children)
    return done[root]


def bottom_up(
    root: Formula, is_leaf: Callable[[Formula], bool] = lambda _: False
) -> Iterator[Formula]:
    """Each distinct subformula once, children first, without going below a leaf.

    The deeper child goes first, so a long chain keeps few values waiting.
    """
    done: set[Formula] = set()
    stack = [(root, False)]
    while stack:
        formula, opened = stack.pop()
        if formula in done:
            continue
        if opened or not formula.children or is_leaf(formula):
            done.add(formula)
            yield formula
        else:
            stack.append((formula, True))
            stack += [(child, False) for child in sorted(formula.children, key=_depth)]
