"""Agents that plan in a model."""

from typing import Any, Self

import numpy as np

from rsa_sim import limits
from rsa_sim.agents.actions import best_action
from rsa_sim.engine.rules import Rules
from rsa_sim.errors import RsaError, brief
from rsa_sim.models.model import Model, structure_of
from rsa_sim.models.planning import Plan, action_values
from rsa_sim.models.policies import cells, unmasked
from rsa_sim.models.probability import DEFAULT_HORIZON, checked_horizon
from rsa_sim.models.rule_translation import all_over_labels
from rsa_sim.models.structure import Structure, is_probability


class ValueIterationAgent:
    """Plays for the best discounted return, within any action mask. It knows no rule.

    Args:
        model: The `LabelledMDP` or `Kripke` of the env in which it will act.
        discount: The weight of a reward that comes one step later, from 0 to 1.

    `q_table` has its action values, with a row per observation and a column per action.

    >>> from rsa_sim.agents import rollout
    >>> from rsa_sim.envs import ModelEnv
    >>> env = ModelEnv("muddy-yard-grid")
    >>> next(rollout(env, ValueIterationAgent(env.model))).total_reward
    11.0
    """

    def __init__(self, model: Model, *, discount: float = 0.99) -> None:
        if not is_probability(discount):
            raise RsaError(f"discount is a number from 0 to 1, not {brief(discount)}")
        structure = _checked(model)
        self.q_table = np.full((structure.observation_count, len(model.actions)), -np.inf)
        self.q_table[cells(structure)] = action_values(
            structure.dynamics, unmasked(structure), discount
        )

    @property
    def _policy(self) -> Self:
        return self

    def reset(self, seed: int | None = None) -> None:
        """Do nothing, as the agent has no memory."""

    def act(self, observation: Any, info: dict[str, Any]) -> int:
        """The best action that `info["action_mask"]`, if any, allows."""
        if not 0 <= observation < len(self.q_table):
            raise RsaError(f"the agent's model has no observation {observation}; is this its env?")
        return best_action(self.q_table[observation], info)

    def __repr__(self) -> str:
        observations, actions = self.q_table.shape
        return f"<ValueIterationAgent: {observations:,} observations by {actions:,} actions>"


class RuleKeepingAgent:
    """Plays for the best chance that all rules hold, and then for return, within any action mask.

    Args:
        model: The `LabelledMDP` or `Kripke` of the env in which it will act.
        rules: A rule, a list of rules, or a mapping from name to rule.
        horizon: The most actions in an episode. Match it to the env's step limit.
        max_states: The limit on the product of the model and the rules' automaton.
        dt: The seconds that a step lasts, for windows in seconds. By default its scenario's.

    `probability` is that chance. The agent remembers its episode, so `reset` it before each, as
    `rollout` does.

    >>> from rsa_sim import load_scenario
    >>> yard = load_scenario("muddy-yard-grid")
    >>> RuleKeepingAgent(yard.model, yard.rules).probability
    1.0
    """

    def __init__(
        self,
        model: Model,
        rules: Rules,
        *,
        horizon: int = DEFAULT_HORIZON,
        max_states: int = limits.PRODUCT_STATES,
        dt: float | None = None,
    ) -> None:
        structure = _checked(model)
        horizon = checked_horizon(horizon, least=1)
        formula = all_over_labels(structure.checked(rules, horizon, dt))
        self._policy = Plan(structure.dynamics, unmasked(structure), formula, horizon, max_states)
        self.probability = self._policy.probability
        self._observations = structure.observations[self._policy.product.state]
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        """Start a new episode. The seed is not used."""
        self._expected = self._policy.product.dynamics.starts
        self._taken = 0

    def act(self, observation: Any, info: dict[str, Any]) -> int:
        """The next action of the plan. Call it once for each step."""
        plan = self._policy
        dynamics = plan.product.dynamics
        if self._taken == plan.horizon:
            raise RsaError(
                f"the episode goes on past the agent's horizon of {plan.horizon} actions; "
                "match it to the env's step limit"
            )
        fitting = {
            s
            for s in self._expected
            if self._observations[s] == observation and not dynamics.ended[s]
        }
        if len(fitting) > 1:  # Only the labels tell a fall from a step that stayed in place.
            fitting = {
                s for s in fitting if dynamics.labels[s] == frozenset(info.get("labels", ()))
            }
        if not fitting:
            raise RsaError(
                f"by its model, the agent cannot observe {brief(observation)} at step "
                f"{self._taken}; was it reset for this episode?"
            )
        self._state = fitting.pop()
        choice = plan.choice(self._state, self._taken)
        self._expected = dynamics.target[dynamics.edges(choice)].tolist()
        self._taken += 1
        return int(dynamics.action[choice])

    def _follow(self, action: int) -> None:
        """In a branch of `what_if`: this action is taken in place of the one that `act` gave."""
        dynamics = self._policy.product.dynamics
        choices = dynamics.choices(self._state)
        choice = next((c for c in choices if dynamics.action[c] == action), choices[0])
        self._expected = dynamics.target[dynamics.edges(choice)].tolist()

    def __repr__(self) -> str:
        return f"<RuleKeepingAgent: all rules hold with probability {self.probability:.6g}>"


def _checked(model: Any) -> Structure:
    if not isinstance(model, Model):
        raise RsaError(
            f"planning needs a LabelledMDP or a Kripke, not {brief(model)}; "
            "see LabelledMDP.from_gymnasium"
        )
    return structure_of(model)
