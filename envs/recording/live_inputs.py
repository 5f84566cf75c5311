"""The input of `MonitorRules`'s monitor: which leaves of the rules are true at the latest step."""

from typing import Any

from rsa_sim.engine import advice
from rsa_sim.engine.judge.names import Kind
from rsa_sim.engine.live.reading import LeafReader
from rsa_sim.engine.live.terms import Letter
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.steps import Labels
from rsa_sim.envs.recording.episode import Recorder


class LiveInputs(LeafReader):
    """Joins a step's labels, its numbers and the episode's ending."""

    def __init__(self, rules: RuleSet, recorder: Recorder) -> None:
        self._sources = recorder.sources
        self._warnings = recorder.warnings
        super().__init__(rules)

    def without_value(self) -> set[str]:
        """The paths and functions that have been missing at every step so far."""
        return self.never_valued.intersection(self._sources.readers)

    def of_step(
        self, labels: Labels, numbers: dict[str, Any], ended: str | None, seen: set[str]
    ) -> Letter:
        """`seen` has the labels of the episode so far."""
        readers = self._sources.readers
        values = {n: numbers[n] if n in readers else float(n in labels) for n in self.inputs}
        if ended not in values:
            return self.letter_of(values)
        names = self._sources.names(frozenset(seen))
        if names.meaning(ended).kind is not Kind.ENDING:
            return self.letter_of(values)
        letter = self.letter_of(values | {ended: 1.0})
        if ended in letter and names.meaning(ended, is_bare=True).kind is Kind.LABEL:
            self._warnings.warn_once(advice.ending_is_a_label(ended), key=ended)
            return letter - {ended}  # Only definitions and comparisons read it as the ending.
        return letter
