"""Running an agent in an environment."""

from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Discrete
from gymnasium.wrappers import TimeLimit

from rsa_sim.agents.protocol import Agent, as_agent
from rsa_sim.engine.trace import Trace
from rsa_sim.envs import MonitorRules, RecordTrace
from rsa_sim.envs.bookkeeping import single_env, wrappers
from rsa_sim.errors import RsaError, checked_seed, whole_number
from rsa_sim.models.labelling import LabelsLike


def rollout(
    env: gymnasium.Env[Any, Any],
    agent: Any,
    episodes: int = 1,
    *,
    labels: LabelsLike = None,
    seed: int | None = 0,
    max_steps: int | None = None,
) -> Iterator[Trace]:
    """Run episodes one by one, and yield their traces. `labels` is as for the wrappers.

    `max_steps` truncates each episode. With discrete spaces, a trace has `states` and `actions`.
    """
    episodes = whole_number(episodes, "episodes", least=0)
    seed = checked_seed(seed)
    if max_steps is not None:
        if any(isinstance(w, RecordTrace | MonitorRules) for w in wrappers(single_env(env))):
            raise RsaError(
                "the env's rule wrapper would not see max_steps cut an episode; "
                "pass max_episode_steps to gymnasium.make instead"
            )
        env = TimeLimit(env, whole_number(max_steps, "max_steps", least=1))
    recorder, actor = RecordTrace(env, labels, buffer_length=1), as_agent(agent)
    return (_episode(recorder, actor, None if number else seed) for number in range(episodes))


def _episode(recorder: RecordTrace, agent: Agent, seed: int | None) -> Trace:
    # With the env's own seed, an agent's draws would repeat the env's.
    agent.reset(None if seed is None else derived_seed(seed, 1))
    observation, info = recorder.reset(seed=seed)
    is_discrete = all(
        isinstance(s, Discrete) for s in (recorder.observation_space, recorder.action_space)
    )
    moves = [(int(observation), 0)] if is_discrete else []
    while recorder._steps:
        action = agent.act(observation, {**info, "labels": recorder._steps[-1]})
        observation, _, _, _, info = recorder.step(action)
        if is_discrete:
            moves.append((int(observation), int(action)))
    trace = recorder.traces[-1]
    if is_discrete and trace.states is None:
        trace.states, actions = zip(*moves, strict=True)
        trace.actions = actions[1:]
    return trace


def derived_seed(seed: int, stream: int) -> int:
    return int(np.random.SeedSequence([seed, stream]).generate_state(1)[0])
