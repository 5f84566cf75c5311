"""`EpisodeSpec`, the one value that says which episode to run."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from rsa_sim.engine.rules import RuleSet
from rsa_sim.envs.rerun.generators import derived_seed
from rsa_sim.files.scenario.vary import Conditions, Vary, split

if TYPE_CHECKING:
    from rsa_sim.running.replay import LoggedEpisode

_NONE: Mapping[str, Any] = {}


class Hold(NamedTuple):
    """An action that replaces the agent's for so many steps, or until a mask forbids it."""

    action: Any
    steps: int


class Redraw(NamedTuple):
    """At `step`, every generator of the env and the agent is seeded anew from `seed`."""

    step: int
    seed: int


class Steering(NamedTuple):
    """How an episode departs from letting the agent act until the end.

    Attributes:
        logged: The episode whose actions come first. Up to any redraw, a step that differs from
            its log is an error. After it, such a step ends the episode.
        first_actions: How many of the logged actions are taken.
        plays_on: Whether the episode goes on after them.
        hold: What is done between them and the agent's own actions.
        redraw: Where the luck changes.
        until_decided: One rule. The episode may end once no later step could change its verdict.
    """

    logged: LoggedEpisode
    first_actions: int
    plays_on: bool = True
    hold: Hold | None = None
    redraw: Redraw | None = None
    until_decided: RuleSet | None = None


class EpisodeSpec(NamedTuple):
    """An episode, whatever the agent and the process that will run it.

    Attributes:
        place: What an error calls it, such as "episode 7" or "the branch from step 30".
        seed: That of the reset, the agent and all other generators. None seeds nothing.
        generator: The bit generator that the env's `np_random` starts as, in place of a seed.
        number: Its position among the episodes of a run, if it has one.
        name: The trace's. By default it is RUN/NUMBER, where RUN is the runner's name.
        conditions: Those that the trace records.
        arguments: For making the env, beside the world's own.
        options: For the env's reset.
        disturbances: Each one's name and level.
        disturbance_seed: Decides their draws, if there is no `seed`.
        seeds_generators: Whether the seed also decides the generators that the env holds. None
            leaves that to the runner.
        seeds_reset: If false, the seed goes to `np_random`, and the reset gets none.
        is_searched: Whether it was chosen for its result, and so is no fair sample.
        steering: What takes the place of the agent's actions, if anything does.
    """

    place: str = ""
    seed: int | None = None
    generator: Any = None
    number: int | None = None
    name: str | None = None
    conditions: Conditions = _NONE
    arguments: Mapping[str, Any] = _NONE
    options: dict[str, Any] | None = None
    disturbances: Conditions = _NONE
    disturbance_seed: int = 0
    seeds_generators: bool | None = None
    seeds_reset: bool = True
    is_searched: bool = False
    steering: Steering | None = None


def numbered_episode(number: int, seed: int, conditions: Conditions) -> EpisodeSpec:
    """An episode of a run, whose conditions become arguments, reset options and disturbances."""
    arguments, options, disturbances = split(conditions)
    return EpisodeSpec(
        place=f"episode {number}",
        seed=seed,
        number=number,
        conditions=conditions,
        arguments=arguments,
        options=options or None,
        disturbances=disturbances,
    )


def sampled_episode(number: int, run_seed: int, vary: Vary) -> EpisodeSpec:
    """The episode with this number in a simulation with the seed `run_seed`."""
    conditions = vary.for_episode(run_seed, number) if vary else {}
    return numbered_episode(number, derived_seed(run_seed, number), conditions)
