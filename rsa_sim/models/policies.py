"""Converting each form of policy that users give into action probabilities in a model."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from rsa_sim.engine.truth.bits import Flags
from rsa_sim.errors import RsaError, brief, suggestion, whole_number
from rsa_sim.models.dynamics import Dynamics, Indices, Values
from rsa_sim.models.labelling import raised
from rsa_sim.models.planning import Plan
from rsa_sim.models.product import Product
from rsa_sim.models.structure import Structure

# The weight of each choice, given the number of actions taken so far.
Weights = Callable[[int], Values]
_WORDS = ("best", "worst", "uniform")
_ROW_TOLERANCE = 1e-6  # Tables often come as float32.


class Policy(NamedTuple):
    """A policy over `dynamics`: the model's own, or those of `memory` if it depends on history."""

    dynamics: Dynamics
    play: Literal["best", "worst"] | Weights
    memory: Product | None = None


def as_policy(model: Structure, policy: Any, horizon: int) -> Policy:
    dynamics = model.dynamics
    # A built-in agent states its policy, and keeps to the env's action mask.
    allowed = model.advised if hasattr(policy, "_policy") else None
    policy = getattr(policy, "_policy", policy)
    if isinstance(policy, Plan):
        policy.check_fits(dynamics, horizon)
        return Policy(policy.product.dynamics, policy.weights, policy.product)
    if isinstance(policy, str):
        if policy not in _WORDS:
            raise RsaError(f"there is no policy {brief(policy)}; {suggestion(policy, _WORDS)}")
        if policy != "uniform":
            return Policy(dynamics, "best" if policy == "best" else "worst")
        weights = np.ones(len(dynamics.action))
        if allowed is not None:
            weights *= unmasked(model)
        weights /= dynamics.per_state(np.add, weights, dynamics.initial)[dynamics.choice_state]
    elif hasattr(policy, "q_table"):
        return greedy(model, policy.q_table, allowed)
    elif hasattr(policy, "act"):
        raise RsaError(f"{brief(policy)} is not a tabular agent: it has no q_table")
    elif callable(policy) or hasattr(policy, "predict"):
        weights = _from_probabilities(model, _tabulated(model, policy))
    else:
        weights = _from_probabilities(model, policy)
    return Policy(dynamics, lambda _: weights)


def greedy(model: Structure, q_table: Any, allowed: Flags | None = None) -> Policy:
    """Take the first of the best actions that a state has."""
    dynamics = model.dynamics
    weights = np.zeros(len(dynamics.action))
    table = np.where(
        True if allowed is None else allowed, _table(model, q_table, "q_table"), -np.inf
    )
    weights[dynamics.first_best(table[cells(model)])] = 1
    return Policy(dynamics, lambda _: weights)


def cells(model: Structure) -> tuple[Indices, Indices]:
    """Each choice's place in a table of observations by actions."""
    return model.observations[model.dynamics.choice_state], model.dynamics.action


def unmasked(model: Structure) -> Flags:
    """For each choice, whether the env's action mask leaves it to an agent."""
    if model.advised is None:
        return np.ones(len(model.dynamics.action), bool)
    return model.advised[cells(model)]


def _table(model: Structure, given: Any, what: str) -> Values:
    shape = (model.observation_count, len(model.actions))
    wanted = f"{what} must be an array of {shape[0]} observations by {shape[1]} actions"
    try:
        table = np.asarray(given, float)
    except (TypeError, ValueError):
        raise RsaError(f"{wanted}, not {brief(given)}") from None
    if table.shape != shape:
        raise RsaError(f"{wanted}, not {f'of shape {table.shape}' if table.ndim else brief(given)}")
    if (unknown := np.isnan(table[cells(model)])).any():
        raise RsaError(f"{what} has NaN in row {cells(model)[0][unknown.argmax()]}")
    return table


def _from_probabilities(model: Structure, given: Any) -> Values:
    dynamics, table = model.dynamics, _table(model, given, "policy")
    weights = table[cells(model)]
    totals = dynamics.per_state(np.add, weights, np.ones(len(model.states)))
    rows_fit = (table >= 0).all(axis=1) & (np.abs(table.sum(axis=1) - 1) <= _ROW_TOLERANCE)
    misfits = ~dynamics.ended & ~(rows_fit[model.observations] & (totals >= 1 - _ROW_TOLERANCE))
    if misfits.any():
        state = int(misfits.argmax())
        row = model.observations[state]
        raise RsaError(
            f"policy, row {row} (state {brief(model.states[state])}): {brief(table[row].tolist())} "
            "is not a set of probabilities that sum to 1 over the actions that the state has"
        )
    return weights / totals[dynamics.choice_state]


def _tabulated(model: Structure, agent: Any) -> Values:
    table = np.zeros((model.observation_count, len(model.actions)))
    act = action_function(agent)
    for observation in np.unique(cells(model)[0]).tolist():
        try:
            answers = [act(observation) for _ in range(8)]
        except Exception as error:
            raise RsaError(f"for observation {observation} the policy {raised(error)}") from error
        actions = {whole_number(answer, "the action that a policy gives") for answer in answers}
        if len(actions) > 1 or not 0 <= min(actions) < table.shape[1]:
            raise RsaError(
                f"for observation {observation} the policy gave {sorted(actions)}; a function must "
                "always give the same valid action, so give a random policy as an array"
            )
        table[observation, actions.pop()] = 1
    return table


def action_function(agent: Any) -> Callable[[Any], Any]:
    """A function of the observation, from one or from a Stable-Baselines3 model."""
    if not hasattr(agent, "predict"):
        return agent  # type: ignore[no-any-return]

    def predict(observation: Any) -> Any:
        action = agent.predict(observation, deterministic=True)[0]
        return action if np.ndim(action) else np.asarray(action).item()

    return predict
