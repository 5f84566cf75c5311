"""`AuditRules` for a vector env: it follows each sub-env's episodes through their autoresets."""

from functools import partial
from itertools import compress
from typing import Any, NoReturn

import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv, VectorWrapper
from gymnasium.vector.utils import iterate

from rsa_sim.engine.rules import Rules, prepare
from rsa_sim.envs.recording.actions import as_sent
from rsa_sim.envs.recording.auditor import Results
from rsa_sim.envs.recording.env_checks import misshapen, refuse_taken, wrappers
from rsa_sim.envs.recording.episode import Info, ending
from rsa_sim.envs.recording.readers import as_floats
from rsa_sim.envs.recording.signal_sources import StepDefine
from rsa_sim.envs.recording.vector_info import InfoSplitter
from rsa_sim.envs.recording.wrapper_parts import AuditsTraces, record_arguments, recorder_for
from rsa_sim.errors import RsaError, brief
from rsa_sim.files.scenario.vary import Conditions
from rsa_sim.files.text import PathLike
from rsa_sim.models.labelling import LabelsLike, Step

__all__ = ["AuditRules"]


def _no_env(step: Step) -> NoReturn:
    raise RsaError(
        "step.env is not available in the vector wrapper, because a sub-env may have been reset "
        "already; wrap each sub-env in rsa_sim.envs.AuditRules instead"
    )


class _VectorStep(Step):
    """A `Step` whose `env` raises."""

    __slots__ = ()
    env = property(_no_env, lambda step, value: None)

    def __repr__(self) -> str:
        return f"Step(obs={self.obs!r}, info={self.info!r}, action={self.action!r}, ...)"


class AuditRules(AuditsTraces, VectorWrapper, RecordConstructorArgs):
    """Checks rules on each episode of a vector env, in any autoreset mode.

    The arguments are those of `rsa_sim.envs.AuditRules`. Results are arrays with an entry for each
    env, such as `info["rules"][name]["holds"]`, and `info["_rules"]` marks the envs whose episode
    ended. A labeller sees one env's step, without `step.env`.

    Example:
        >>> import gymnasium
        >>> from rsa_sim.envs.vector import AuditRules
        >>> lakes = gymnasium.make_vec("FrozenLake-v1", 2, is_slippery=False)
        >>> envs = AuditRules(lakes, {"dry": "G !hole"}, {"hole": lambda step: step.obs == 5})
        >>> _ = envs.reset(), envs.step([2, 2])
        >>> *_, info = envs.step([2, 1])
        >>> info["_rules"].tolist(), info["rules"]["dry"]["outcome"][1]
        ([False, True], 'broken')
    """

    def __init__(
        self,
        env: VectorEnv[Any, Any, Any],
        rules: Rules,
        labels: LabelsLike = None,
        log: PathLike | None = None,
        info_key: str = "rules",
        buffer_length: int = 100,
        *,
        define: StepDefine | None = None,
        lapses: bool = False,
        conditions: Conditions | None = None,
        dt: float | None = None,
    ) -> None:
        record_arguments(self, locals())
        if not isinstance(env, VectorEnv):
            raise RsaError(
                f"expected a Gymnasium vector env, not {brief(env)}; for a single env, or each "
                "env of a Stable-Baselines3 VecEnv, use rsa_sim.envs.AuditRules"
            )
        VectorWrapper.__init__(self, env)
        # Some releases share one metadata dict between vector envs, so the attribute comes first.
        mode = getattr(env.unwrapped, "autoreset_mode", None) or env.metadata.get("autoreset_mode")
        if mode is None:
            raise RsaError(
                "the vector env does not say when it resets; set its metadata['autoreset_mode']"
            )
        self._mode = AutoresetMode(mode)
        # Native vector envs, such as CartPole's, reset every env whatever the mask says.
        self._has_sub_envs = isinstance(env.unwrapped, SyncVectorEnv | AsyncVectorEnv)
        self._obeys_mask = self._has_sub_envs or self._mode is AutoresetMode.DISABLED
        self._recorder = recorder_for(self, prepare(rules), labels, define, buffer_length, dt)
        self._set_up_audit(log, info_key, lapses, conditions)
        self._episodes = [
            self._recorder.new_episode(place=f"env {index}, ", step_type=_VectorStep)
            for index in range(env.num_envs)
        ]
        self._just_ended = np.zeros(env.num_envs, bool)
        self._infos = InfoSplitter(self._recorder.doubt)
        self._episode_keys = _episode_keys(env)
        self._final_observations: dict[int, Any] = {}

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Any, Info]:
        """Reset the envs, or those of `options["reset_mask"]`, interrupting their episodes."""
        mask = (options or {}).get("reset_mask")  # The inner reset takes it out of the dict.
        obs, infos = self.env.reset(seed=seed, options=options)
        if mask is None or not self._obeys_mask:
            mask = np.ones(self.num_envs, bool)
        self._check(infos)
        self._recorder.interrupt_for_reset(compress(self._episodes, mask))
        self._just_ended &= ~mask
        for index, one in enumerate(iterate(self.observation_space, obs)):
            if mask[index]:
                self._see_seed(index, seed)
                self._episodes[index].begin(one, self._infos.split(infos, index))
        return obs, infos

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        """Step the envs, and add to `info` the results of the episodes that end."""
        sent = as_sent(actions)
        if len(transition := self.env.step(actions)) != 5:
            raise misshapen(transition)
        obs, rewards, terminations, truncations, infos = transition
        self._check(infos)
        batches = iterate(self.observation_space, obs), iterate(self.action_space, sent)
        flags = np.asarray(terminations).tolist(), np.asarray(truncations).tolist()
        steps = zip(*batches, as_floats(rewards), *flags, strict=True)
        results: Info = {}
        restarted = self._just_ended
        self._just_ended = np.logical_or(terminations, truncations)
        for index, (one, *rest) in enumerate(steps):
            if result := self._follow(index, one, infos, rest, restarted[index]):
                self._add_info(results, {self._info_key: result}, index)
        return obs, rewards, terminations, truncations, {**infos, **results}

    def close(self, **kwargs: Any) -> None:
        """End the running episodes as interrupted, close the envs, and give waiting warnings."""
        if not hasattr(self, "_episodes"):
            return  # Older Gymnasium closes even a wrapper whose construction failed.
        self._recorder.close(partial(super().close, **kwargs))

    def _see_seed(self, index: int, seed: Any) -> None:
        episode = self._episodes[index]
        if np.ndim(seed):
            episode.see_seed(seed[index] if index < len(seed) else None)
        elif self._has_sub_envs and seed is not None:
            episode.see_seed(seed + index)
        else:  # A native vector env may draw for all its envs from one generator.
            episode.see_seed(seed, part=index + 1)

    def _follow(
        self, index: int, obs: Any, infos: Info, rest: list[Any], restarted: bool
    ) -> Results:
        """Record one env's step, and return its results if that ended an episode."""
        episode = self._episodes[index]
        info = self._infos.split(infos, index)
        action, reward, terminated, truncated = rest
        if restarted and self._mode is AutoresetMode.NEXT_STEP:
            episode.begin(obs, info)
            return {}
        ended = terminated or truncated
        is_next_episode = ended and self._mode is AutoresetMode.SAME_STEP
        own_obs, own_info = (
            self._take_last_step(index, obs, info) if is_next_episode else (obs, info)
        )
        results = {}
        if episode.is_running:
            episode.add(own_obs, own_info, action, reward, terminated, truncated)
            if ended:
                results = episode.end(ending(terminated))
        if is_next_episode:
            episode.begin(obs, info)
        return results

    def _take_last_step(self, index: int, next_obs: Any, info: Info) -> tuple[Any, Info]:
        """In same-step mode, remove an episode's last observation and info from the next info."""
        obs = info.pop("final_obs")
        last_info = info.pop("final_info", {})
        last_info.update({key: info.pop(key) for key in self._episode_keys if key in info})
        labels = last_info.get("labels")
        is_overwritten = (
            isinstance(labels, set | list | dict) and labels is info.get("labels")
        ) or (
            isinstance(obs, np.ndarray | dict)
            and obs is self._final_observations.get(index)
            and data_equivalence(obs, next_obs, exact=True)
        )
        self._final_observations[index] = obs
        if is_overwritten:
            self._recorder.doubt(
                f"env {index} reuses its observation or its labels, so in same-step mode its reset "
                "overwrites an episode's last step; make it return copies, use another autoreset "
                "mode, or wrap each sub-env in rsa_sim.envs.AuditRules",
                key="overwritten by a reset",
            )
        return obs, last_info

    def _check(self, infos: Any) -> None:
        if not isinstance(infos, dict):
            raise RsaError("info is not a dict of arrays; put DictInfoToList outside this wrapper")
        refuse_taken(self._info_key, infos, "info_key")


def _episode_keys(env: Any) -> list[str]:
    """The keys under which the vector wrappers inside report on an episode that has ended."""
    keys = (getattr(w, "_stats_key", None) or getattr(w, "_info_key", None) for w in wrappers(env))
    return [key for key in keys if key]
