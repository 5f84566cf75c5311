"""The `Draft` of a scenario that `init` gives."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from rsa_sim.engine.signals import Values


@dataclass
class Signal:
    """Something that was observed.

    Attributes:
        name: What rules call it.
        source: The expression that defines it. It is empty for one of the env's own labels.
        values: A row for each step of all episodes, with NaN for a missing value.
        note: What is known of its meaning.
        is_flag: Whether it is true or false.
        is_defined: False if it is too large to record at every step.
        limits: Those of its space, which no rule needs to state.
        rank: Signals of a lower rank get rules first, and those of None never do.
    """

    name: str
    source: str
    values: Values
    note: str = ""
    is_flag: bool = False
    is_defined: bool = True
    limits: tuple[float, float] = (-float("inf"), float("inf"))
    rank: int | None = None


class FirstRule(NamedTuple):
    """`evidence` says what the watched episodes showed."""

    name: str
    formula: str
    evidence: str


class Draft(NamedTuple):
    """All that goes into a first scenario.

    Attributes:
        env_id: None if a function makes the env.
        needs_import: Whether a file cannot name the env, so that commands need --env.
        horizon: The step limit, if it is not the env's own.
        dt: The seconds a step, if they are known.
        lengths: How many actions each episode had.
        terminated: How many episodes terminated. The others were truncated.
        signals: In the order of the observation, the action, the reward and `info`.
        rules: They held in every episode, with slack.
        questions: Rules that may not hold, or that may not be wanted.
        vary: For each condition that could be varied, a range as a tuple, or a list.
        arguments: Those of the env that are numbers or flags, with their values.
    """

    env_id: str | None
    needs_import: bool
    horizon: int | None
    dt: float | None
    lengths: list[int]
    terminated: int
    signals: list[Signal]
    rules: list[FirstRule]
    questions: list[FirstRule]
    vary: dict[str, Any]
    arguments: dict[str, float]
