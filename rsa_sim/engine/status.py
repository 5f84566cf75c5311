"""Statuses, outcomes and timesets, and one rule's verdict on one trace."""

from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple


class Status(StrEnum):
    """A node's status at one step. A satisfied step is also active."""

    ACTIVE = "active"
    SATISFIED = "satisfied"
    INACTIVE = "inactive"
    VIOLATED = "violated"


class Outcome(StrEnum):
    """How a rule, or one of its obligations, ended."""

    KEPT = "kept"
    UNTRIGGERED = "untriggered"
    BROKEN = "broken"
    UNFINISHED = "unfinished"
    UNSURE = "unsure"  # It may have held only because a value was missing.


# The outcomes where no value is missing, as on every run of a model.
CERTAIN_OUTCOMES = (Outcome.KEPT, Outcome.UNTRIGGERED, Outcome.BROKEN, Outcome.UNFINISHED)


class Timesets(NamedTuple):
    """The steps at which a node has each status, for one `t0`."""

    active: range = range(0)
    satisfied: range = range(0)
    inactive: range = range(0)
    violated: range = range(0)

    def status(self, step: int) -> Status:
        if step in self.satisfied:
            return Status.SATISFIED
        if step in self.active:
            return Status.ACTIVE
        return Status.INACTIVE if step in self.inactive else Status.VIOLATED


def timesets(holds: bool, t0: int, satisfied: int | None, stop: int) -> Timesets:
    if not holds:
        return Timesets(violated=range(t0, stop))
    if satisfied is None:
        return Timesets(inactive=range(t0, stop))
    after = satisfied + 1
    return Timesets(range(t0, after), range(satisfied, after), range(after, stop))


class Judgement(NamedTuple):
    """How one rule fared on one trace. `step` counts from 0, and `obligations` is their number."""

    holds: bool
    outcome: Outcome
    step: int
    obligations: int


_KEPT, _UNTRIGGERED, _BROKEN, _UNFINISHED = CERTAIN_OUTCOMES


def outcome(holds: bool, decided: bool, untriggered: bool = False) -> Outcome:
    if holds:
        return _UNTRIGGERED if untriggered else _KEPT
    return _BROKEN if decided else _UNFINISHED


@lru_cache(maxsize=8192)  # Short episodes repeat a few, and a lookup is quicker.
def judgement(
    holds: bool, decided: int | None, last: int, obligations: int, needs_trigger: bool
) -> Judgement:
    ending = outcome(holds, decided is not None, needs_trigger and not obligations)
    return Judgement(holds, ending, last if decided is None else decided, obligations)
