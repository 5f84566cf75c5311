"""The one loop in which an agent acts, and `rollout`, which runs it in a user's own env.

An action goes from the agent through any steering, the disturbances and the replay's tape to the
env. An observation is recorded before it is disturbed. So rules read what really happened.
"""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import gymnasium
from gymnasium.spaces import Discrete

from rsa_sim.agents.protocol import AdaptedAgent, Agent, Policy, as_agent
from rsa_sim.engine.trace import Trace, data_of
from rsa_sim.envs import ModelEnv, MonitorRules, RecordTrace
from rsa_sim.envs.recording.env_checks import single_env, sources_for, wrappers
from rsa_sim.envs.recording.episode import Episode, Recorder, ending
from rsa_sim.envs.recording.signal_sources import StepDefine
from rsa_sim.envs.rerun.generators import derived_seed
from rsa_sim.envs.rerun.making import Env
from rsa_sim.errors import RsaError, checked_seed, whole_number
from rsa_sim.models.labelling import LabelsLike, Step
from rsa_sim.running.spec import EpisodeSpec
from rsa_sim.running.steering import Notes, Steerer
from rsa_sim.running.stepping import disturbed, reset_env, step_env


def play(
    env: Env,
    agent: Agent,
    episode: Episode,
    spec: EpisodeSpec,
    max_steps: int | None,
    notes: Notes | None = None,
) -> Trace:
    """Let an agent act for one episode, and return its trace.

    Args:
        env: Its generators are seeded already, if they are to be.
        agent: It is asked at every step, also a steered one, so that its memory sees them all.
        episode: Records the steps.
        spec: How the episode starts, and how it is steered.
        max_steps: Truncate it after this many actions.
        notes: Gets what the trace does not show.
    """
    if isinstance(agent, AdaptedAgent):
        agent.env = env
    is_seeded = spec.seed is not None or spec.generator is not None
    # With the env's own seed, an agent's draws would repeat the env's.
    agent.reset(derived_seed(spec.seed or 0, 1) if is_seeded else None)
    with disturbed(env, spec) as disturbances:
        steerer = spec.steering and Steerer(spec.steering, env, agent, episode, notes, disturbances)
        obs, info, has_unseeded_info = reset_env(env, spec, disturbances, episode.tape)
        if steerer:
            steerer.check(
                Step(obs, info, None, 0.0, False, False, env.unwrapped), has_unseeded_info
            )
        labels = episode.begin(obs, info)
        # A model's own env gives the trace its states and actions.
        is_discrete = type(env) is not ModelEnv and all(
            isinstance(space, Discrete) for space in (env.observation_space, env.action_space)
        )
        moves = [(int(obs), 0)] if is_discrete else []
        ended = "interrupted"
        while steerer is None or steerer.prepare_action():
            seen = disturbances.observed(obs) if disturbances else obs
            chosen = agent.act(seen, {**info, "labels": labels})
            if steerer:
                action = steerer.steered(chosen, info)
            else:
                action = disturbances.action(chosen, info) if disturbances else chosen
            # A planner tracks the state by the actions taken.
            if action is not chosen and hasattr(agent, "_follow"):
                agent._follow(action)  # noqa: SLF001
            if notes:
                notes.actions.append(deepcopy(action))
            obs, info, action, reward, terminated, truncated = step_env(env, action, episode.tape)
            truncated = truncated or episode.length == max_steps
            if steerer:
                steerer.check(Step(obs, info, action, reward, terminated, truncated, env.unwrapped))
            labels = episode.add(obs, info, action, reward, terminated, truncated)
            if is_discrete:
                moves.append((int(obs), int(action)))
            if terminated or truncated:
                ended = ending(terminated)
                break
        if steerer:
            steerer.finish()
        episode.end(ended)
    trace = episode.latest
    assert trace is not None
    if isinstance(agent, AdaptedAgent) and agent.causes:
        data_of(trace).causes += agent.causes
    if is_discrete and trace.states is None:
        trace.states, actions = zip(*moves, strict=True)
        trace.actions = actions[1:]
    return trace


def rollout(
    env: gymnasium.Env[Any, Any],
    agent: Policy,
    episodes: int = 1,
    *,
    labels: LabelsLike = None,
    define: StepDefine | None = None,
    seed: int | None = 0,
    max_steps: int | None = None,
    dt: float | None = None,
) -> Iterator[Trace]:
    """Run an agent in an env, and yield the trace of each episode as it ends.

    Args:
        env: A Gymnasium env. If its spaces are discrete, traces have `states` and `actions`.
        agent: An `Agent`, a function from observation to action, or a Stable-Baselines3 model.
        episodes: How many to run.
        labels: What is true at a step, as for `rsa_sim.envs.RecordTrace`.
        define: Signals and labels to record, as for `rsa_sim.envs.RecordTrace`.
        seed: Seeds the env and the agent, before the first episode.
        max_steps: Truncate each episode after this many actions.
        dt: The seconds that a step lasts. By default the env's own, where that is sure.

    Example:
        >>> import gymnasium
        >>> from rsa_sim.agents import rollout
        >>> lake = gymnasium.make("FrozenLake-v1", is_slippery=False)
        >>> (trace,) = rollout(lake, lambda obs: 1, labels={"hole": lambda step: step.obs == 12})
        >>> trace.states, sorted(trace[-1])
        ((0, 4, 8, 12), ['hole'])
    """
    episodes = whole_number(episodes, "episodes", least=0)
    seed = checked_seed(seed)
    env = single_env(env)
    if max_steps is not None:
        if any(isinstance(w, RecordTrace | MonitorRules) for w in wrappers(env)):
            raise RsaError(
                "the env's rule wrapper would not see max_steps cut an episode; "
                "pass max_episode_steps to gymnasium.make instead"
            )
        max_steps = whole_number(max_steps, "max_steps", least=1)
    sources = sources_for(env, labels, None, define)
    recorder = Recorder(env, sources, dt=dt)
    episode = recorder.new_episode(env.unwrapped)
    episode.see_seed(seed)
    actor = as_agent(agent)
    specs = (EpisodeSpec(seed=None if number else seed) for number in range(episodes))
    return (play(env, actor, episode, spec, max_steps) for spec in specs)
