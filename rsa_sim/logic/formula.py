"""The tree of a rule."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from enum import StrEnum
from typing import Any, NoReturn
from weakref import WeakValueDictionary

from rsa_sim.errors import shorten


class Op(StrEnum):
    """Operators, named as in the grammar and valued as they print."""

    LABEL = "label"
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


NEXTS = frozenset({Op.NEXT, Op.WEAK_NEXT})
UNTILS = frozenset(
    {Op.EVENTUALLY, Op.ALWAYS, Op.UNTIL, Op.WEAK_UNTIL, Op.RELEASE, Op.STRONG_RELEASE}
)
TEMPORAL = NEXTS | UNTILS

_interned: WeakValueDictionary[tuple[object, ...], Formula] = WeakValueDictionary()
_interning = threading.Lock()


class Formula:
    """An immutable rule, or part of one. `parse` makes it and `str` prints it.

    Equal formulas are one object, so comparing and hashing never walk the tree.
    """

    __slots__ = ("__weakref__", "_text", "children", "depth", "label", "op", "size", "temporal")

    op: Op
    children: tuple[Formula, ...]
    label: str
    size: int
    depth: int
    temporal: bool
    _text: str | None

    def __new__(cls, op: Op, *children: Formula, label: str = "") -> Formula:
        # Keys hold ids, not children: freeing a deep tree then needs no nested callbacks.
        key = (op, label, *map(id, children))
        with _interning:
            formula = _interned.get(key)
            if formula is None:
                formula = _interned[key] = object.__new__(cls)
                put = object.__setattr__
                put(formula, "op", op)
                put(formula, "children", children)
                put(formula, "label", label)
                put(formula, "size", 1 + sum(child.size for child in children))
                put(formula, "depth", 1 + max((child.depth for child in children), default=0))
                put(formula, "temporal", op in TEMPORAL or any(c.temporal for c in children))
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

    def __reduce__(self) -> tuple[Any, ...]:
        from rsa_sim.logic.parser import parse

        return parse, (str(self),)

    @property
    def labels(self) -> frozenset[str]:
        """The labels that the formula names."""
        return frozenset(part.label for part in bottom_up(self) if part.op is Op.LABEL)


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


def _depth(formula: Formula) -> int:
    return formula.depth
