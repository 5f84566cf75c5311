"""Seeing which fields of a `Step` a user's functions read, where a wrapper has changed some."""

from collections.abc import Callable, Mapping
from typing import Any

from rsa_sim.models.labelling import LabelsLike, Step, imported

LABELLER = ""  # Stands for the name of a function that gives all labels.


class FieldReads:
    """The fields that the rules read: by paths from the start, and by functions once they do."""

    def __init__(self) -> None:
        self.fields: set[str] = set()
        self.names: set[str] = set()  # The functions whose reads count, as the rules use them.
        self.watched: set[str] = set()  # The fields that are changed, and not yet read.
        self.has_grown = False  # Whether a function has read one of those since the last check.

    def view(self, step: Step, name: str) -> Step:
        """The step to give to the function of that name."""
        return _WatchedStep(step, self) if self.watched and name in self.names else step

    def watching(self, labels: LabelsLike) -> LabelsLike:
        """The same labels, whose functions get such views."""
        if isinstance(labels, Mapping):
            return {name: self._watching(given, name) for name, given in labels.items()}
        function = imported(labels, "labels") if isinstance(labels, str) else labels
        watching: LabelsLike = self._watching(function, LABELLER)
        return watching

    def _watching(self, given: Any, name: str) -> Any:
        if not callable(given):
            return given
        self.names.add(name)
        return _WatchedLabel(given, name, self)


class _WatchedLabel:
    def __init__(self, function: Callable[[Step], Any], name: str, reads: FieldReads) -> None:
        self._function = function
        self._name = name
        self._reads = reads
        self.__name__ = getattr(function, "__name__", function)  # For errors.

    def __call__(self, step: Step) -> Any:
        return self._function(self._reads.view(step, self._name) if self._reads.watched else step)


class _WatchedStep(Step):
    """Passes each read on to the real step, and notes those of watched fields."""

    __slots__ = ("_parts",)

    def __init__(self, step: Step, reads: FieldReads) -> None:
        self._parts = step, reads

    def __getattribute__(self, name: str) -> Any:
        step, reads = object.__getattribute__(self, "_parts")
        # A copy or a pickle of the step has all of its fields.
        if name in reads.watched or name == "__reduce_ex__":
            reads.fields |= {name} if name in reads.watched else reads.watched
            reads.has_grown = True
        return getattr(step, name)
