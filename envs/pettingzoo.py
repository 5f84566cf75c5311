"""`AuditRules` for each agent of a PettingZoo env. This needs the extra `rsa-sim[pettingzoo]`."""

from collections.abc import Hashable
from typing import Any

from rsa_sim.engine.rules import Rules, prepare
from rsa_sim.envs.recording.actions import as_sent
from rsa_sim.envs.recording.env_checks import refuse_taken
from rsa_sim.envs.recording.episode import Episode, Info, ending
from rsa_sim.envs.recording.signal_sources import StepDefine
from rsa_sim.envs.recording.wrapper_parts import AuditsTraces, recorder_for
from rsa_sim.errors import RsaError, brief, missing_extra
from rsa_sim.files.scenario.vary import Conditions
from rsa_sim.files.text import PathLike
from rsa_sim.models.labelling import LabelsLike

try:
    from pettingzoo import AECEnv, ParallelEnv
    from pettingzoo.utils.wrappers import BaseParallelWrapper
except ModuleNotFoundError as error:
    raise missing_extra(error, "pettingzoo") from None

__all__ = ["AuditRules"]

_ByAgent = dict[Any, Any]


class AuditRules(AuditsTraces, BaseParallelWrapper):  # type: ignore[misc]
    """Checks rules on each agent of a PettingZoo `ParallelEnv`.

    An agent's trace is named `episode/agent`, and its step 0 is the one at which the agent appears.
    At the step that ends it, `infos[agent]["rules"]` has its results. The arguments are those of
    `rsa_sim.envs.AuditRules`. A labeller sees one agent's step: `step.agent` names the agent, and
    `step.env` is the unwrapped env, with the joint state.
    """

    def __init__(
        self,
        env: ParallelEnv,
        rules: Rules,
        labels: LabelsLike = None,
        log: PathLike | None = None,
        info_key: str = "rules",
        buffer_length: int = 100,
        define: StepDefine | None = None,
        lapses: bool = False,
        *,
        conditions: Conditions | None = None,
        dt: float | None = None,
    ) -> None:
        if not isinstance(env, ParallelEnv):
            advice = (
                "convert an AEC env with pettingzoo.utils.aec_to_parallel"
                if isinstance(env, AECEnv)
                else "rsa_sim.envs.AuditRules takes a Gymnasium env"
            )
            raise RsaError(f"expected a PettingZoo ParallelEnv, not {brief(env)}; {advice}")
        super().__init__(env)
        self._recorder = recorder_for(self, prepare(rules), labels, define, buffer_length, dt)
        self._set_up_audit(log, info_key, lapses, conditions)
        self._living: dict[Hashable, Episode] = {}
        self._gone: set[Hashable] = set()
        self._seed: int | None = None
        self._steps_since_seed = 0
        self._saw_every_step = self._has_stepped = False

    def reset(self, seed: int | None = None, options: Info | None = None) -> tuple[Any, _ByAgent]:
        """Reset the env and begin a trace for each agent. Running ones end as interrupted."""
        self._recorder.interrupt_for_reset()
        for agent in list(self._living):
            self._remove_agent(agent)
        self._gone.clear()
        self._recorder.number += self._has_stepped
        self._saw_every_step = self._has_stepped = False
        observations, infos = self.env.reset(seed=seed, options=options)
        if seed is not None:
            self._seed = seed
            self._steps_since_seed = 0
        for agent in self.env.agents:
            self._add_agent(agent).begin(observations.get(agent), self._info(infos, agent))
        self._saw_every_step = True
        return observations, infos

    def step(self, actions: _ByAgent) -> tuple[Any, Any, Any, Any, _ByAgent]:
        """Step the env, and add its results to the info of each agent that ends."""
        if not self._saw_every_step:
            raise RsaError("call reset() on AuditRules before step(); it must see every step")
        sent = as_sent(actions)
        observations, rewards, terminations, truncations, infos = self.env.step(actions)
        # After a labeller's error some agents have lost this step, and only a reset mends that.
        self._saw_every_step = False
        self._has_stepped = True
        audited = dict(infos)
        present = set(self.env.agents)  # Without those that ended at this step.
        for agent in {**self._living, **observations}:
            flags = terminations.get(agent, False), truncations.get(agent, False)
            is_new = agent not in self._living
            if is_new and not (agent not in self._gone if any(flags) else agent in present):
                continue  # Such as "common", or an agent that has ended.
            episode = self._add_agent(agent) if is_new else self._living[agent]
            obs = observations.get(agent)
            info = self._info(infos, agent)
            if is_new:
                episode.begin(obs, info, rewards.get(agent, 0.0), *flags)
            elif agent in observations or any(flags):
                episode.add(obs, info, sent.get(agent), rewards.get(agent, 0.0), *flags)
            if any(flags):
                # Agents may share an info, and envs reuse them.
                audited[agent] = {**info, self._info_key: episode.end(ending(flags[0]))}
            if any(flags) or agent not in present:
                self._remove_agent(agent)
        self._saw_every_step = True
        return observations, rewards, terminations, truncations, audited

    def close(self) -> None:
        """End the running traces as interrupted, close the env, and give any waiting warnings."""
        self._recorder.close(self.env.close)

    def _add_agent(self, agent: Hashable) -> Episode:
        place = f"agent {brief(agent)}, "
        self._living[agent] = self._recorder.new_episode(self.env.unwrapped, place, agent=agent)
        part = len(self._living) + len(self._gone)
        self._living[agent].see_seed(self._seed, part, self._steps_since_seed)
        return self._living[agent]

    def _remove_agent(self, agent: Hashable) -> None:
        self._steps_since_seed += self._living[agent].length
        self._recorder.remove(self._living.pop(agent))
        self._gone.add(agent)

    def _info(self, infos: _ByAgent, agent: Hashable) -> Info:
        info: Info = infos.get(agent, {})
        refuse_taken(self._info_key, info, "info_key")
        return info
