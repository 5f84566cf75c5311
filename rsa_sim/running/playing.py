"""`rollout`, and `play`, which records one episode of an agent in an env."""

from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
from gymnasium.spaces import Discrete

from rsa_sim.agents.protocol import AdaptedAgent, Agent, as_agent
from rsa_sim.engine.trace import Trace
from rsa_sim.envs import ModelEnv, MonitorRules, RecordTrace
from rsa_sim.envs.recording.env_checks import single_env, sources_for, wrappers
from rsa_sim.envs.recording.episode import Episode, Recorder, ending
from rsa_sim.envs.recording.inner_wrappers import check_wrappers_of, fields_read
from rsa_sim.envs.recording.signal_sources import StepDefine
from rsa_sim.envs.rerun.generators import derived_seed
from rsa_sim.errors import RsaError, checked_seed, whole_number
from rsa_sim.models.labelling import LabelsLike
from rsa_sim.running.stepping import Transition, transitions


def rollout(
    env: gymnasium.Env[Any, Any],
    agent: Any,
    episodes: int = 1,
    *,
    labels: LabelsLike = None,
    define: StepDefine | None = None,
    seed: int | None = 0,
    max_steps: int | None = None,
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
    fields = fields_read(sources, labels)
    recorder = Recorder(sources)
    recorder.watch_wrappers(env, fields, check_wrappers_of(env, fields))
    episode = recorder.new_episode(env.unwrapped)
    actor = as_agent(agent)
    return (
        play(env, actor, episode, None if number else seed, max_steps) for number in range(episodes)
    )


def play(
    env: gymnasium.Env[Any, Any],
    agent: Agent,
    episode: Episode,
    seed: int | None,
    max_steps: int | None,
    options: dict[str, Any] | None = None,
    *,
    stepping: Callable[..., Iterator[Transition]] = transitions,
) -> Trace:
    """Let an agent act for one episode, which `episode` records, and return its trace."""

    def choices() -> Iterator[Any]:
        while True:
            yield agent.act(obs, {**info, "labels": labels})

    if isinstance(agent, AdaptedAgent):
        agent.env = env
    # With the env's own seed, an agent's draws would repeat the env's.
    agent.reset(None if seed is None else derived_seed(seed, 1))
    steps = stepping(
        env, choices(), seed, options=options, max_steps=max_steps, recorder=episode.tape
    )
    obs, info, _, _, terminated, truncated = next(steps)
    labels = episode.begin(obs, info)
    # A model's own env gives the trace its states and actions.
    is_discrete = type(env) is not ModelEnv and all(
        isinstance(s, Discrete) for s in (env.observation_space, env.action_space)
    )
    moves = [(int(obs), 0)] if is_discrete else []
    for obs, info, action, reward, terminated, truncated in steps:
        labels = episode.add(obs, info, action, reward, terminated, truncated)
        if is_discrete:
            moves.append((int(obs), int(action)))
    episode.end(ending(terminated) if terminated or truncated else "interrupted")
    trace = episode.latest
    assert trace is not None
    if is_discrete and trace.states is None:
        trace.states, actions = zip(*moves, strict=True)
        trace.actions = actions[1:]
    return trace
