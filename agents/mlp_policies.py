"""The deterministic action of a saved MLP policy, without the overhead of `predict`.

It makes the same calls to torch on the same shapes, so its actions have the same bits.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import FlattenExtractor

from rsa_sim.models.policies import Predictor

# `predict` chooses by probabilities, and rounding them may tie scores that are closer than this.
_CLEAR_LEAD = 1e-4


def fast_action(model: Any) -> Callable[[Any], Any] | None:
    """A function from observation to action, or None for a policy that is not known here.

    The function leaves every unusual case to `predict`.
    """
    policy = model.policy
    predict = Predictor(model)
    seen = policy.observation_space
    chosen = policy.action_space
    if not isinstance(seen, spaces.Box) or len(seen.shape) > 2:
        return None
    extractor, modules = _actor(policy)
    is_discrete = isinstance(chosen, spaces.Discrete)
    if type(extractor) is not FlattenExtractor or not (is_discrete or type(chosen) is spaces.Box):
        return None
    policy.set_training_mode(False)
    layers = [layer for module in modules for layer in _layers(module)]
    shape = seen.shape

    def action(observation: Any) -> Any:
        if type(observation) is not np.ndarray or observation.shape != shape:
            return predict(observation)
        values = torch.from_numpy(observation.copy().reshape(1, -1)).float()
        for layer in layers:
            values = layer(values)
        outputs = values.tolist()[0]
        if not abs(sum(outputs)) < np.inf:
            return predict(observation)
        if is_discrete:
            *others, best = sorted(outputs)
            is_clear = others and best - others[-1] > _CLEAR_LEAD
            return outputs.index(best) if is_clear else predict(observation)
        array = values.detach().numpy().reshape(chosen.shape)
        if policy.squash_output:
            return policy.unscale_action(array)
        return np.clip(array, chosen.low, chosen.high)

    return action if chosen.shape or is_discrete else None


def _actor(policy: Any) -> tuple[Any, list[Any]]:
    """The features extractor, and the modules that lead from it to the action or its scores."""
    match f"{type(policy).__module__}.{type(policy).__name__}":
        case "stable_baselines3.common.policies.ActorCriticPolicy":
            squash = [torch.nn.Tanh()] if getattr(policy.action_dist, "bijector", None) else []
            modules = [policy.mlp_extractor.policy_net, policy.action_net, *squash]
            return policy.pi_features_extractor, modules
        case "stable_baselines3.dqn.policies.DQNPolicy":
            return policy.q_net.features_extractor, [policy.q_net.q_net]
        case "stable_baselines3.sac.policies.SACPolicy" | "sb3_contrib.tqc.policies.TQCPolicy":
            actor = policy.actor
            return actor.features_extractor, [actor.latent_pi, actor.mu, torch.nn.Tanh()]
        case "stable_baselines3.td3.policies.TD3Policy":
            return policy.actor.features_extractor, [policy.actor.mu]
        case "sb3_contrib.ars.policies.ARSPolicy" | "sb3_contrib.ars.policies.ARSLinearPolicy":
            return policy.features_extractor, [policy.action_net]
    return None, []


def _layers(module: Any) -> list[Any]:
    if type(module) is torch.nn.Sequential:
        return [layer for part in module for layer in _layers(part)]
    module.requires_grad_(False)
    if type(module) is torch.nn.Linear:
        return [partial(torch.nn.functional.linear, weight=module.weight, bias=module.bias)]
    return [module.forward]
