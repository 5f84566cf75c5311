"""`MonitorRules`, the wrapper that follows rules during an episode and charges for failures."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs

from rsa_sim.engine import advice
from rsa_sim.engine.judge.names import Kind
from rsa_sim.engine.live.progress import Progress
from rsa_sim.engine.live.reading import LeafReader
from rsa_sim.engine.live.repeating import BreachMonitor, RepeatingProgress, can_repeat
from rsa_sim.engine.live.terms import Letter
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.rules import Rules, RuleSet, prepare
from rsa_sim.engine.steps import Labels
from rsa_sim.engine.truth.cautious_form import cautious_forms
from rsa_sim.envs.record import Env, RecordTrace, Transition
from rsa_sim.envs.recording.actions import as_sent
from rsa_sim.envs.recording.env_checks import (
    misshapen,
    refuse_taken,
    resets_itself,
    single_env,
    wrappers,
)
from rsa_sim.envs.recording.episode import Info, ending
from rsa_sim.envs.recording.inner_wrappers import BEFORE_RULES, before_rules
from rsa_sim.envs.recording.readers import plain_reward
from rsa_sim.envs.recording.signal_sources import StepDefine
from rsa_sim.envs.recording.wrapper_parts import record_arguments, recorder_for
from rsa_sim.errors import PlacedError, RsaError, brief, warn
from rsa_sim.models.labelling import LabelsLike
from rsa_sim.models.structure import is_finite


class MonitorRules(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Follows rules during each episode, and turns their failures into a cost.

    Each failed rule costs 1, once: on the step that breaks it, or on the last step if it is
    unfinished. With `repeat`, each breach costs. To audit as well, put `AuditRules` outside this
    wrapper: it reads the env's own observation, reward and ending, whatever `observe`, `penalty`
    and `terminate` make of them.

    Args:
        env: A Gymnasium env.
        rules: A rule, a list of rules, or a mapping from name to rule.
        labels: What is true at a step, as for `RecordTrace`.
        cost_key: Where in `info` each step's cost goes. A mapping from a rule's name to a key puts
            that rule's cost under its key, and the sum over all rules under "cost".
        penalty: This times the cost is taken off the reward.
        terminate: End the episode when a rule breaks.
        observe: Make the observation `{"observation": the original, "rules": their progress}`.
        define: Names for rules to use, as for `AuditRules`.
        repeat: Follow a rule of the form `G p` or `G[a,] p` again from the step after each
            breach. `G(speed < 1)` then costs 1 for every step that is too fast.
        dt: The seconds that a step lasts, as for `AuditRules`.

    Example:
        >>> import gymnasium
        >>> from rsa_sim.envs import MonitorRules
        >>> lake = gymnasium.make("FrozenLake-v1", is_slippery=False)
        >>> labels = {"edge": lambda step: step.obs == 1}
        >>> env = MonitorRules(lake, "G !edge", labels, penalty=10, terminate=True)
        >>> _ = env.reset()
        >>> _, reward, terminated, _, info = env.step(2)
        >>> reward, terminated, info["cost"]
        (-10.0, True, 1.0)
    """

    def __init__(
        self,
        env: Env,
        rules: Rules,
        labels: LabelsLike = None,
        cost_key: str | Mapping[str, str] = "cost",
        penalty: float = 0.0,
        terminate: bool = False,
        observe: bool = False,
        *,
        define: StepDefine | None = None,
        repeat: bool = False,
        dt: float | None = None,
    ) -> None:
        record_arguments(self, locals())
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
        if terminate:
            _warn_of_missed_ends(env)
        self._recorder = recorder_for(self, prepare(rules), labels, define, kept=0, dt=dt)
        self._recorder.keeps_steps = False
        self._episode = self._recorder.new_episode(env.unwrapped)
        self._sources = self._recorder.sources
        self._warnings = self._recorder.warnings
        assert self._sources.rules
        self._rules = self._sources.rules
        self._monitor = BreachMonitor(self._rules, repeat)
        self._leaves: LeafReader | None = None  # None if the rules read only labels.
        self._cost_key, self._own_keys = _cost_keys(cost_key, self._rules)
        self._no_costs = dict.fromkeys([self._cost_key, *self._own_keys.values()], 0.0)
        self._penalty = penalty
        self._terminate = terminate
        self._progress = {rule.name: _progress_of(rule, repeat) for rule in self._rules if observe}
        if observe:
            self._forms = cautious_forms(self._rules)
            sizes = [size for progress in self._progress.values() for size in progress.sizes]
            self.observation_space = spaces.Dict(
                observation=env.observation_space, rules=spaces.MultiDiscrete(sizes)
            )
        self._breaches: list[str] = []  # The rules that have broken, and are not yet charged for.
        self._was_reset = False
        self._is_over = True
        self._seen: set[str] = set()

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        """Reset the env, and start the rules afresh."""
        self._recorder.interrupt_for_reset()
        obs, info = self.env.reset(seed=seed, options=options)
        return self._begin(obs, info), info

    def step(self, action: Any) -> Transition:
        """Step the env, and charge for the rules that fail at this step."""
        if not self._was_reset:
            raise RsaError("call reset() on MonitorRules before step(); it must see the first step")
        sent = as_sent(action)
        transition = self.env.step(action)
        if len(transition) != 5:
            raise misshapen(transition)
        obs, reward, terminated, truncated, info = transition
        self._refuse_taken_keys(info)
        if self._is_over and self._resets_itself:
            obs = self._begin(obs, info)
            return obs, reward, terminated, truncated, {**info, **self._no_costs}
        labels = self._episode.add(obs, info, sent, reward, terminated, truncated)
        own_reward, own_terminated = before_rules(info, reward, terminated)
        own_ending = ending(own_terminated) if own_terminated or truncated else None
        obs = self._follow(obs, labels, own_ending)
        failed = [] if self._is_over else self._breaches
        self._breaches = []
        terminated = terminated or (self._terminate and bool(failed))
        if (terminated or truncated) and not self._is_over:
            failed += self._end(ending(terminated))
        cost = float(len(failed))
        info = {**info, **self._no_costs, self._cost_key: cost}
        for name in failed:
            if name in self._own_keys:
                info[self._own_keys[name]] += 1.0
        if cost and (self._penalty or self._terminate):
            if self._penalty:
                reward = plain_reward(reward) - self._penalty * cost
            # Each entry keeps one type, as a vector env gives all sub-envs that of the first.
            info[BEFORE_RULES] = {
                "reward": plain_reward(own_reward),
                "terminated": bool(own_terminated),
                "penalised": plain_reward(reward),
            }
        return obs, reward, terminated, truncated, info

    def close(self) -> None:
        """Close the env, and give any waiting warnings."""
        self._recorder.close(super().close)

    def _refuse_taken_keys(self, info: Info) -> None:
        for key in self._no_costs:
            refuse_taken(key, info, "cost_key")

    def _begin(self, obs: Any, info: Info) -> Any:
        self._refuse_taken_keys(info)
        self._breaches = []
        self._was_reset = True
        self._is_over = False
        self._monitor.reset()
        self._seen.clear()
        for progress in self._progress.values():
            progress.reset()
        labels = self._episode.begin(obs, info)
        if self._rules.in_seconds and self._episode.dt != self._rules.dt:
            self._was_reset = False
            raise RsaError(
                f"a step of the env lasted {self._rules.dt:g} s when MonitorRules was made, and "
                "that has changed; set the env up before you wrap it, or give the seconds with --dt"
            )
        if not self._sources.is_plain:
            self._leaves = self._leaves or LeafReader(self._rules)
            self._leaves.reset()
        return self._follow(obs, labels, None)

    def _end(self, ended: str) -> list[str]:
        """End the episode, and name the rules that it leaves unfinished."""
        self._is_over = True
        seen = frozenset(self._seen)
        if self._leaves:
            if self._sources.labeller.vocabulary is None:
                self._sources.confirm_labels(seen, is_over=True)
            empty = self._leaves.never_valued.intersection(self._sources.readers)
            self._warnings.of_empty_names(empty, self._recorder.number)
        if self._episode.is_running:  # A labeller's error has ended it already.
            self._episode.end(ended)
        if self._warnings.is_waiting:
            self._warnings.after_episode(seen, self._episode.length)
        return self._monitor.unfinished()

    def _follow(self, obs: Any, labels: Labels, ended: str | None) -> Any:
        """Show a step to the monitor, and return the observation for the agent."""
        letter: Letter = labels
        self._seen |= labels
        if self._leaves:
            try:
                letter = self._true_leaves(self._leaves, labels, ended)
            except RsaError as error:
                raise PlacedError(f"episode {self._recorder.number}, {error}") from None
        self._breaches += self._monitor.step(letter)
        if not self._progress:
            return obs
        encoded: list[int] = []
        for name, progress in self._progress.items():
            # Saved policies rely on the encoding, so it is that of the rule as written.
            encoded += progress.step(self._forms[name].for_the_rule(letter))
        return {"observation": obs, "rules": np.array(encoded, np.int64)}

    def _true_leaves(self, leaves: LeafReader, labels: Labels, ended: str | None) -> Letter:
        """Join the latest step's labels, its numbers and the episode's ending."""
        numbers = self._episode.readings.pop() if self._episode.readings else {}
        readers = self._sources.readers
        values = {n: numbers[n] if n in readers else float(n in labels) for n in leaves.inputs}
        if ended not in values:
            return leaves.letter_of(values)
        names = self._sources.names(frozenset(self._seen))
        if names.meaning(ended).kind is not Kind.ENDING:
            return leaves.letter_of(values)
        letter = leaves.letter_of(values | {ended: 1.0})
        if ended in letter and names.meaning(ended, is_bare=True).kind is Kind.LABEL:
            self._warnings.warn_once(advice.ending_is_a_label(ended), key=ended)
            return letter - {ended}  # Only definitions and comparisons read it as the ending.
        return letter


def _cost_keys(cost_key: object, rules: RuleSet) -> tuple[str, dict[str, str]]:
    """The key for the sum of all costs, and the key of each rule that has its own."""
    if isinstance(cost_key, list | set):
        raise RsaError(
            f"cost_key is a key, or a mapping from a rule's name to a key, not {brief(cost_key)}"
        )
    if not isinstance(cost_key, Mapping):
        return cost_key, {}  # type: ignore[return-value]
    for name, key in cost_key.items():
        if not isinstance(key, str) or key == "cost":
            raise RsaError(
                f"cost_key gives rule {brief(name)} the key {brief(key)}; a rule's own key is "
                "text, and not 'cost', which has the sum over all rules"
            )
    return "cost", {rules.names[rules.position(name)]: key for name, key in cost_key.items()}


def _progress_of(rule: Rule, repeat: bool) -> Progress | RepeatingProgress:
    try:
        return (RepeatingProgress if repeat and can_repeat(rule.formula) else Progress)(
            rule.formula
        )
    except RsaError as error:
        raise PlacedError(f"rule {brief(rule.name)}: {error}") from None


def _warn_of_missed_ends(env: Env) -> None:
    """Warn of wrappers that wait for an episode's end, and would not see `terminate` end one."""
    for wrapper in wrappers(env):
        name = type(wrapper).__name__
        # By name, as importing Stable-Baselines3 imports torch.
        if any(c.__module__ == "stable_baselines3.common.monitor" for c in type(wrapper).__mro__):
            advice = (
                ", so evaluate_policy may never return; put Monitor outside MonitorRules, as "
                "make_vec_env(lambda: MonitorRules(gymnasium.make(...), ...)) does"
            )
        elif isinstance(wrapper, gymnasium.wrappers.RecordEpisodeStatistics | RecordTrace):
            advice = f"; put {name} outside MonitorRules"
        else:
            continue
        warn(f"the {name} inside MonitorRules misses each end that terminate=True makes{advice}")
