"""What each name in a rule means: a label, a signal, a definition or an ending.

The full evaluation, the shortcut, the monitor and the wrappers all ask this table, so they
cannot disagree about a name.
"""

from __future__ import annotations

from collections.abc import Callable, Container
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from rsa_sim.engine.definitions import Definitions
from rsa_sim.engine.steps import ENDING_LABELS, Labels
from rsa_sim.logic.expression import Expression


class Kind(Enum):
    DEFINED_NUMBER = auto()
    DEFINED_CONDITION = auto()
    SIGNAL = auto()
    LABEL = auto()
    ENDING = auto()  # True at the last step of a trace that ended that way.
    # The source has not shown it. It is no number, and with no vocabulary it is a false label.
    UNKNOWN = auto()


class Meaning(NamedTuple):
    """`name` is the one to read. It differs where a definition only renames something."""

    kind: Kind
    name: str


def _never(name: str) -> bool:
    """A lambda would keep a monitor from being pickled."""
    return False


@dataclass(eq=False)
class NameTable:
    """The meanings of names under some definitions, for one source of steps.

    Attributes:
        definitions: They replace whatever the source has by the same name.
        vocabulary: The labels that the source declares, if it does.
        signals: The names under which the source has numbers.
        is_label: Whether a name is one of the source's labels, though not a declared one.
        is_path: Whether the source can pick a name, such as `obs[2]`, out of what it has.
    """

    definitions: Definitions
    vocabulary: Labels | None
    signals: Container[str] = ()
    is_label: Callable[[str], bool] = _never
    is_path: Callable[[str], bool] = _never
    _meanings: dict[tuple[str, bool], Meaning] = field(default_factory=dict, init=False)

    def meaning(self, name: str, is_bare: bool = False) -> Meaning:
        """`is_bare` says that a rule has the name as a label, outside comparisons and definitions.

        With no vocabulary, such a name may be any label of the user's, so it is never an ending.
        """
        if not (found := self._meanings.get((name, is_bare))):
            target = self.definitions.resolved(name)
            found = Meaning(self._kind(target, is_bare and target == name), target)
            self._meanings[name, is_bare] = found
        return found

    def _kind(self, name: str, is_bare: bool) -> Kind:
        if name in self.definitions:
            is_number = isinstance(self.definitions[name], Expression)
            return Kind.DEFINED_NUMBER if is_number else Kind.DEFINED_CONDITION
        if self.definitions.base(name) != name:
            return Kind.DEFINED_NUMBER
        if name in self.signals:
            return Kind.SIGNAL
        is_path = self.is_path(name)
        if is_bare and self.vocabulary is None and not is_path:
            return Kind.LABEL
        if name in (self.vocabulary or ()) or self.is_label(name):
            return Kind.LABEL
        return Kind.SIGNAL if is_path else Kind.ENDING if name in ENDING_LABELS else Kind.UNKNOWN
