"""The `Agent` protocol, and adapting a function or a model with `predict` to it."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np
from gymnasium.spaces import Box
from gymnasium.wrappers import ClipAction

from rsa_sim.agents.actions import has_nan
from rsa_sim.agents.networks import OnnxNetwork, network_of, seems_unscaled, unscaled_cause
from rsa_sim.agents.observations import FrameStack, check_observations, normalized
from rsa_sim.agents.planners import RuleKeepingAgent, ValueIterationAgent
from rsa_sim.agents.q_learning import QLearningAgent
from rsa_sim.agents.simple import RandomAgent
from rsa_sim.envs.recording.actions import action_mask
from rsa_sim.envs.recording.env_checks import wrappers
from rsa_sim.envs.rerun.making import Env
from rsa_sim.errors import Cause, RsaError, brief, warn
from rsa_sim.files.text import PathLike
from rsa_sim.models.policies import Predictor, parameters_of

_NO_MASK = (
    "the agent takes a mask of actions, but the env has no action_masks(), so it may choose "
    "actions that its training ruled out; wrap the env in ActionMasker, with the mask of the "
    "training or else one that allows every action, and give it with --env module:function"
)
_OVERRULED = (
    "the env's action mask ruled out the action with the network's best score, so the best "
    "allowed one was played; if the policy is deployed with no mask, make the network give the "
    "action itself, as with a last argmax, and if with one, give as the agent an object whose "
    "act(observation, info) applies the mask"
)
_NAN = (
    "the agent gave an action with NaN, after which the env's values and endings cannot be "
    "trusted; look for NaN in its weights, its statistics and its observations"
)
# These give no NaN, and `play` must reach a planner itself.
_NEED_NO_ADAPTING = (QLearningAgent, RandomAgent, RuleKeepingAgent, ValueIterationAgent)


@runtime_checkable
class Agent(Protocol):
    """What `rollout` and `simulate` run: any object with `act`, and perhaps `reset`.

    There is no need to inherit from this. A function of the observation, or a Stable-Baselines3
    model, will do in its place.
    """

    def act(self, observation: Any, info: dict[str, Any]) -> Any:
        """The next action. Under `rollout`, `info` has the step's "labels"."""

    def reset(self, seed: int | None = None) -> None:
        """Called before each episode, with a seed before the first. An agent may leave it out."""


class Acts(Protocol):
    """An `Agent` that may lack `reset`."""

    def act(self, observation: Any, info: dict[str, Any], /) -> Any: ...


class Predicts(Protocol):
    """A model like those of Stable-Baselines3, which gives an action, or an action and a state."""

    def predict(self, observation: Any, /) -> Any: ...


Policy = Acts | Predicts | Callable[[Any], Any]
GivenAgent = Policy | type[Acts | Predicts] | PathLike  # A text or a path is one of --agent.


class AdaptedAgent:
    """An object with `act` or `predict`, a network or a function, as an `Agent`.

    `play` sets its `env`.

    Observations are normalised by `statistics`, which is a `VecNormalize`, and then stacked, as in
    RL Baselines3 Zoo. The stack and a recurrent state change only in `act` and `reset`.
    With `statistics=None` a model's own are used, and with False none. With `sample`, `predict`
    draws its actions.
    """

    env: Env
    causes: tuple[Cause, ...] = ()  # For the traces of its episodes.

    def __init__(
        self, agent: Any, statistics: Any = None, frames: int = 1, sample: bool = False
    ) -> None:
        if statistics is None and hasattr(agent, "get_vec_normalize_env"):
            statistics = agent.get_vec_normalize_env()
        self.adapted = agent  # The user's own object or function.
        self._statistics = statistics or None
        self._frames = frames
        self._sample = sample
        self._has_act = hasattr(agent, "act")
        self._network = network_of(agent)
        # The space in which a model chooses, if it says so.
        self.trained_actions = getattr(agent, "action_space", None) if _predicts(agent) else None
        self._has_warned = False
        self._predictor: Predictor | None = None
        self._stack: FrameStack | None = None

    def reset(self, seed: int | None = None) -> None:
        agent = self.adapted
        seen = self.env.observation_space
        if self._statistics is not None:
            check_observations("the VecNormalize", self._statistics.observation_space, seen)
            seen = self._statistics.observation_space
        if self._frames > 1:
            self._stack = FrameStack(self._frames, seen)
        bounds = _other_bounds(self.trained_actions, self.env)
        if bounds:
            self._doubt(bounds)
        if _predicts(agent):
            self._predictor = Predictor(agent, self.env.action_space.shape, self._sample)
        reset = getattr(agent, "reset", None)
        if (self._has_act or self._predictor or self._network) and callable(reset):
            names = parameters_of(reset)
            if "seed" in names:
                reset(seed=seed)
            elif self._has_act and names:
                reset(seed)
            else:
                reset()

    def act(self, observation: Any, info: dict[str, Any]) -> Any:
        if self._statistics is not None:
            observation = normalized(self._statistics, observation)
        if self._stack:
            observation = self._stack.add(observation)
        if self._network:
            space = self.env.action_space
            best = partial(self._best_allowed, action_mask(self.env, info))
            action = self._network.action(observation, space, best)
            if not self._has_warned:
                self._has_warned = True
                if seems_unscaled(self._network, observation, space):
                    self._doubt(unscaled_cause(space))
        elif self._predictor is None:
            agent = self.adapted
            action = agent.act(observation, info) if self._has_act else agent(observation)
            if type(action) is tuple and len(action) == 2 and action[1] is None:
                raise RsaError(
                    f"the agent gave {brief(action)}, an action and a state; return just the "
                    "action, or give the model itself in place of its predict"
                )
        elif self._predictor.takes_mask:
            mask = action_mask(self.env, info)
            if mask is None and not self._has_warned:
                self._has_warned = True
                self._doubt(Cause(_NO_MASK))
            action = self._predictor(observation, mask)
        else:
            action = self._predictor(observation)
        if type(action) is not int and has_nan(action):
            self._doubt(Cause(_NAN))
        return action

    def _best_allowed(self, mask: Any, scores: Any) -> int:
        """A network does not say whether it is deployed with the mask."""
        best = int(scores.argmax())
        if mask is None or np.ravel(mask)[best]:
            return best
        self._doubt(Cause(_OVERRULED))
        allowed = np.flatnonzero(mask)
        return int(allowed[scores[allowed].argmax()])

    def _doubt(self, cause: Cause) -> None:
        """Withhold the pass, as this may not be the agent that the user meant."""
        if str(cause) not in map(str, self.causes):
            self.causes += (cause,)
            warn(cause)


class _WatchedAgent(AdaptedAgent):
    """A whole `Agent`, of which only the actions are checked."""

    def reset(self, seed: int | None = None) -> None:
        self.adapted.reset(seed)


def _predicts(agent: Any) -> bool:
    return hasattr(agent, "predict") and not hasattr(agent, "act")


def _other_bounds(trained: Any, env: Env) -> Cause | None:
    """A cause if a model chooses from a box with other bounds than the env's."""
    if not isinstance(trained, Box):
        return None
    given = env.action_space
    for wrapper in wrappers(env):
        # It declares no bounds, and passes on each action that is within those of its env.
        if isinstance(wrapper, ClipAction) and wrapper.action_space is given:
            given = wrapper.env.action_space
    if not isinstance(given, Box) or trained.shape != given.shape:
        return None
    if np.allclose([trained.low, trained.high], [given.low, given.high]):
        return None
    return Cause(
        f"the model chooses actions from {trained.low} to {trained.high}, but the env's are from "
        f"{given.low} to {given.high}, and they are never rescaled; if it was trained with "
        "rescaling, wrap the env in RescaleAction with the model's bounds, and give it with --env "
        "module:function; if not, give a function that returns the model's action as the agent"
    )


def as_agent(agent: GivenAgent, statistics: Any = None, sample: bool = False) -> Agent:
    """The keywords are those of `AdaptedAgent`."""
    if isinstance(agent, type):
        raise RsaError(f"the agent is the class {agent.__name__}; make an instance of it")
    if sample and not _can_sample(agent):
        raise RsaError(
            "--sample needs a saved model, or an object whose predict() takes `deterministic`; "
            "any other agent chooses for itself whether it draws its actions"
        )
    if hasattr(agent, "act") and isinstance(agent, Agent) and not statistics:
        return agent if isinstance(agent, _NEED_NO_ADAPTING) else _WatchedAgent(agent, False)
    has_method = hasattr(agent, "act") or hasattr(agent, "predict")
    if callable(agent) or has_method or isinstance(agent, OnnxNetwork):
        return AdaptedAgent(agent, statistics, sample=sample)
    raise RsaError(
        "an agent has act(observation, info) or predict(observation), or is a function; "
        f"not {brief(agent)}"
    )


def _can_sample(agent: Any) -> bool:
    return _predicts(agent) and Predictor(agent).is_like_sb3
