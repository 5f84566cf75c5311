"""Acting on rules during an episode."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs

from rsa_sim.engine.live.monitor import RuleMonitor
from rsa_sim.engine.live.progress import Progress
from rsa_sim.engine.rules import Rules
from rsa_sim.engine.steps import Labels
from rsa_sim.envs.bookkeeping import (
    Spelling,
    labeller_for,
    placed,
    refuse_taken,
    resets_itself,
    single_env,
)
from rsa_sim.envs.record import Env, Info, Transition
from rsa_sim.errors import RsaError, brief
from rsa_sim.models.labelling import LabelsLike, Step
from rsa_sim.models.model import is_finite


class MonitorRules(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Each failed rule costs 1, once, in `info[cost_key]`.

    The cost comes on the step that breaks the rule, or on the last if it is unfinished, and
    `penalty` times the cost comes off the reward. `terminate` ends the episode on a breach.
    `observe` makes the observation {"observation": the original, "rules": their progress}.
    """

    def __init__(
        self,
        env: Env,
        rules: Rules,
        labels: LabelsLike = None,
        cost_key: str = "cost",
        penalty: float = 0.0,
        terminate: bool = False,
        observe: bool = False,
    ) -> None:
        RecordConstructorArgs.__init__(
            self,
            rules=rules,
            labels=labels,
            cost_key=cost_key,
            penalty=penalty,
            terminate=terminate,
            observe=observe,
            _disable_deepcopy=True,
        )
        gymnasium.Wrapper.__init__(self, single_env(env))
        if not is_finite(penalty) or penalty < 0:
            raise RsaError(
                "penalty is taken off the reward, so it is a number from 0 up, "
                f"not {brief(penalty)}"
            )
        self._resets_itself = resets_itself(env)
        if terminate and self._resets_itself:
            raise RsaError(
                "terminate cannot end an episode of an Autoreset inside it; put Autoreset outside"
            )
        self._labeller = labeller_for(env, labels)
        self._spelling = Spelling(rules, self._labeller.vocabulary)
        self._monitor = RuleMonitor(self._spelling.rules.formulas)
        self._cost_key, self._penalty, self._terminate = cost_key, penalty, terminate
        self._progress = [Progress(rule.formula) for rule in self._spelling.rules if observe]
        if observe:
            sizes = [size for progress in self._progress for size in progress.sizes]
            self.observation_space = spaces.Dict(
                observation=env.observation_space, rules=spaces.MultiDiscrete(sizes)
            )
        self._episode, self._step, self._breaches = -1, 0, 0
        self._is_over = True
        self._seen: set[str] = set()

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        obs, info = self.env.reset(seed=seed, options=options)
        return self._begin(obs, info), info

    def step(self, action: Any) -> Transition:
        if self._episode < 0:
            raise RsaError("call reset() on MonitorRules before step(); it must see the first step")
        obs, reward, terminated, truncated, info = self.env.step(action)
        refuse_taken(self._cost_key, info, "cost_key")
        if self._is_over and self._resets_itself:
            return (
                self._begin(obs, info),
                reward,
                terminated,
                truncated,
                {**info, self._cost_key: 0.0},
            )
        self._step += 1
        obs = self._follow(Step(obs, info, action, reward, terminated, truncated, self.unwrapped))
        cost, self._breaches = float(0 if self._is_over else self._breaches), 0
        terminated = terminated or (self._terminate and cost > 0)
        if (terminated or truncated) and not self._is_over:
            verdicts, self._is_over = self._monitor.verdicts, True
            cost += sum(
                not holds and verdicts[name] is None
                for name, holds in self._monitor.finish().items()
            )
            if self._spelling.awaited:
                self._spelling.observe(frozenset(self._seen))
        if cost and self._penalty:
            reward = float(reward) - self._penalty * cost
        return obs, reward, terminated, truncated, {**info, self._cost_key: cost}

    def close(self) -> None:
        super().close()
        self._labeller.report()
        self._spelling.report()

    def _begin(self, obs: Any, info: Info) -> Any:
        refuse_taken(self._cost_key, info, "cost_key")
        self._episode, self._step, self._breaches, self._is_over = self._episode + 1, 0, 0, False
        self._monitor.reset()
        self._seen.clear()
        for progress in self._progress:
            progress.reset()
        return self._follow(Step(obs, info, env=self.unwrapped))

    def _follow(self, step: Step) -> Any:
        """Show a step to the monitor, and return the observation for the agent."""
        obs = step.obs
        try:
            labels = self._labeller.label(step)
        except RsaError as error:
            raise placed(error, f"episode {self._episode}, step {self._step}") from error.__cause__
        self._breaches += len(self._monitor.step(labels))
        if self._spelling.awaited:
            self._seen |= labels
        return {"observation": obs, "rules": self._encoded(labels)} if self._progress else obs

    def _encoded(self, labels: Labels) -> Any:
        rules = zip(self._progress, self._monitor._automata, self._monitor._states, strict=True)
        return np.array(
            [
                n
                for progress, automaton, state in rules
                for n in progress.step(labels, automaton, state)
            ],
            np.int64,
        )
