"""Easing a failure: moving its conditions towards their usual values while it still fails."""

from collections.abc import Generator, Mapping
from math import floor, log10
from typing import Any

from rsa_sim.engine.trace_data import is_number
from rsa_sim.questions.search.strategy import Choices, Trial

_HALVINGS = 6  # Of the distance between a condition's failing value and its usual one.


def within(values: tuple[float, float] | list[Any], usual: Any) -> Any:
    """The value in a range or list that is nearest to `usual`, or None if there is none."""
    if not is_number(usual):
        return usual if isinstance(values, list) and usual in values else None
    if isinstance(values, list):
        return min(filter(is_number, values), key=lambda value: abs(value - usual), default=None)
    return float(min(max(usual, values[0]), values[1]))


class Easing:
    """Run `trial` and `report` on it, until it is None. Each trial has the failure's seed.

    `usual` has a value within its choices for each condition that can be eased.
    """

    def __init__(self, failure: Trial, choices: Choices, usual: Mapping[str, Any]) -> None:
        self._seed, self._failing = failure
        self._choices = choices
        self._usual = usual
        self._names = [name for name in usual if self._failing[name] != usual[name]]
        self.most_episodes = (1 + _HALVINGS) * len(self._names)  # That it may still need.
        self._steps = self._all_steps()
        self.trial = next(self._steps)

    def report(self, fails: bool) -> None:
        self.trial = self._steps.send(fails)
        self.most_episodes = self.most_episodes - 1 if self.trial else 0

    def _all_steps(self) -> Generator[Trial | None, bool, None]:
        # Dropping whole conditions comes first, as it says most about which of them matter.
        for name in self._names:
            yield from self._step(name, self._usual[name])
        for name in self._names:
            holding = self._usual[name]
            for _ in range(_HALVINGS):
                value = _between(self._choices[name], holding, self._failing[name])
                if value is not None and not (yield from self._step(name, value)):
                    holding = value
        yield None

    def _step(self, name: str, value: Any) -> Generator[Trial, bool, bool]:
        conditions = self._failing | {name: value}
        fails = yield Trial(self._seed, conditions)
        if fails:
            self._failing = conditions
        return fails


def _between(values: tuple[float, float] | list[Any], one: Any, other: Any) -> Any:
    """A value near the middle, and short to write. None if there is none."""
    if not (is_number(one) and is_number(other)) or one == other:
        return None
    low, high = sorted((one, other))
    if isinstance(values, tuple):
        values = [round(low / 2 + high / 2, 1 - floor(log10(high - low)))]
    inside = sorted(value for value in values if is_number(value) and low < value < high)
    return inside[len(inside) // 2] if inside else None
