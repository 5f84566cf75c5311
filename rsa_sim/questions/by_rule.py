"""The base of the results that have an entry for each rule."""

from collections.abc import Iterator, Mapping
from typing import Generic, TypeVar

from rsa_sim.engine.rules import position_of
from rsa_sim.notebook import ShownInNotebook

_Entry = TypeVar("_Entry")
_Details = TypeVar("_Details")


class ByRule(Mapping[str, _Entry], ShownInNotebook):
    """A rule is looked up by its name or its number."""

    def __init__(self, entries: dict[str, _Entry]) -> None:
        self._entries = entries

    def __getitem__(self, name: str) -> _Entry:
        if name in self._entries:
            return self._entries[name]
        return list(self._entries.values())[position_of(name, list(self._entries))]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)


class ByRuleOfRun(ByRule[_Entry], Generic[_Entry, _Details]):
    """The result of a question that chooses its own episodes. Only reports read its `details`."""

    def __init__(
        self, rules: dict[str, _Entry], episodes: int, warnings: list[str], details: _Details
    ) -> None:
        super().__init__(rules)
        self.rules = rules
        self.episodes = episodes
        self.warnings = warnings
        self._details = details

    def __str__(self) -> str:
        return ShownInNotebook.as_text(self)
