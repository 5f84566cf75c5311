"""The warnings that a wrapper can give only once it has seen some episodes."""

from collections.abc import Iterable
from functools import cached_property

from rsa_sim.engine.advice import likely_meant, unseen_warning
from rsa_sim.engine.definitions import defaulted
from rsa_sim.engine.steps import Labels
from rsa_sim.envs.recording.signal_sources import SignalSources
from rsa_sim.errors import brief, warn

_EPISODES_TO_WAIT = 100  # For a rare label to occur, or for an episode to reach a late window.


class DelayedWarnings:
    """Each warning is given once. `is_waiting` says whether `after_episode` still needs calls."""

    def __init__(self, sources: SignalSources) -> None:
        self._sources = sources
        self._seen: set[str] = set()
        self._given: set[str] = set()  # The keys of the warnings so far.
        self._episodes = 0
        self._longest = 0
        self.is_waiting = True
        self._never_valued: set[str] | None = None  # None before the first whole episode.
        self.may_lack_values = True  # Whether `of_empty_names` still needs calls.

    def warn_once(self, message: str, key: str = "") -> None:
        """Warnings with the same key, such as a name, count as one."""
        key = key or message
        if key not in self._given:
            self._given.add(key)
            warn(message)

    def of_empty_names(self, names: Iterable[str], episode: object) -> None:
        """`names` had no value in a whole episode. One that has had a value is no slip."""
        empty = set(names)
        self._never_valued = empty if self._never_valued is None else self._never_valued & empty
        self.may_lack_values = bool(self._never_valued)
        self._warn_of_empty(self._never_valued - self._expected_gaps, f"episode {episode}: ")

    @cached_property
    def _expected_gaps(self) -> set[str]:
        """The names that stand in a `default`. Whole episodes may well lack those."""
        rules = self._sources.rules
        assert rules
        trees = (tree for rule in rules for tree in (rule.formula, *rule.definitions.values()))
        return {name for tree in trees for name in defaulted(tree, rules.definitions)}

    def _warn_of_empty(self, names: Iterable[str], opening: str) -> None:
        for name in sorted(names):
            reader = self._sources.readers.get(name)
            self.warn_once(
                f"{opening}{brief(name)} had no value at any step, so the rules that use "
                f"it checked nothing{f'; {reader.advice()}' if reader else ''}",
                key=name,
            )

    def after_episode(self, seen: Labels, length: int) -> None:
        """A label that looks misspelt is reported at once, and one that may be rare only later."""
        rules = self._sources.rules
        assert rules
        self._episodes += 1
        self._longest = max(self._longest, length)
        self._seen |= seen
        unseen = self._unseen()
        if self._episodes >= _EPISODES_TO_WAIT:
            self.stop_waiting()
        elif unseen:
            others = seen - rules.labels
            self._warn_of_unseen(label for label in unseen if likely_meant(label, others))
        else:
            self.is_waiting = bool(rules.idle_windows(self._longest) or self._never_valued)

    def stop_waiting(self) -> None:
        self._warn_of_empty(self._never_valued or (), "so far, ")
        rules = self._sources.rules
        if self._episodes and self.is_waiting and rules:
            self.is_waiting = False
            self._warn_of_unseen(self._unseen())
            for warning in rules.idle_windows(self._longest):
                warn("so far, " + warning)

    def _unseen(self) -> Labels:
        return self._sources.assumed_labels - self._seen - self._given

    def _warn_of_unseen(self, labels: Iterable[str]) -> None:
        for label in sorted(labels):
            self.warn_once("so far, " + unseen_warning(label, self._seen), key=label)
