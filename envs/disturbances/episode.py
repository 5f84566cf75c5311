"""`Disturbances`, which carries out those of one episode, and says which fit an env."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np

from rsa_sim import limits
from rsa_sim.engine.trace_data import Condition
from rsa_sim.envs.disturbances.agent_side import ActionChange, Delay, Offset, is_float_box
from rsa_sim.envs.disturbances.env_side import Attribute, Factor, Push, public_numbers
from rsa_sim.envs.recording.actions import action_mask
from rsa_sim.envs.rerun.generator_search import Generators
from rsa_sim.envs.rerun.generators import reseed
from rsa_sim.envs.rerun.making import Env
from rsa_sim.errors import RsaError, brief
from rsa_sim.files.scenario.vary import ATTRIBUTE, DELAYS, Conditions, disturbance_of

# The usual, the least and the greatest value of each kind, in the order in which they act.
_KINDS: dict[str, tuple[int, float, float]] = {
    "obs.delay": (0, 0, limits.HORIZON),
    "obs.bias": (0, -math.inf, math.inf),
    "obs.noise": (0, 0, math.inf),
    "action.delay": (0, 0, limits.HORIZON),
    "action.gain": (1, -math.inf, math.inf),
    "action.noise": (0, 0, math.inf),
    "action.random": (0, 0, 1),
    "physics.mass": (1, 1e-12, math.inf),
    "physics.friction": (1, 0, math.inf),
    "physics.damping": (1, 0, math.inf),
    "physics.gravity": (1, -math.inf, math.inf),
    "physics.push": (0, 0, math.inf),
}
_ORDER = [*_KINDS, ATTRIBUTE]


class Disturbances:
    """Making it refuses what does not fit the env. One at its usual value then does nothing.

    Within `applied`, reset the env and call `check_reset`. Then give the agent what `observed`
    returns, and the env what `action` returns.

    Args:
        env: With its wrappers.
        values: Each disturbance's name and level.
        seed: Decides their draws.

    Attributes:
        active: Those of the `values` that do something.
        generators: One for each disturbance that draws.
        of_observation: What is done to an observation, in order.
        of_action: What is done to an action, if anything is.
    """

    def __init__(self, env: Env, values: Conditions, seed: int) -> None:
        self._env = env
        self._inner = env.unwrapped
        self.active: dict[str, Condition] = {}
        self.generators: Generators = {}
        self.of_observation: list[Callable[[Any], Any]] = []
        self.of_action: ActionChange | None = None
        self._of_env: dict[str, Attribute | Factor | Push] = {}
        for name in sorted(values, key=lambda name: (_ORDER.index(_parsed(name)[0]), name)):
            kind, part = _parsed(name)
            level = _checked_level(name, kind, values[name])
            is_active = kind == ATTRIBUTE or level != _KINDS[kind][0]
            with self._naming(name):
                (self if is_active else Disturbances(env, {}, 0)).add(kind, part, level)
            if is_active:
                self.active[name] = level
        reseed(self.generators, seed)

    def add(self, kind: str, part: str, level: float) -> None:
        """Set one up, or raise an error that says why it does not fit."""
        env = self._env
        name = kind + part
        group, _, quantity = kind.partition(".")
        generator: Any = None
        if quantity in ("noise", "random", "push"):
            generator = np.random.default_rng(0)
            self.generators[f"disturbance {name}"] = generator
        if kind == "obs.delay":
            self.of_observation.append(Delay(int(level)))
        elif group == "obs":
            self.of_observation.append(Offset(env.observation_space, part, level, generator))
        elif group == "action":
            self._add_to_action(quantity, level, generator)
        elif kind == ATTRIBUTE:
            self._of_env[name] = Attribute(env.unwrapped, part, level)
        elif quantity == "push":
            self._of_env[name] = Push(env.unwrapped, level, generator)
        else:
            self._of_env[name] = Factor(env.unwrapped, quantity, part[1:], level)

    def applied(self) -> ExitStack:
        """Change the env. Closing the result puts everything back."""
        with ExitStack() as undoing:
            for name, change in self._of_env.items():
                with self._naming(name):
                    change.apply(undoing)
            for change in self._of_env.values():
                if isinstance(change, Factor):
                    change.note_values()
            return undoing.pop_all()

    def check_reset(self) -> None:
        """Refuse a change that the reset has undone, to which the agent would seem robust."""
        for name, change in self._of_env.items():
            with self._naming(name):
                if self._env.unwrapped is not self._inner:
                    raise RsaError("a wrapper's reset() replaces the env that was changed")
                if not change.is_intact():
                    raise RsaError("its reset() overwrites that")

    def observed(self, obs: Any) -> Any:
        """What the agent sees. Call it once for each step."""
        for change in self.of_observation:
            obs = change(obs)
        return obs

    def action(self, chosen: Any, info: dict[str, Any]) -> Any:
        """What the env gets, at a step with this `info`. Call it once for each step."""
        change = self.of_action
        if change is None:
            return chosen
        return change(chosen, action_mask(self._env, info) if change.random else None)

    def _add_to_action(self, quantity: str, level: float, generator: Any) -> None:
        space: Any = self._env.action_space
        change = self.of_action or ActionChange(space)
        self.of_action = change
        if quantity == "delay":
            change.delay = Delay(int(level))
        elif quantity == "random":
            change.random = level, generator
        elif not is_float_box(space):
            raise RsaError(f"its actions are {space}, and no box of floats")
        elif quantity == "gain":
            change.gain = level
        elif not space.is_bounded():
            raise RsaError("its actions have no bounds, of which the noise would be a share")
        else:
            change.noise = level * (space.high.astype(float) - space.low) / 2, generator

    @contextmanager
    def _naming(self, name: str) -> Iterator[None]:
        try:
            yield
        except RsaError as error:
            raise RsaError(
                f"{brief(name)} does not fit the env: {error}; {those_that_fit(self._env)}"
            ) from None


def fitting(env: Env) -> list[str]:
    """The disturbances that fit an env, without those of a part, a body or an attribute."""
    names = []
    for kind in _KINDS:
        with suppress(RsaError):
            Disturbances(env, {}, 0).add(kind, "", 1)
            names.append(kind)
    return names


def those_that_fit(env: Env) -> str:
    names = fitting(env) + ["attr.NAME"] * bool(public_numbers(env.unwrapped))
    return f"the disturbances that fit are {', '.join(names)}"


def usual_level(name: str) -> int:
    """The level at which a disturbance does nothing. An attribute has none."""
    return _KINDS[_parsed(name)[0]][0]


def usual_value(name: str, make: Callable[[], Env]) -> Condition | None:
    """A disturbance's usual level, or the value that an attribute has in a new env."""
    kind, part = _parsed(name)
    if kind != ATTRIBUTE:
        return usual_level(name)
    with make() as env:
        value: Condition | np.generic | None = public_numbers(env.unwrapped).get(part)
    return value.item() if isinstance(value, np.generic) else value


def _parsed(name: str) -> tuple[str, str]:
    found = disturbance_of(name)
    if found is None:
        raise RsaError(f"{brief(name)} is no disturbance")
    return found


def _checked_level(name: str, kind: str, level: Any) -> float:
    _, least, greatest = _KINDS.get(kind, (0, -math.inf, math.inf))
    is_number = isinstance(level, int | float) and not isinstance(level, bool)
    if is_number and least <= level <= greatest and not (kind in DELAYS and level % 1):
        return level  # type: ignore[no-any-return]
    wanted = "a whole number" if kind in DELAYS else "a number"
    if greatest < math.inf:
        wanted += f" from {least} to {greatest:,}"
    elif least >= 0:
        wanted += " above 0" if least else " from 0 up"
    raise RsaError(f"{brief(name)} is {wanted}, not {brief(level)}")
