"""Making an env from its name, and running a user's code. A file cannot name a module."""

import inspect
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from numbers import Real
from typing import Any

import gymnasium
from gymnasium.envs.registration import (
    find_highest_version,
    get_env_id,
    load_env_creator,
    parse_env_id,
)
from gymnasium.wrappers import TimeLimit

from rsa_sim import limits
from rsa_sim.envs.object_parts import defining_module, own_attribute
from rsa_sim.envs.recording.env_checks import wrappers
from rsa_sim.envs.rerun.known_packages import is_installed, module_of
from rsa_sim.envs.rerun.known_wrappers import known_wrapper
from rsa_sim.errors import RsaError, brief, nearest
from rsa_sim.files.log.replay_record import plain
from rsa_sim.files.scenario.schema import check_env_id
from rsa_sim.files.scenario.vary import with_keys
from rsa_sim.models.labelling import imported, raised
from rsa_sim.redaction import redacted

Env = gymnasium.Env[Any, Any]
ADDED_BY_MAKE = {"OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "Borrowed", "OwnLimit"}
NamedWrapper = tuple[str, dict[str, Any]]  # The name of a known wrapper, and its arguments.


@dataclass(frozen=True)
class EnvRecipe:
    """A registered id with its arguments. With `may_import`, also module:id or module:function.

    `step_limit` replaces an id's own limit, and is added to that of a function's env. If the
    `function` itself is given, `name` only describes it. `wrappers` go around an env that lacks
    them. They may count or skip steps, so under them an id keeps its own limit too.
    """

    name: str
    arguments: dict[str, Any] = field(default_factory=dict)
    step_limit: int | None = None
    may_import: bool = False
    function: Callable[..., Any] | None = None
    wrappers: tuple[NamedWrapper, ...] = ()

    def __str__(self) -> str:
        shown = redacted(self.arguments)
        given = ", ".join(f"{key}={brief(value)}" for key, value in shown.items())
        return f"{self.name}({given})" if given else self.name

    def make(self, *, with_frames: bool = False) -> Env:
        """`with_frames` has `render()` give RGB arrays, if the env can."""
        env = self._make({})
        if with_frames and env.render_mode != "rgb_array":
            modes = env.metadata.get("render_modes", ())
            if "rgb_array" in modes:
                env.close()
                env = self._make({"render_mode": "rgb_array"})
        return env

    def is_registered(self) -> bool:
        return isinstance(self._maker(), str)

    def registered_as(self) -> str | None:
        """The id, with its version and without its module. None for a function."""
        maker = self._maker()
        return maker if isinstance(maker, str) else None

    def creator(self) -> Any:
        """The function or the class that makes the env. None if it cannot be loaded."""
        maker = self._maker()
        if not isinstance(maker, str):
            return maker
        with suppress(Exception):  # Making the env reports it.
            entry_point = gymnasium.spec(maker).entry_point
            return load_env_creator(entry_point) if isinstance(entry_point, str) else entry_point
        return None

    def takes(self, argument: str) -> bool:
        """Whether the env or its function may be given this keyword."""
        if self.is_registered() and argument in inspect.signature(gymnasium.make).parameters:
            return True
        creator = self.creator()
        with suppress(Exception):
            signature = inspect.signature(creator)
            try:
                signature.bind_partial(**{argument: None})
            except TypeError:
                return False
        return True

    def under(self, values: Mapping[str, Any]) -> "EnvRecipe":
        """With more arguments. A dotted name is a key in a dict, whose other keys stay."""
        outer = dict.fromkeys(name.partition(".")[0] for name in values if "." in name)
        usual = self._usual() if outer else {}
        dicts = {name: usual[name] for name in outer if name in usual}
        return replace(self, arguments=with_keys(dicts | self.arguments, values))

    def usual_arguments(self) -> dict[str, Any]:
        """Each argument's value here, or else its default. Only plain values are given."""
        usual = {}
        for name, value in self._usual().items():
            with suppress(TypeError):
                usual[name] = plain(value)
        return usual

    def _usual(self) -> dict[str, Any]:
        registered_as = self.registered_as()
        registered = gymnasium.spec(registered_as).kwargs if registered_as else {}
        defaults = {}
        with suppress(Exception):
            parameters = inspect.signature(self.creator()).parameters.values()
            defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
        return defaults | registered | self.arguments

    def _make(self, mode: dict[str, Any]) -> Env:
        maker = self._maker()
        with users_code(f"making the env {self}"):
            if isinstance(maker, str):
                arguments = self.arguments | mode
                if str(gymnasium.spec(maker).entry_point).startswith("gymnasium.envs."):
                    # Each episode may have a new env, and Gymnasium's own need no checking.
                    arguments = {"disable_env_checker": True} | arguments
                if self.wrappers:
                    return self._wrapped(gymnasium.make(maker, **arguments))
                if self.step_limit:
                    arguments["max_episode_steps"] = self.step_limit
                return gymnasium.make(maker, **arguments)
            takes_mode = mode and "render_mode" in inspect.signature(maker).parameters
            env = maker(**(self.arguments | (mode if takes_mode else {})))
        if not isinstance(env, gymnasium.Env):
            raise RsaError(f"{self} must return a single Gymnasium env, not {brief(env)}")
        if mode:
            env.unwrapped.render_mode = mode["render_mode"]
        return self._wrapped(env)

    def _wrapped(self, env: Env) -> Env:
        present = {type(wrapper).__name__ for wrapper in wrappers(env)} - ADDED_BY_MAKE
        for name, arguments in self.wrappers:
            if name not in present:
                with users_code(f"wrapping {self} in {name}"):
                    env = known_wrapper(name)(env, **arguments)
                if isinstance(env, gymnasium.ActionWrapper):  # Rules read the agent's own action.
                    env.part_of_task = True  # type: ignore[attr-defined]
        return TimeLimit(env, self.step_limit) if self.step_limit else env

    def _maker(self) -> Any:
        """A registered id, or a function."""
        name = self.name
        if self.function:
            return self.function
        if not self.may_import:
            check_env_id(name)
        elif ":" in name:
            module, _, name = name.partition(":")
            found = users_object(f"{module}:", "--env")
            if not _in_registry(name) and all(map(str.isidentifier, name.split("."))):
                found = imported(self.name, "--env")
                if not callable(found):
                    raise RsaError(f"{brief(self.name)} is not a function that makes an env")
                return found
        known = registered_id(name)
        if known:
            return known
        needed = module_of(name)
        if needed and not is_installed(needed):
            raise RsaError(
                f"no env is registered as {brief(name)}; ids like it come with a package that is "
                f"not installed: pip install {needed.replace('_', '-')}"
            )
        meant = nearest(name, gymnasium.registry)
        hint = f"did you mean {brief(meant)}? " if meant else ""
        raise RsaError(
            f"no env is registered as {brief(name)}; {hint}"
            f"{'If' if hint else 'if'} a module registers it, name the env as MODULE:{name}"
        )


class Borrowed(gymnasium.Wrapper[Any, Any, Any, Any]):
    """A user's own env, which stays open."""

    def close(self) -> None:
        pass


class OwnLimit(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Truncates an episode at the env's own `max_steps`, which an env may have and ignore."""

    _steps_left = 0

    def reset(self, **arguments: Any) -> Any:
        result = self.env.reset(**arguments)
        limit = own_limit(self.env)
        if limit is None:
            raise no_limit(self.env.unwrapped)
        self._steps_left = limit
        return result

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        self._steps_left -= 1
        if self._steps_left > 0 or len(result) != 5:
            return result
        obs, reward, terminated, truncated, info = result
        return obs, reward, terminated, truncated or not terminated, info


def own_limit(env: Env) -> int | None:
    """The `max_steps` of an env that has been reset, as in MiniGrid. BabyAI sets it at a reset."""
    limit: Any = getattr(env.unwrapped, "max_steps", None)
    is_number = isinstance(limit, Real) and not isinstance(limit, bool)
    return int(limit) if is_number and 1 <= limit <= limits.HORIZON else None


def no_limit(env: object) -> RsaError:
    return RsaError(
        f"the env {env} has no TimeLimit, so it is not known that its episodes "
        "end; give a step limit with --horizon, a large one if the env ends them by itself"
    )


def name_of(thing: Any) -> str:
    """For a function or a class, module:name. For any other object, the name of its class."""
    thing = thing.func if isinstance(thing, partial) else thing
    if inspect.isroutine(thing) or inspect.isclass(thing):
        return f"{defining_module(thing)}:{thing.__qualname__}"
    return type(thing).__name__


def registered_id(name: str) -> str | None:
    """The id with its version, or None. A known package is imported if the id may be its own."""
    module = None if _in_registry(name) else module_of(name)
    if module and is_installed(module):
        with users_code(f"importing {module} for the env {brief(name)}"):
            import_module(module)
    return _in_registry(name)


def _in_registry(name: str) -> str | None:
    """As in Gymnasium, a name without a version means the latest."""
    if name in gymnasium.registry:
        return name
    try:
        namespace, bare, version = parse_env_id(name)
    except gymnasium.error.Error:
        return None
    latest = find_highest_version(namespace, bare) if version is None else None
    return None if latest is None else get_env_id(namespace, bare, latest)


def step_limit(env: Env) -> int | None:
    """The least limit of any `TimeLimit` wrapper. An env's spec has only the outermost."""
    limiting = [wrapper for wrapper in wrappers(env) if isinstance(wrapper, TimeLimit)]
    found = [own_attribute(wrapper, "_max_episode_steps") for wrapper in limiting]
    return int(min(found)) if found else None


def users_object(name: str, option: str) -> Any:
    """What "module:attribute" names. The module may lie in the current folder."""
    if os.getcwd() not in sys.path:
        sys.path.insert(0, os.getcwd())
    with users_code(f"{option}: importing {brief(name)}"):
        return imported(name, option)


@contextmanager
def users_code(subject: str) -> Iterator[None]:
    """Turn whatever stops an env or an agent, `sys.exit` too, into an error about `subject`."""
    try:
        yield
    except (RsaError, KeyboardInterrupt):
        raise
    except BaseException as error:
        raise RsaError(f"{subject} {raised(error)}") from error
