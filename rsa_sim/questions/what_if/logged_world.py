"""Rebuilding the world of a logged episode, with the step limit and the names that it had."""

from dataclasses import dataclass, field, replace
from typing import Any

from gymnasium.wrappers import TimeLimit

from rsa_sim.engine.definitions import as_definitions
from rsa_sim.engine.judge.findings import Findings
from rsa_sim.engine.judge.names import Kind
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.trace import data_of
from rsa_sim.envs.model_env import ModelEnv
from rsa_sim.envs.rerun.making import Borrowed, Env, EnvRecipe, OwnLimit, step_limit
from rsa_sim.errors import RsaError, brief, listed, warn
from rsa_sim.logic.names import step_path
from rsa_sim.questions.what_if.actions import Actions
from rsa_sim.running.replay import LoggedEpisode
from rsa_sim.running.steering import mask_of
from rsa_sim.running.worlds import EnvWorld, ModelWorld, World, least_limit, world_of

_LEAST_HORIZON = 1000  # For branches, where neither the log nor the env has a step limit.


@dataclass
class _Unaudited(EnvWorld):
    """Without the `AuditRules` that wrote the log, which would log each branch too."""

    logged: LoggedEpisode = field(kw_only=True)

    def keywords(self) -> dict[str, Any]:
        return self.logged.record.varied

    def make(self) -> Env:
        env = super().make()
        inner = self.logged.as_recorded(env)
        if inner is env:
            return env
        limit = step_limit(env)
        inner = Borrowed(inner) if self.live_env else inner
        return TimeLimit(inner, limit) if limit else OwnLimit(inner)


class LoggedWorld:
    """Making it replays the episode once, and refuses one that differs from its log.

    Args:
        logged: The episode.
        env: An id, a function that returns an env, or an env. None makes the logged one.
    """

    def __init__(self, logged: LoggedEpisode, env: Any) -> None:
        self.logged = logged
        self.trace = logged.trace
        self._has_labels = False
        live_env = None
        if env is None:
            recipe = logged.recipe()
        else:
            given = world_of(None, env, None)
            assert isinstance(given, EnvWorld)
            live_env = given.live_env
            recipe = logged.as_logged(given.recipe)
            if live_env:
                recipe = replace(recipe, arguments={})
        recipe = self._with_horizon(recipe)
        self.recipe = recipe
        with logged.new_env(recipe, with_frames=False) as made:
            self.actions = Actions(made)
            self.frames_per_second = made.metadata.get("render_fps")
            for step in logged.steps(made):
                self.actions.masks.append(mask_of(made, step.info))
                self._has_labels |= "labels" in step.info
            self._check_limit_and_wrappers(made)
        self._reads_labels = self._has_labels and logged.record.labels_from_info
        vocabulary = self.trace.labels if self._reads_labels else None
        self.world: World = _Unaudited(recipe, vocabulary, live_env, logged=logged)
        inner = made.unwrapped
        if env is None and isinstance(inner, ModelEnv) and inner.spec:
            assert recipe.step_limit
            source = inner.spec.kwargs.get("scenario", "muddy-yard-grid")
            self.world = ModelWorld(source, inner.model, recipe.step_limit)

    def supplied(self, rules: RuleSet, needed: list[str]) -> RuleSet:
        """Those of the rules that a branch can be judged by. The `needed` must be among them."""
        reasons = {rule.name: self._refusal(rule, rules) for rule in rules}
        refused = {name: reason for name, reason in reasons.items() if reason}
        for name in needed:
            if name in refused:
                raise RsaError(refused[name])
        if refused:
            warn(f"the rescued episode is not judged by {listed(refused)}: {min(refused.values())}")
        rules = rules.only(name for name in rules.names if name not in refused)
        # A definition that no rule uses may read what the env cannot supply.
        used = {name for rule in rules for name in rule.definitions}
        texts = {name: text for name, text in rules.definitions.texts.items() if name in used}
        return rules.defining(as_definitions(texts))

    def _with_horizon(self, recipe: EnvRecipe) -> EnvRecipe:
        """The logged step limit. If the log has none, the env's own, or else a generous one."""
        logged = self.logged.record.env
        actions = len(self.logged.actions)
        if logged and logged.max_episode_steps is not None:
            return replace(recipe, step_limit=max(logged.max_episode_steps, actions))
        if self.trace.ended == "truncated":
            return replace(recipe, step_limit=actions)
        recipe = replace(recipe, step_limit=None)
        with recipe.make() as env:
            # An env's own max_steps may differ from one episode to the next.
            if least_limit(env) and (step_limit(env) or actions) >= actions:
                return recipe
        limit = max(_LEAST_HORIZON, 2 * actions)
        warn(f"the log has no step limit for the env, so branches are cut at {limit:,} actions")
        return replace(recipe, step_limit=limit)

    def _check_limit_and_wrappers(self, env: Env) -> None:
        logged = self.logged.record.env
        limit = step_limit(env)
        if logged and limit and limit < (logged.max_episode_steps or 0):
            raise RsaError(
                f"the env ends an episode after {limit:,} actions, and the logged one allowed "
                f"{logged.max_episode_steps:,}; a branch could keep a rule only by being cut short"
            )
        absent = self.logged.absent_wrappers(env)
        if absent:
            warn(
                f"the logged env was wrapped in {', '.join(absent)}, and the branches are not; "
                "give an env with its wrappers, as with --env module:function"
            )

    def _refusal(self, rule: Rule, rules: RuleSet) -> str | None:
        """Why a branch could not judge the rule as the logged episode did, if it could not."""
        trace = self.trace
        names = Findings(rules, trace).evaluation.leaves.names
        # With labels and no vocabulary, a bare `terminated` would be read as one of the labels.
        knows_endings = (
            isinstance(self.world, ModelWorld) or self.world.vocabulary or not self._has_labels
        )
        for name in sorted(rule.labels | rule.numbers):
            is_bare = name in rule.direct.labels
            kind = names.meaning(name, is_bare).kind
            if kind is Kind.ENDING:
                is_supplied = bool(knows_endings) or not is_bare
            elif step_path(name) and name not in (trace.labels or data_of(trace).seen()):
                is_supplied = name not in self.logged.record.functions
            else:
                is_supplied = kind is not Kind.SIGNAL and self._reads_labels
            if not is_supplied:
                return (
                    f"rule {brief(rule.name)} reads {brief(name)}, which the env cannot supply to "
                    "a branch, as a log holds no labeller or function; check its spelling, or "
                    f"define it from obs, action, reward or info, as with --define '{name} = ...'"
                )
        return None
