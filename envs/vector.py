"""Auditing the episodes of a vector environment."""

from typing import Any, NoReturn

import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv, VectorWrapper
from gymnasium.vector.utils import iterate

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.rules import Rules
from rsa_sim.engine.steps import Labels
from rsa_sim.envs import bookkeeping
from rsa_sim.envs.record import Info
from rsa_sim.errors import RsaError, brief
from rsa_sim.files.text import PathLike
from rsa_sim.models.labelling import LabelsLike, Step

__all__ = ["AuditRules"]


def _no_env(step: Step) -> NoReturn:
    raise RsaError(
        "step.env is not available in the vector wrapper, because a sub-env may have been reset "
        "already; wrap each sub-env in rsa_sim.envs.AuditRules instead"
    )


class _VectorStep(Step):
    __slots__ = ()
    env = property(_no_env, lambda step, value: None)

    def __repr__(self) -> str:
        return f"Step(obs={self.obs!r}, info={self.info!r}, action={self.action!r}, ...)"


class AuditRules(VectorWrapper, RecordConstructorArgs):
    """As `rsa_sim.envs.AuditRules`, for a vector env in any autoreset mode.

    Results are arrays, such as `info["rules"][name]["holds"]`, and `info["_rules"]` marks the
    envs whose episode ended. A labeller sees one env's step, without `step.env`.
    """

    def __init__(
        self,
        env: VectorEnv[Any, Any, Any],
        rules: Rules,
        labels: LabelsLike = None,
        log: PathLike | None = None,
        info_key: str = "rules",
        buffer_length: int = 100,
    ) -> None:
        RecordConstructorArgs.__init__(
            self,
            rules=rules,
            labels=labels,
            log=log,
            info_key=info_key,
            buffer_length=buffer_length,
            _disable_deepcopy=True,
        )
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
        has_sub_envs = isinstance(env.unwrapped, SyncVectorEnv | AsyncVectorEnv)
        self._obeys_mask = has_sub_envs or self._mode is AutoresetMode.DISABLED
        self.traces = bookkeeping.buffer(buffer_length)
        self._labeller, self._info_key = bookkeeping.labeller_for(env, labels), info_key
        self._auditor = bookkeeping.Auditor(rules, self._labeller.vocabulary, log)
        self._steps: list[list[Labels]] = [[] for _ in range(self.num_envs)]
        self._rewards: list[Any] = [0.0] * self.num_envs
        self._just_ended = np.zeros(self.num_envs, bool)
        self._episodes = 0

    @property
    def assessments(self) -> list[Assessment]:
        """Every node's statuses for the latest episodes, in the order in which they ended."""
        return self._auditor.assessments(self.traces)

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Any, Info]:
        mask = (options or {}).get("reset_mask")  # The inner reset takes it out of the dict.
        obs, infos = self.env.reset(seed=seed, options=options)
        if mask is None or not self._obeys_mask:
            mask = np.ones(self.num_envs, bool)
        self._check(infos)
        for index in np.flatnonzero(mask).tolist():
            self._interrupt(index)
        self._just_ended &= ~mask
        for index, one in enumerate(iterate(self.observation_space, obs)):
            if mask[index]:
                self._add(index, _VectorStep(one, _one_info(infos, index)))
        return obs, infos

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        obs, rewards, terminations, truncations, infos = self.env.step(actions)
        self._check(infos)
        batches = iterate(self.observation_space, obs), iterate(self.action_space, actions)
        flags = np.asarray(terminations).tolist(), np.asarray(truncations).tolist()
        steps = zip(*batches, np.asarray(rewards, float), *flags, strict=True)
        results: Info = {}
        restarted, self._just_ended = self._just_ended, np.logical_or(terminations, truncations)
        for index, (one, *how) in enumerate(steps):
            if result := self._follow(index, one, infos, how, restarted[index]):
                self._add_info(results, {self._info_key: result}, index)
        return obs, rewards, terminations, truncations, {**infos, **results}

    def close(self, **kwargs: Any) -> None:
        for index in range(self.num_envs):
            self._interrupt(index)
        super().close(**kwargs)
        self._labeller.report()
        self._auditor.spelling.report()

    def _follow(
        self, index: int, obs: Any, infos: Info, how: list[Any], restarted: bool
    ) -> Info | None:
        """Record one env's step, and return its results if that ended an episode."""
        info, ended = _one_info(infos, index), bookkeeping.ending(*how[2:])
        if restarted and self._mode is AutoresetMode.NEXT_STEP:
            self._add(index, _VectorStep(obs, info))
            return None
        is_next_episode = ended and self._mode is AutoresetMode.SAME_STEP
        last = (
            (info.pop("final_obs"), info.pop("final_info", {})) if is_next_episode else (obs, info)
        )
        results = None
        if self._steps[index]:
            self._add(index, _VectorStep(*last, *how))
            if ended:
                results = self._end(index, ended)
        if is_next_episode:
            self._add(index, _VectorStep(obs, info))
        return results

    def _add(self, index: int, step: Step) -> None:
        steps = self._steps[index]
        try:
            labels = self._labeller.label(step)
        except RsaError as error:
            place = f"env {index}, episode {self._episodes}, step {len(steps)}"
            for other in range(self.num_envs):  # The envs after this one have lost a step too.
                self._interrupt(other)
            raise bookkeeping.placed(error, place) from error.__cause__
        self._rewards[index] += step.reward
        steps.append(labels)

    def _end(self, index: int, ended: str) -> Info:
        trace = bookkeeping.episode_trace(
            self._steps[index],
            self._labeller.vocabulary,
            self._episodes,
            ended,
            self._rewards[index],
        )
        self._steps[index], self._rewards[index] = [], 0.0
        self._episodes += 1
        self.traces.append(trace)
        return self._auditor.record(trace)

    def _interrupt(self, index: int) -> None:
        if len(self._steps[index]) > 1:
            self._end(index, "interrupted")
        self._steps[index] = []

    def _check(self, infos: Any) -> None:
        if not isinstance(infos, dict):
            raise RsaError("info is not a dict of arrays; put DictInfoToList outside this wrapper")
        bookkeeping.refuse_taken(self._info_key, infos, "info_key")


def _one_info(infos: Info, index: int) -> Info:
    """One env's info, from the merged one with its masks."""
    info = {}
    for key, values in infos.items():
        mask = infos.get(f"_{key}")
        is_mask = str(key).startswith("_") and key[1:] in infos
        if is_mask or (mask is not None and not mask[index]):
            continue
        if isinstance(values, dict):
            info[key] = _one_info(values, index)
        else:
            info[key] = values[index] if isinstance(values, list) or np.ndim(values) else values
    return info
