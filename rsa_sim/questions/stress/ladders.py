"""Which ladders to climb: those of the levels given, or the default ones that fit the env."""

from collections.abc import Mapping
from copy import copy
from typing import Any, NamedTuple

from rsa_sim import limits
from rsa_sim.envs.disturbances import fitting
from rsa_sim.errors import RsaError, brief
from rsa_sim.files.scenario.vary import Range, Vary, as_vary
from rsa_sim.questions.stress.result import Direction
from rsa_sim.running.condition_checks import is_idle, refuse_bad_conditions
from rsa_sim.running.runner import Runner

_NOISES = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0]
_DELAYS = [1, 2, 3, 5, 10]
_MORE = [1.01, 1.02, 1.05, 1.1, 1.2, 1.5]
_LESS = [0.99, 0.98, 0.95, 0.9, 0.8, 0.5]
_DEFAULT_LEVELS: dict[str, list[Any]] = {
    "obs.noise": _NOISES,
    "action.noise": _NOISES,
    "action.random": _NOISES,
    "obs.delay": _DELAYS,
    "action.delay": _DELAYS,
    "action.gain": _LESS,
    "physics.mass": _MORE + _LESS,
    "physics.friction": _MORE + _LESS,
    "physics.push": [0.1, 0.2, 0.5, 1.0, 2.0, 5.0],
}


class Plan(NamedTuple):
    """A ladder to climb. Its `values` start with the one nearest to the `usual`."""

    name: str
    direction: Direction
    usual: float
    values: list[float]


def checked_levels(given: object) -> dict[str, list[Any]]:
    """The levels that a user gave, as a list of numbers for each name."""
    if not isinstance(given, Mapping) or not given:
        raise RsaError(
            f"levels is a mapping such as {{'action.delay': [1, 2]}}, not {brief(given)}"
        )
    checked = as_vary(given)
    for name, values in checked.items():
        if isinstance(values, Range) or any(isinstance(value, str) for value in values):
            shown = "a range" if isinstance(values, Range) else brief(values)
            raise RsaError(f"the levels of {brief(name)} are a list of numbers, not {shown}")
        if len(values) > limits.STRESS_LEVELS:
            raise RsaError(
                f"{brief(name)} has {len(values):,} levels; give at most {limits.STRESS_LEVELS}"
            )
    return {name: list(checked[name]) for name in given}


def planned(runner: Runner, levels: dict[str, list[Any]] | None) -> list[Plan]:
    """The ladders of the `levels`, or else the default ones. No episode is run."""
    world = runner.world
    if levels is None:
        with runner.first_world.make() as env:
            names = fitting(env)
        levels = {name: values for name, values in _DEFAULT_LEVELS.items() if name in names}
    else:
        for name, values in levels.items():
            refuse_bad_conditions(world, setting(runner.vary, name, values), runner.agent.seed)
    plans = []
    for name, values in levels.items():
        usual = world.usual(name)
        if not isinstance(usual, int | float):
            raise RsaError(
                f"{brief(name)} has no number as its usual value, so its levels have no order; "
                "check its spelling, or get a rate for each level from simulate --vary and --by"
            )
        above = sorted({value for value in values if value > usual})
        below = sorted({value for value in values if value < usual}, reverse=True)
        if not above and not below:
            raise RsaError(f"{brief(name)} is usually {usual}; give levels that differ from that")
        sides = [Plan(name, "up", usual, above), Plan(name, "down", usual, below)]
        plans += [plan for plan in sides if plan.values]
    return plans


def refuse_idle(runner: Runner, plans: list[Plan]) -> None:
    """An agent would seem to take any amount of a condition that the env ignores."""
    trying = copy(runner)
    for name, direction, usual, values in plans:
        trying.vary = setting(runner.vary, name, [usual, *values])
        if is_idle(trying, name):
            raise RsaError(
                f"moving {brief(name)} {direction} from {usual} changed nothing in the trial "
                "episodes; turn it on, which may take another argument, or give it no such levels"
            )


def setting(vary: Vary, name: str, values: list[Any]) -> Vary:
    """The other conditions, and these values for the one with this name."""
    return as_vary({**vary, name: values})
