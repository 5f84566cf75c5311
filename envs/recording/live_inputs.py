"""From a step that an `Episode` has just read to what is true in it, for following rules live."""

from math import isnan

from rsa_sim.engine.judge.validation import gap_warning
from rsa_sim.engine.live.reading import Reader
from rsa_sim.engine.live.terms import Letter
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.steps import ENDING_LABELS, Labels
from rsa_sim.envs.recording.delayed_warnings import DelayedWarnings
from rsa_sim.envs.recording.signal_sources import SignalSources


class LiveInputs(Reader):
    """Supplies the endings, and tells a gap from a name that never has a value."""

    def __init__(self, rules: RuleSet, sources: SignalSources, warnings: DelayedWarnings) -> None:
        super().__init__(rules)
        self._sources, self._warnings = sources, warnings
        self._wanted = rules.labels | rules.numbers
        self._endings = self._wanted.intersection(ENDING_LABELS).difference(
            sources.labeller.vocabulary or (), sources.unconfirmed.labels
        )
        self._unvalued = set(self._wanted.intersection(sources.readers))
        self._early_gaps: dict[str, int] = {}  # In names that have had no value yet.

    def of_step(self, labels: Labels, numbers: dict[str, float], ended: str | None) -> Letter:
        values: dict[str, float] = {
            name: numbers.get(name, name in labels) for name in self._wanted
        }
        if ended in self._endings and ended not in numbers:
            values[ended] = True
        for name in [name for name in self._unvalued if not isnan(values[name])]:
            self._unvalued.remove(name)
            if name in self._early_gaps:
                self.report_gap(name, self._early_gaps[name])
        return self.letter(values)

    def report_gap(self, name: str, step: int) -> None:
        if name in self._unvalued:
            self._early_gaps.setdefault(name, step)
        else:
            self._warnings.missing_values([gap_warning(name, "", step)], (), "")

    def after_episode(self, number: int) -> None:
        self._warnings.missing_values((), self._unvalued, f"episode {number}")
