"""Checking that a toy-text env, with its wrappers, behaves as its transition table `P` says."""

import inspect
import math
import random
from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator
from copy import deepcopy
from itertools import accumulate
from typing import Any

import numpy as np

from rsa_sim.errors import RsaError, brief
from rsa_sim.models.labelling import Step, raised
from rsa_sim.models.toy_text import Arrival, Table

# Classes go by package and name, so that none of those packages has to be imported.
_TAXI = "gymnasium.TaxiEnv"
_SAMPLE_THE_TABLE = {"gymnasium.CliffWalkingEnv", "gymnasium.FrozenLakeEnv", _TAXI}
_QUIET = {
    "gymnasium.Autoreset",
    "gymnasium.OrderEnforcing",
    "gymnasium.PassiveEnvChecker",
    "gymnasium.RecordEpisodeStatistics",
    "gymnasium.TimeLimit",
    "gymnasium.Wrapper",
}
# These change nothing either, but a copy of one would draw or record the episodes of a trial.
_RECORDING = {
    "gymnasium.HumanRendering",
    "gymnasium.RecordVideo",
    "gymnasium.RenderCollection",
    "minari.DataCollector",
    "rsa_sim.MonitorRules",
    "rsa_sim.RecordTrace",
    "stable_baselines3.Monitor",
}
HARMLESS = _QUIET | _RECORDING
# These change the dynamics, unless the attribute has the value given here.
_CHANGE_DYNAMICS = {
    "gymnasium.DelayObservation": ("delay", 0),
    "gymnasium.MaxAndSkipObservation": ("_skip", 1),
    "gymnasium.RepeatAction": ("num_repeats", 1),
    "gymnasium.StickyAction": ("repeat_action_probability", 0),
    "stable_baselines3.MaxAndSkipEnv": ("_skip", 1),
    "stable_baselines3.StickyActionEnv": ("action_repeat_probability", 0),
}
_FIX = "pass env.unwrapped to model the bare env, or build a LabelledMDP from a graph"

_TRIAL_RESETS = 200
_LEAST_TRIAL_STEPS = 20_000
_TRIAL_STEPS_PER_ARRIVAL = 100  # So many more may go into reaching every arrival of the table.
_LONGEST_TRIAL_EPISODE = 2000


def refuse_known_changes(env: Any) -> None:
    """Refuse an env that has no table, or whose classes and options say that it departs from it."""
    inner: Any = getattr(env, "unwrapped", None)
    if not hasattr(inner, "P") or not hasattr(inner, "initial_state_distrib"):
        raise RsaError(
            f"{brief(env)} has no table P and initial_state_distrib, as toy-text envs do"
        )
    if getattr(inner, "fickle_passenger", False):
        raise RsaError("fickle_passenger is not in the table P, so the model would be wrong")
    if (env.observation_space, env.action_space) != (inner.observation_space, inner.action_space):
        raise RsaError("a wrapper changes the env's observations or actions, which P does not show")
    for wrapper in _wrappers(env):
        if change := _change_by(wrapper):
            raise RsaError(
                f"the wrapper {type(wrapper).__name__} changes {change}, which the table P does "
                f"not show, so the model would be wrong; {_FIX}"
            )


def refuse_if_unlike(env: Any, table: Table) -> None:
    """Refuse an env with code that is not known here, unless a trial finds it true to its table."""
    inner = env.unwrapped
    unknown = [wrapper for wrapper in _wrappers(env) if not _is_harmless(wrapper)]
    fix = _FIX
    if not _authors(inner) <= _SAMPLE_THE_TABLE:
        unknown.append(inner)
        fix = "put all that the env does in P and initial_state_distrib"
    if not unknown:
        return
    try:
        # The harmless wrappers outside are left out, so they neither record nor cut off the trial.
        _Trial(_copied(unknown[0]), table).run()
    except Exception as error:
        names = " and ".join(dict.fromkeys(type(layer).__name__ for layer in unknown))
        found = error if isinstance(error, RsaError) else f"a trial on a copy {raised(error)}"
        raise RsaError(
            f"the model has only the table P, and not the step and reset of {names}: {found}. So "
            f"the model may be wrong; {fix}; or if P does say it all, pass trust_table=True"
        ) from error


def _copied(env: Any) -> Any:
    """A copy that behaves as the env does, and whose episodes leave no record."""
    for layer in (*_wrappers(env), env.unwrapped):
        kinds = set(map(class_name, type(layer).__mro__))
        if kinds & _RECORDING:
            raise RsaError(f"{type(layer).__name__} lies inside, and would record a trial")
        # An EzPickle is copied as it was made, and a function goes on stepping the original.
        is_patched = any(inspect.isfunction(vars(layer).get(name)) for name in ("step", "reset"))
        if is_patched or "gymnasium.EzPickle" in kinds:
            raise RsaError(f"{type(layer).__name__} cannot be copied as it is for a trial")
    copy = deepcopy(env)
    copy.unwrapped.render_mode = None
    return copy


class _Trial:
    """Plays an env until it has made every arrival of its table, and raises where they differ.

    Gymnasium's envs pick an arrival with one number from `np_random`, as `Generator.choice` does.
    That number is looked at beforehand, so each step has one right result, and no test of
    frequencies is needed.
    """

    def __init__(self, env: Any, table: Table) -> None:
        self._env = env
        self._table = table
        self._ahead = np.random.default_rng(0)
        self._ties = random.Random(0)
        env.unwrapped.np_random = np.random.default_rng(0)
        self._unseen = {
            (observation, action, arrival)
            for observation, row in table.moves.items()
            for action, arrivals in enumerate(row)
            for arrival in arrivals
        }
        # Learnt on the way, as in LRTA*: the steps from each observation to an unseen arrival.
        self._distances: defaultdict[int, float] = defaultdict(float)
        self._is_cut_after: dict[int, bool] = {}  # By an episode's number of steps.

    def run(self) -> None:
        for _ in range(_TRIAL_RESETS):
            self._reset()
        most = _LEAST_TRIAL_STEPS + _TRIAL_STEPS_PER_ARRIVAL * len(self._unseen)
        steps = 0
        while steps < (most if self._unseen else _LEAST_TRIAL_STEPS):
            steps += self._episode()
        if self._unseen:
            observation, action, _ = min(self._unseen, key=lambda unseen: unseen[:2])
            raise RsaError(
                f"a trial of {steps:,} steps did not see all that action {action} can do in state "
                f"{observation}"
            )

    def _episode(self) -> int:
        """Play one, and return the number of its steps."""
        state = self._reset()
        for steps in range(1, _LONGEST_TRIAL_EPISODE):
            number = self._next_number()
            arrivals = [_picked(options, number) for options in self._table.moves[state]]
            action = self._choose(state, arrivals)
            obs, reward, terminated, truncated, info = self._env.step(action)
            step = Step(obs, info, action, reward, terminated)
            self._compare(step, arrivals[action], f"action {action} in state {state}")
            self._unseen.discard((state, action, arrivals[action]))
            if terminated:
                return steps
            # A horizon stands for a time limit, and for no other cause of truncation.
            if self._is_cut_after.setdefault(steps, truncated) != truncated:
                raise RsaError(f"in a trial, only some episodes were truncated at step {steps}")
            if truncated:
                return steps
            state = arrivals[action].situation.observation
        return steps

    def _reset(self) -> int:
        start = _picked(self._table.starts, self._next_number())
        self._compare(Step(*self._env.reset()), start, "a reset")
        return start.situation.observation

    def _next_number(self) -> float:
        """The one that the env will draw."""
        before = self._env.unwrapped.np_random.bit_generator.state
        self._ahead.bit_generator.state = before
        number = self._ahead.random()
        self._generator_states = before, self._ahead.bit_generator.state
        return number

    def _choose(self, state: int, arrivals: list[Arrival]) -> int:
        """An action towards an unseen arrival. With none left, any that keeps the episode going."""
        costs = []
        for action, arrival in enumerate(arrivals):
            if (state, action, arrival) in self._unseen:
                costs.append(0.0)
            elif arrival.situation.ended:
                costs.append(math.inf)
            else:
                costs.append(1 + self._distances[arrival.situation.observation])
        least = min(costs)
        waits_for_luck = any(
            (state, action, arrival) in self._unseen
            for action, options in enumerate(self._table.moves[state])
            for arrival in options
        )
        if not self._unseen:
            self._distances.clear()
        elif not waits_for_luck:
            self._distances[state] = least if least < math.inf else self._distances[state] + 1
        return self._ties.choice([action for action, cost in enumerate(costs) if cost == least])

    def _compare(self, step: Step, arrival: Arrival, what: str) -> None:
        step.env = inner = self._env.unwrapped
        observation, labels, ended = arrival.situation
        mask = inner.action_mask(observation) if offers_mask(inner) else None
        if inner.np_random.bit_generator.state not in self._generator_states:
            raise RsaError(f"in a trial, {what} drew other random numbers than the one for P")
        pairs: list[tuple[str, Any, Any]] = [
            ("the observation", step.obs, observation),
            ("the reward", np.float32(step.reward).item(), np.float32(arrival.reward).item()),
            ("terminated", bool(step.terminated), ended),
            ("the action mask", step.info.get("action_mask"), mask),
            ("the labels", sorted(self._table.labeller.label(step)), sorted(labels)),
        ]
        for field, given, expected in pairs:
            if not np.array_equal(given, expected):
                raise RsaError(
                    f"in a trial, {what} gave {field} {brief(given)}, where the model has "
                    f"{brief(expected)}"
                )


def _picked(arrivals: list[Arrival], number: float) -> Arrival:
    totals = accumulate(arrival.chance for arrival in arrivals)
    return arrivals[min(bisect(list(totals), number), len(arrivals) - 1)]


def offers_mask(inner: Any) -> bool:
    """Whether agents get the env's `action_mask` in `info`. Gymnasium's lakes never pass one on."""
    return hasattr(inner, "action_mask") and (
        _author(inner, "step") not in _SAMPLE_THE_TABLE - {_TAXI}
    )


def _wrappers(env: Any) -> Iterator[Any]:
    inner = env.unwrapped
    while env is not inner:
        yield env
        env = getattr(env, "env", inner)


def _change_by(wrapper: Any) -> str | None:
    kinds = set(map(class_name, type(wrapper).__mro__))
    for name in kinds & _CHANGE_DYNAMICS.keys():
        attribute, neutral = _CHANGE_DYNAMICS[name]
        if getattr(wrapper, attribute, None) != neutral:
            return "the env's dynamics"
    options = getattr(wrapper, "_saved_kwargs", {}) if "rsa_sim.MonitorRules" in kinds else {}
    if options.get("terminate"):
        return "when episodes end"
    return "the rewards" if options.get("penalty") else None


def _is_harmless(wrapper: Any) -> bool:
    """For one in which `_change_by` finds nothing."""
    return _authors(wrapper) <= HARMLESS or class_name(type(wrapper)) in _CHANGE_DYNAMICS


def _authors(layer: Any) -> set[str]:
    return {_author(layer, "step"), _author(layer, "reset")}


def _author(layer: Any, method: str) -> str:
    """The class whose code runs for a method, or "" if it was set on the object itself."""
    return "" if method in vars(layer) else defined_by(type(layer), method)


def defined_by(kind: type, method: str) -> str:
    """The `class_name` of the class that gives `kind` a method, or "" if it has none."""
    return next((class_name(base) for base in kind.__mro__ if method in vars(base)), "")


def class_name(kind: type) -> str:
    return f"{kind.__module__.partition('.')[0]}.{kind.__name__}"
