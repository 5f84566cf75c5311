"""The result of `stress`."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.rules import RuleSet
from rsa_sim.errors import counted
from rsa_sim.questions.audit.rule_tally import Standing
from rsa_sim.questions.by_rule import ByRuleOfRun
from rsa_sim.statistics.intervals import Interval
from rsa_sim.statistics.moments import Moments

Direction = Literal["up", "down"]


@dataclass(frozen=True)
class Level:
    """One rule at one level. It is true if it `passes`.

    Attributes:
        value: That of the ladder's condition. None is the undisturbed run.
        verdict: "passes"; "short" of the required rate; or "undecided", which is no pass.
        traces: The episodes that count in the rate, up to the one that settled the verdict.
        failures: Those of them on which the rule does not hold.
        unsure: The failures that are due to a missing value.
        too_short: Further episodes, which ended before the rule's window opened.
        untriggered: The episodes that count, and never set the rule off.
        ended_early: How many more episodes than undisturbed ended before they could test the rule.
            The level passes only if it would with those as failures.
        interval: That of the rate. It is wider than a 95% one, to allow for several looks.
        failure: The rule's first failure, at a level that it does not pass.
    """

    value: float | None
    passes: bool
    verdict: Standing
    traces: int
    failures: int
    unsure: int
    too_short: int
    untriggered: int
    ended_early: int
    interval: Interval
    lengths: Moments = field(repr=False)
    returns: Moments = field(repr=False)
    failure: Assessment | None = field(repr=False, compare=False)

    @property
    def rate(self) -> float | None:
        return 1 - self.failures / self.traces if self.traces else None

    @property
    def mean_length(self) -> float | None:
        return self.lengths.mean

    @property
    def mean_return(self) -> float | None:
        return self.returns.mean

    def __bool__(self) -> bool:
        return self.passes


@dataclass(frozen=True)
class Ladder:
    """One rule under one disturbance, in one direction.

    Attributes:
        usual: The value that does nothing.
        tolerance: The last level before the first that does not pass, or None if there is none.
        levels: From the mildest, up to the first that does not pass.
        untried: The levels after that one.
    """

    name: str
    direction: Direction
    usual: float
    tolerance: float | None
    levels: list[Level]
    untried: list[float]


@dataclass(frozen=True)
class RuleStress:
    """One rule's tolerances. It is true if it `passes`: undisturbed, and at any levels given.

    `verdict` is the worst of those levels. `undecided` has the causes for which it cannot pass
    whatever its counts, each with its remedy.
    """

    required: float
    passes: bool
    verdict: Standing
    undisturbed: Level
    ladders: list[Ladder]
    undecided: list[str]

    def __bool__(self) -> bool:
        return self.passes


class StressDetails(NamedTuple):
    title: str
    rules: RuleSet
    varied: list[str]  # The conditions that the episodes have besides a ladder's.
    is_logged: bool
    replays: dict[str | None, str | None]  # By a logged failure's name, its command if it has one.


class Stress(ByRuleOfRun[RuleStress, StressDetails]):
    """What `stress` found: a `RuleStress` for each rule. It is true if they all pass."""

    format = "rsa-sim-stress/1"

    @property
    def passes(self) -> bool:
        return all(self.values())

    def records(self) -> list[dict[str, Any]]:
        """A plain dict for each rule at each level, ready for `pandas.DataFrame`."""
        records = []
        for name, rule in self.items():
            places: list[tuple[Ladder | None, Level]] = [(None, rule.undisturbed)]
            places += [(ladder, level) for ladder in rule.ladders for level in ladder.levels]
            for ladder, level in places:
                record: dict[str, Any] = {"rule": name, "required": rule.required}
                for key in ("name", "direction", "tolerance"):
                    record[key] = getattr(ladder, key, None)
                record |= level_record(level)
                record["low"], record["high"] = record.pop("interval")
                records.append(record | {"undecided": "; and ".join(rule.undecided)})
        return records

    def __bool__(self) -> bool:
        return self.passes

    def __repr__(self) -> str:
        verdict = "passes" if self else "does not pass"
        return f"<Stress: {verdict}, after {counted(self.episodes, 'episode')}>"


def details_of(stress: Stress) -> StressDetails:
    return stress._details  # noqa: SLF001


def level_record(level: Level) -> dict[str, Any]:
    verdict = ("value", "passes", "verdict")
    counts = ("traces", "failures", "unsure", "too_short", "ended_early")
    figures = ("rate", "interval", "mean_length", "mean_return")
    record = {key: getattr(level, key) for key in (*verdict, *counts, *figures)}
    return record | {"failure": None if level.failure is None else level.failure.trace.name}
