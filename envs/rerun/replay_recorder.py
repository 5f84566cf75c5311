"""Recording, while an episode runs, the seed, actions and checksums that a replay needs."""

from contextlib import suppress
from typing import Any

import gymnasium
import msgspec

from rsa_sim.envs.recording.env_checks import wrappers
from rsa_sim.envs.recording.scenario_note import Start
from rsa_sim.envs.rerun.making import ADDED_BY_MAKE, Env, step_limit
from rsa_sim.files.log.replay_record import (
    CHECKS,
    SHORT,
    LoggedEnv,
    ReplayRecord,
    checksum,
    plain,
    stored_action,
    stored_options,
)
from rsa_sim.redaction import redacted


class ReplayRecorder:
    """Call `before_reset` or `before_step`, let the env act, and then call `after`.

    No method raises: if something cannot be recorded, only that episode's replay is lost.
    `reads_info` says that the trace's labels are those in the env's `info`.
    """

    def __init__(self, env: Env, logged: LoggedEnv | None, *, reads_info: bool) -> None:
        self._wrapped = env
        self._env = logged
        self._reads_info = reads_info
        names = (type(wrapper).__name__ for wrapper in wrappers(env))
        self._wrappers = [name for name in names if name not in {*ADDED_BY_MAKE, "ScenarioEnv"}]
        self._record = ReplayRecord(unavailable="it did not begin with a reset")
        self.varied: dict[str, Any] = {}  # The conditions that the env was made with.
        self.seeds_generators = False
        self.earlier_episodes: int | None = None
        self._checks = bytearray()
        self._action_check = 0
        self._action_type: Any = None

    def before_reset(self, seed: int | None = None, options: Any = None) -> None:
        record = ReplayRecord(self._env, self._wrappers, self._reads_info)
        self._record = record
        record.varied = redacted(self.varied)
        record.seeds_generators = self.seeds_generators
        record.earlier_episodes = self.earlier_episodes
        self._checks.clear()
        self._action_check = 0
        self._action_type = None
        self._store_options(options)
        try:
            if seed is None:
                record.generator = _generator_state(self._wrapped.unwrapped)
            else:
                record.seed = int(seed)
        except Exception as error:
            record.unavailable = f"its seeding was not logged, as {error}"

    def amend(self, **fields: Any) -> None:
        """Set fields of the running episode's `ReplayRecord`."""
        self._record = msgspec.structs.replace(self._record, **fields)

    def see_scenario(self, start: Start) -> None:
        """Log the env that a scenario has set up for this episode, in place of the scenario."""
        limit = step_limit(self._wrapped)
        self.amend(
            env=start.env and msgspec.structs.replace(start.env, max_episode_steps=limit),
            varied=start.varied,
            disturbances=start.disturbances,
            disturbance_seed=start.disturbance_seed if start.disturbances else 0,
        )
        self._store_options(start.options)

    def replace_action(self, action: Any) -> None:
        """The env was given this action, and not the one of `before_step`."""
        record = self._record
        if record.actions:
            record.actions.pop()
            if record.action_types and record.action_types[-1][0] == len(record.actions):
                record.action_types.pop()
                self._action_type = record.action_types[-1][1] if record.action_types else None
            self.before_step(action)

    def _store_options(self, options: Any) -> None:
        record = self._record
        try:
            if options is not None:
                record.options, record.option_types = stored_options(redacted(dict(options)))
        except Exception as error:
            record.unavailable = f"its reset options were not logged, as {error}"

    def before_step(self, action: Any) -> None:
        """Record the action now, as the env may change it in place."""
        record = self._record
        try:
            value, kind = (action, None) if type(action) is int else stored_action(action)
            self._action_check = checksum(action) & SHORT
        except Exception as error:
            record.unavailable = f"an action was not logged, as {error}"
            return
        if kind != self._action_type:
            self._action_type = kind
            record.action_types.append((len(record.actions), kind))
        record.actions.append(value)

    def after(self, obs: Any, reward: Any) -> None:
        try:
            self._checks += CHECKS.pack(checksum(obs), checksum(reward) & SHORT, self._action_check)
        except Exception as error:
            self._record.unavailable = f"its steps were not logged, as {error}"

    def as_json(self, steps: int, functions: list[str]) -> bytes:
        """The record of the first `steps` steps. A last step whose labelling failed is cut."""
        record = self._record
        if not record.unavailable:
            actions = record.actions[: steps - 1]
            checks = self._checks[: steps * CHECKS.size]
            try:
                return msgspec.json.encode(
                    msgspec.structs.replace(
                        record, actions=actions, checks=checks, functions=functions
                    )
                )
            except Exception as error:
                record.unavailable = f"it could not be written as JSON: {error}"
        return msgspec.json.encode(ReplayRecord(unavailable=record.unavailable))


def logged_env(env: Env) -> LoggedEnv | None:
    """The env's id, step limit, and arguments other than the registered ones. None with no id."""
    spec = env.unwrapped.spec
    if spec is None:
        return None
    registered = gymnasium.registry.get(spec.id)
    usual = registered.kwargs if registered else {}
    logged = LoggedEnv(spec.id, None, step_limit(env))
    with suppress(Exception):
        kwargs = {
            key: plain(value)
            for key, value in spec.kwargs.items()
            if key != "render_mode" and not (key in usual and _is_same(value, usual[key]))
        }
        logged.kwargs = redacted(kwargs)
    return logged


def _is_same(value: Any, other: Any) -> bool:
    with suppress(ValueError):  # Arrays have no single truth value.
        return bool(value is other or value == other)
    return False


def _generator_state(env: Env) -> dict[str, Any]:
    """The state of `np_random`, in hexadecimal, as many JSON tools would round 128 bits.

    `np_random_seed` would not do: it is stale after an unseeded reset.
    """
    state = dict(env.np_random.bit_generator.state)
    if not state["bit_generator"].startswith("PCG64"):
        raise TypeError(f"the env's generator is {state['bit_generator']}, not PCG64")
    return state | {"state": {key: hex(number) for key, number in state["state"].items()}}
