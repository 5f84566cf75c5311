"""Converting each form of policy that users give into action probabilities in a model."""

import inspect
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
    table = _table(model, q_table, "q_table")
    if allowed is not None:
        table = np.where(allowed, table, -np.inf)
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
    dynamics = model.dynamics
    table = _table(model, given, "policy")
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
    allowed = np.zeros(table.shape, bool)
    allowed[cells(model)] = unmasked(model)
    predictor = Predictor(agent) if hasattr(agent, "predict") else None
    for observation in np.unique(cells(model)[0]).tolist():
        try:
            answers = [
                predictor(observation, allowed[observation]) if predictor else agent(observation)
                for _ in range(8)
            ]
        except Exception as error:
            raise RsaError(f"for observation {observation} the policy {raised(error)}") from error
        if predictor and predictor.state is not None:
            raise RsaError(
                "the policy has a memory, so it is not a function of the state and cannot be "
                "checked on a model; run it with simulate or rollout"
            )
        actions = {whole_number(answer, "the action that a policy gives") for answer in answers}
        if len(actions) > 1 or not 0 <= min(actions) < table.shape[1]:
            raise RsaError(
                f"for observation {observation} the policy gave {sorted(actions)}; a function must "
                "always give the same valid action, so give a random policy as an array"
            )
        table[observation, actions.pop()] = 1
    return table


class Predictor:
    """Calls an object's `predict` in one episode, with those of SB3's keywords that it takes.

    With `sample`, the model draws its actions.
    """

    def __init__(
        self, model: Any, action_shape: tuple[int, ...] | None = (), sample: bool = False
    ) -> None:
        self._sample = sample
        self._model = model
        self._action_shape = action_shape
        self._names = parameters_of(model.predict)[1:]  # The observation may be named `state`.
        self.is_like_sb3 = "deterministic" in self._names or "**" in self._names
        self.takes_mask = "action_masks" in self._names
        self.state: Any = None
        self._is_first = True

    def __call__(self, observation: Any, mask: Any = None) -> Any:
        names = self._names
        keywords = dict[str, Any]()
        if self.is_like_sb3:
            keywords["deterministic"] = not self._sample
        if "state" in names or self.state is not None:
            keywords["state"] = self.state
        if "episode_start" in names:
            keywords["episode_start"] = np.array([self._is_first])
        if self.takes_mask:
            keywords["action_masks"] = mask
        action = self._model.predict(observation, **keywords)
        self._is_first = False
        if self._has_more(action):
            if "state" in names or ("**" in names and isinstance(action[-1], tuple)):
                self.state = action[1] if len(action) > 1 else None
            action = action[0]
        return np.asarray(action).item() if getattr(action, "ndim", None) == 0 else action

    def _has_more(self, result: Any) -> bool:
        """Whether the action is the first part of `result`, as in SB3, rather than all of it."""
        shape = self._action_shape
        if isinstance(result, np.ndarray):
            return shape is not None and result.ndim > len(shape)
        if not isinstance(result, tuple | list):
            return False
        starts_with_action = shape is not None and np.ndim(result[0]) >= len(shape)
        return self.is_like_sb3 or result[-1] is None or starts_with_action


def parameters_of(function: Any) -> list[str]:
    """The names, in order. "**" stands for any keyword, and "*" for any number of arguments."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return ["*", "**"]
    stars: dict[Any, str] = {
        inspect.Parameter.VAR_POSITIONAL: "*",
        inspect.Parameter.VAR_KEYWORD: "**",
    }
    return [stars.get(parameter.kind, parameter.name) for parameter in parameters]
