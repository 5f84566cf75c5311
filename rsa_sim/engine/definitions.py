"""Names for expressions and for conditions, which rules use like signals and labels."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Mapping
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

from rsa_sim.engine.steps import checked_label
from rsa_sim.errors import RsaError, brief, shorten
from rsa_sim.logic.builder import Tree
from rsa_sim.logic.expression import (
    Expression,
    Operand,
    Operation,
    expressions_in,
    nested_leaves,
    operands_of,
    pieces,
    reach_of,
)
from rsa_sim.logic.formula import Formula, leaves
from rsa_sim.logic.names import has_slice, picks_of, step_path
from rsa_sim.logic.parser import parsed

Define = Mapping[str, str | Formula | float]


class Uses(NamedTuple):
    """The names that something reads as labels, and those that it reads as numbers."""

    labels: frozenset[str]
    numbers: frozenset[str]


def uses(tree: Tree) -> Uses:
    parts = nested_leaves(tree)
    compared = [leaf.comparison.names for leaf in parts if leaf.comparison]
    return Uses(
        frozenset(leaf.label for leaf in parts if leaf.label),
        frozenset(() if isinstance(tree, Formula) else tree.names).union(*compared),
    )


def defaulted(tree: Tree, definitions: Definitions) -> set[str]:
    """The names that are read for the x of each `default(x, y)` in a tree."""
    names: set[str] = set()
    for expression in expressions_in(tree):
        for position, term in enumerate(expression.terms):
            if isinstance(term, Operation) and term.symbol == "default":
                names |= definitions.expanded(uses(operands_of(expression, position)[0])).numbers
    return names


def _used_singly(tree: Tree) -> list[str]:
    """The names that a tree reads outside functions of vectors, such as `norm` and `any`."""
    names: list[str] = []
    pending: list[Tree | str] = [tree]
    for part in pending:
        if isinstance(part, str):
            names.append(part)
        elif isinstance(part, Formula):
            for leaf in leaves(part):
                pending += leaf.comparison[0:3:2] if leaf.comparison else [leaf.label]
        else:
            pending += (
                piece.terms[0]
                for piece in pieces(part, lambda operation: operation.takes_vector).values()
                if len(piece.terms) == 1 and isinstance(piece.terms[0], str | Formula)
            )
    return names


class Definitions(dict[str, Tree]):
    """Each name's tree: a `Formula` for a condition, or an `Expression` for a number.

    A definition that is a lone name stands for that name, whether it is a label or a number.
    Caches share these objects, so do not change one.
    """

    def __init__(self, texts: tuple[tuple[str, str], ...] = ()) -> None:
        self.texts = dict(texts)
        super().__init__({name: _tree(name, text) for name, text in texts})
        self._uses = {name: uses(tree) for name, tree in self.items()}
        names = {name: used.labels | used.numbers for name, used in self._uses.items()}
        self._sliced = {n for n in names if any(map(has_slice, names[n])) and not step_path(n)}
        needs = {name: sorted(map(self.base, used)) for name, used in names.items()}
        self._needs = {name: [n for n in needed if n in needs] for name, needed in needs.items()}
        try:
            order = list(TopologicalSorter(self._needs).static_order())
        except CycleError as error:
            circle = shorten(" uses ".join(map(brief, reversed(error.args[1]))), 200)
            raise RsaError(
                f"definitions go in a circle: {circle}; a definition replaces whatever has its "
                "name, so give it a new one"
            ) from None
        self._ranks = {name: rank for rank, name in enumerate(order)}
        self._resolved: dict[str, str] = {}
        self._reach: dict[str, int] = {}
        for name in order:
            tree = self[name]
            terms = tree.terms if isinstance(tree, Expression) else (tree.label,)
            self._reach[name] = self.reach(terms)
            if alias := self.alias(name):
                self._resolved[name] = self.resolved(alias)

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.texts))

    def __reduce__(self) -> tuple[Any, ...]:
        return as_definitions, (self.texts,)

    def joined(self, stronger: Definitions) -> Definitions:
        """Both sets, with `stronger` winning where they share a name."""
        if not self or not stronger or self is stronger:
            return stronger or self
        return _prepared(tuple((self.texts | stronger.texts).items()))

    def alias(self, name: str) -> str | None:
        """The name that a definition stands for, if it is nothing more."""
        tree = self.get(name)
        return tree.label or None if isinstance(tree, Formula) else None

    def resolved(self, name: str) -> str:
        """The name itself, or the one that it stands for."""
        return self._resolved.get(name, name)

    def base(self, name: str) -> str:
        """`gaps` for `gaps[2]`, if `gaps` is defined with a slice; else the name itself.

        Without a slice it may be one number, and then `gaps[2]` is the trace's own.
        """
        if not self._sliced or name in self:
            return name
        head, bracket, rest = name.partition("[")
        return head if head in self._sliced and picks_of(bracket + rest) else name

    def reach(self, terms: Iterable[object]) -> int:
        """`reach_of` some terms, through the defined numbers. A condition adds none."""

        def of_operand(operand: Operand) -> int:
            return self._reach.get(self.base(operand), 0) if isinstance(operand, str) else 0

        return reach_of(terms, of_operand)

    def used_singly(self, formula: Formula) -> set[str]:
        """The names that must have one value at each step, through the definitions."""
        names = set(_used_singly(formula))
        for name in reversed(self.behind(names)):
            names.update(_used_singly(self[name]) if name in names else ())
        return names

    def behind(self, names: Iterable[str], known: Container[object] = ()) -> list[str]:
        """The definitions that some names rest on, each after those that it uses.

        The search stops at the `known` ones, so a caller that asks name by name takes linear time.
        """
        found = set()
        stack = [name for name in map(self.base, names) if name in self]
        while stack:
            if (name := stack.pop()) not in found and name not in known:
                found.add(name)
                stack += self._needs[name]
        return sorted(found, key=self._ranks.__getitem__)

    def measured(self, wanted: str, known: dict[str, Any], of: Callable[[Formula], Any]) -> Any:
        """What `of` gives for a defined condition. It is added to `known`.

        Those that it uses come first, so a long chain of definitions needs no recursion.
        """
        for name in self.behind([wanted], known):
            tree = self[name]
            known[name] = of(tree) if isinstance(tree, Formula) and not tree.label else None
        return known[wanted]

    def expanded(self, direct: Uses) -> Uses:
        """What is read in the end, through the definitions: names that a trace must supply."""
        labels = set(direct.labels)
        numbers = set(direct.numbers)
        for name in reversed(self.behind(labels | numbers)):
            if alias := self.alias(name):
                labels.update([alias] * (name in labels))
                numbers.update([alias] * (name in numbers or name not in labels))
            else:
                labels |= self._uses[name].labels
                numbers |= self._uses[name].numbers
        return Uses(
            *(frozenset(n for n in u if self.base(n) not in self) for u in (labels, numbers))
        )


_prepared = lru_cache(maxsize=32)(Definitions)
NO_DEFINITIONS = Definitions()


def as_definitions(define: Define | Definitions | None) -> Definitions:
    if define is None or isinstance(define, Definitions):
        return define or NO_DEFINITIONS
    if not isinstance(define, Mapping):
        raise RsaError(
            f"define is a mapping from name to text, such as {{'fast': 'speed > 2'}}, "
            f"not {brief(define)}"
        )
    return _prepared(tuple(_entry(name, text) for name, text in define.items()))


def _entry(name: object, text: object) -> tuple[str, str]:
    if not isinstance(name, str) or not name:
        raise RsaError(f"a definition's name is a non-empty string, not {brief(name)}")
    if isinstance(text, float) and text - text != 0:
        raise RsaError(f"definition {brief(name)} is {text}; a constant is a finite number")
    if not isinstance(text, str | Formula | int | float):
        hint = "; only a wrapper, which sees the env, takes a function" * callable(text)
        raise RsaError(
            f"definition {brief(name)} is text, such as 'speed > 2', not {brief(text)}{hint}"
        )
    return checked_label(name), str(text)


def _tree(name: str, text: str) -> Tree:
    try:
        tree = parsed(text).tree
    except RsaError as error:
        raise RsaError(f"definition {brief(name)}: {error}") from None
    if isinstance(tree, Formula) and tree.temporal:
        raise RsaError(
            f"definition {brief(name)} has a temporal operator, but a definition speaks of one "
            "step; write that operator in the rule"
        )
    return tree
