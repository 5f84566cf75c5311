"""The result of `what_if`."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.trace import Trace
from rsa_sim.notebook import ShownInNotebook
from rsa_sim.statistics.intervals import ALPHA, Interval, clopper_pearson

HOLDS = (1, 4, 16)  # For how many steps a rescue may hold its action.

Action = int | tuple[float, ...]


@dataclass(frozen=True, order=True)
class Chance:
    """From `step`, the agent kept the rule on `kept` of `samples` branches.

    Where redrawing changed nothing, `holds` is a yes or a no for this episode's luck. That says
    nothing of the chance, so the `interval` is then from 0 to 1.
    """

    step: int
    kept: int
    samples: int
    interval: Interval
    holds: bool | None = None

    @property
    def rate(self) -> float:
        return self.kept / self.samples

    @classmethod
    def sampled(cls, step: int, kept: int, samples: int, alpha: float = ALPHA) -> Self:
        return cls(step, kept, samples, clopper_pearson(kept, samples - kept, alpha))

    @classmethod
    def yes_or_no(cls, step: int, holds: bool) -> Self:
        return cls(step, int(holds), 1, (0.0, 1.0), holds)


@dataclass(frozen=True)
class Rescue:
    """Holding `action` for `steps` steps from `step` kept the rule on `kept` of `samples`
    branches. With no help, the agent kept it on `alone` of as many."""

    step: int
    action: Any
    steps: int
    kept: int
    samples: int
    alone: int


class Details(NamedTuple):
    """What the text, the page and the animation need besides the public fields."""

    failed: Assessment
    agent: str
    agent_files: list[str]  # Those that were used from a run's folder.
    is_random: bool  # False if redrawing changed nothing, so that each step got one branch.
    actions_tried: str  # In words. It is empty if no action of the space can be tried.
    tried: dict[int, list[int]]  # The steps at which rescues were tried, and the holds at each.
    working: int  # How many of them kept the rule under the episode's own randomness.
    branches: int
    # It replays either trace, and yields the number and the frame of each of the given steps.
    frames: Callable[[Trace, Collection[int]], Iterator[tuple[int, Any]]]
    frames_per_second: float | None
    rescued: Assessment | None = None
    action_name: str = ""  # Of the rescue, such as "action 2 (main engine)".
    held: int = 0  # For how many steps: fewer if a mask or the episode's end stopped it.
    steps_left: int | None = None  # From the rescue to the step limit, if that is near.


@dataclass(frozen=True, eq=False)
class WhatIf(ShownInNotebook):
    """What `what_if` found, for the `rule` that fails at `step` of the `trace` of that name.

    `chance` is the agent's chance at some steps. `rescue` is the latest that was found, or None.
    `takeover` says that the agent would not have taken the logged actions.
    """

    trace: str
    rule: str
    step: int
    takeover: bool
    chance: list[Chance] = field(repr=False)
    rescue: Rescue | None
    warnings: list[str] = field(repr=False)
    _details: Details = field(repr=False)

    format = "rsa-sim-what-if/1"

    def records(self) -> list[dict[str, Any]]:
        """A plain dict for each step of `chance`, ready for `pandas.DataFrame`."""
        return [
            {"trace": self.trace, "rule": self.rule, "step": point.step, "kept": point.kept}
            | {"samples": point.samples, "low": point.interval[0], "high": point.interval[1]}
            for point in self.chance
        ]

    def __str__(self) -> str:
        return ShownInNotebook.as_text(self)


def details_of(result: WhatIf) -> Details:
    return result._details  # noqa: SLF001
