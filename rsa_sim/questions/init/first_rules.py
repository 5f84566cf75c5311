"""First rules: what the agent did, with enough slack to hold on further episodes."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np

from rsa_sim.engine.signals import Values
from rsa_sim.engine.truth.bits import Flags
from rsa_sim.logic.names import label_text
from rsa_sim.questions.init.result import FirstRule, Signal

_MOST_BOUNDS = 3
_MOST_FLAGS = 4
_FEWEST_VALUES = 10  # A number with fewer is a code or a constant, and no measurement.


class Episodes(NamedTuple):
    """How the watched episodes went. `lengths` count actions, and so leave out the reset."""

    lengths: list[int]
    have_terminated: list[bool]

    def split(self, values: Values) -> list[Values]:
        return np.split(values, np.cumsum(np.add(self.lengths, 1))[:-1])


def first_rules(signals: list[Signal], episodes: Episodes) -> list[FirstRule]:
    """Bounds on a few measurements, or where there are none, rules about endings and actions."""
    bounds = (rule for signal in _measurements(signals) for rule in _bounds(signal, episodes))
    rules = list(islice(bounds, _MOST_BOUNDS))
    if rules:
        rules += _least_length(episodes)
    if len(rules) < _MOST_BOUNDS:
        rules += [*_greatest_length(episodes), *_repeats(signals, episodes)]
    return rules or [FirstRule("ends", "F(terminated | truncated)", "Nothing else was regular.")]


def questions(signals: list[Signal], episodes: Episodes) -> list[FirstRule]:
    """Only the user knows whether an ending or a flag is good, so each is asked both ways."""
    happened = {"terminated": sum(episodes.have_terminated)}
    for signal in [s for s in signals if s.is_flag][:_MOST_FLAGS]:
        if not np.isnan(signal.values).any():
            happened[signal.name] = sum(bool(part.any()) for part in episodes.split(signal.values))
    total = len(episodes.lengths)
    rules = [
        FirstRule(f"{word}_{name}", operator + label_text(name), f"It held in {held} of {total}.")
        for name, count in happened.items()
        for word, operator, held in (("never", "G !", total - count), ("eventually", "F ", count))
    ]
    returns = (rule for signal in _measurements(signals) for rule in _return(signal, episodes))
    return [*rules, *islice(returns, 1)]


def _measurements(signals: list[Signal]) -> list[Signal]:
    """Of signals with the same values, only the first is taken."""
    ranked = [s for s in signals if s.rank is not None and len(set(s.values)) >= _FEWEST_VALUES]
    distinct: dict[bytes, Signal] = {}
    for signal in sorted(ranked, key=lambda signal: signal.rank or 0):
        distinct.setdefault(signal.values.tobytes(), signal)
    return list(distinct.values())


def _with_slack(extremes: Sequence[float], scale: float) -> float:
    """A number above the greatest of each episode: further if those differ, or if they are few."""
    greatest = max(extremes)
    spread = greatest - float(np.quantile(extremes, 0.7))
    return greatest + 4 * spread + scale * (0.1 + 2 / math.pow(len(extremes), 1.5))


def _rounded_up(value: float, scale: float) -> float:
    """To about a tenth of the scale, so that nobody takes it for a measurement."""
    digits = -math.floor(math.log10(scale / 5))
    return round(math.ceil(value * 10.0**digits) / 10.0**digits, digits) + 0.0


def _bounds(signal: Signal, episodes: Episodes) -> Iterator[FirstRule]:
    """A bound that the space already sets is left out, as it could not fail."""
    parts = episodes.split(signal.values)
    least = float(signal.values.min())
    greatest = float(signal.values.max())
    width = greatest - least
    evidence = f"It went from {least:.3g} to {greatest:.3g}."
    sides = []
    if min(-least, greatest) > width / 5:  # It swings about 0.
        size = _rounded_up(_with_slack([abs(part).max() for part in parts], width), width)
        if size < max(map(abs, signal.limits)):
            sides.append(f"abs({signal.name}) < {size:.12g}")
    else:
        low = 0 - _rounded_up(_with_slack([-part.min() for part in parts], width), width)
        high = _rounded_up(_with_slack([part.max() for part in parts], width), width)
        # A height or a speed that was never near 0 gets no bound beyond 0.
        if low > signal.limits[0] and not low < 0 < least - width / 4:
            sides.append(f"{signal.name} > {low:.12g}")
        if high < signal.limits[1] and not greatest + width / 4 < 0 < high:
            sides.append(f"{signal.name} < {high:.12g}")
    if sides:
        yield FirstRule(f"{signal.name}_in_range", f"G({' & '.join(sides)})", evidence)


def _longest_run(flags: Flags) -> int:
    return max((len(list(run)) for is_true, run in groupby(flags) if is_true), default=0)


def _return(signal: Signal, episodes: Episodes) -> Iterator[FirstRule]:
    """An example of a trigger and a deadline. It has no slack."""
    level = _rounded_up(float(np.quantile(signal.values, 0.75)), float(np.ptp(signal.values)))
    steps = max(_longest_run(part > level) for part in episodes.split(signal.values))
    if 0 < steps < max(episodes.lengths) / 2:
        high = f"{signal.name} > {level:.12g}"
        over = f"{signal.name} <= {level:.12g} | terminated | truncated"
        evidence = f"It held in {len(episodes.lengths)} of {len(episodes.lengths)}."
        yield FirstRule("comes_back", f"G({high} -> F[0,{steps}]({over}))", evidence)


def _least_length(episodes: Episodes) -> Iterator[FirstRule]:
    """Lengths differ by factors, so the slack is a factor too."""
    least = math.floor(math.exp(-_with_slack(list(-np.log(episodes.lengths)), 2)))
    if least > 1 and any(episodes.have_terminated):
        evidence = f"The shortest episode took {min(episodes.lengths)} steps."
        yield FirstRule("lasts", f"G[0,{least}] !terminated", evidence)


def _greatest_length(episodes: Episodes) -> Iterator[FirstRule]:
    longest = max(episodes.lengths)
    if all(episodes.have_terminated):
        most = math.ceil(_with_slack(episodes.lengths, 3 * longest))
        evidence = f"The longest episode took {longest} steps."
        yield FirstRule("ends_in_time", f"F[0,{most}] terminated", evidence)


def _repeats(signals: list[Signal], episodes: Episodes) -> Iterator[FirstRule]:
    for signal in signals:
        if signal.source == "action" and signal.values.ndim == 1:
            runs = [_longest_run(np.diff(part) == 0) for part in episodes.split(signal.values)]
            most = math.ceil(_with_slack(runs, max(runs)) + max(runs) + 10)
            if most < max(episodes.lengths):
                formula = f"G(count(diff({signal.name}) == 0, {most}) < {most})"
                evidence = f"One action came at most {max(runs) + 1} times in a row."
                yield FirstRule("not_stuck", formula, evidence)
