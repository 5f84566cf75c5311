"""Seeing which fields of a `Step` a user's functions read, where a wrapper has changed some."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from rsa_sim.models.labelling import Step

LABELLER = ""  # Stands for the name of a function that gives all labels.


class FieldReads:
    """The fields that the rules read: by paths from the start, and by functions once they do."""

    def __init__(self) -> None:
        self.fields: set[str] = set()
        self.names: set[str] = set()  # The functions whose reads count, as the rules use them.
        self.by_function: dict[str, set[str]] = {}  # The watched fields that each one has read.
        self.watched: set[str] = set()  # The fields that are changed, and not yet read.
        self.has_grown = False  # Whether a function has read one of those since the last check.

    def view(self, step: Step, name: str) -> Step:
        """The step to give to the function of that name."""
        return step if self.watched <= self.by_function[name] else _WatchedStep(step, self, name)

    def note(self, name: str, fields: set[str]) -> None:
        """The function of that name has read these fields."""
        self.by_function[name] |= fields
        if name in self.names:
            self.fields |= fields
        self.has_grown = True

    def watching(self, labels: Any) -> Any:
        """The same labels, whose functions get such views."""
        if isinstance(labels, Mapping):
            return {name: self._watching(given, name) for name, given in labels.items()}
        return self._watching(labels, LABELLER)

    def _watching(self, given: Any, name: str) -> Any:
        if not callable(given):
            return given
        self.by_function[name] = set()
        watching: Any = partial(self._call, given, name)  # A closure would not pickle.
        watching.__name__ = getattr(given, "__name__", given)  # For errors.
        watching.__wrapped__ = given  # For the check that it can return something.
        return watching

    def _call(self, function: Callable[[Step], Any], name: str, step: Step) -> Any:
        return function(self.view(step, name) if self.watched else step)


class _WatchedStep(Step):
    """Passes each read on to the real step, and notes those of watched fields."""

    __slots__ = ("_parts",)

    def __init__(self, step: Step, reads: FieldReads, function: str) -> None:
        self._parts = step, reads, function

    def __getattribute__(self, name: str) -> Any:
        step, reads, function = object.__getattribute__(self, "_parts")
        # A copy or a pickle of the step has all of its fields.
        if name in reads.watched or name == "__reduce_ex__":
            reads.note(function, {name} if name in reads.watched else reads.watched)
        return getattr(step, name)
