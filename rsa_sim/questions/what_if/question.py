"""The public function `what_if`. It loads Gymnasium only when it is called."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Any

from rsa_sim import limits
from rsa_sim.engine.definitions import Define
from rsa_sim.engine.rules import Rules
from rsa_sim.engine.selection import select
from rsa_sim.engine.trace import Trace, data_of
from rsa_sim.errors import Collected, RsaError, brief, whole_number
from rsa_sim.files.pieces import with_dt
from rsa_sim.files.text import PathLike
from rsa_sim.questions.what_if.failure import LoggedVerdicts
from rsa_sim.questions.what_if.result import WhatIf
from rsa_sim.running.workers.ordered import Executor, checked_executor

if TYPE_CHECKING:
    from rsa_sim.agents.protocol import GivenAgent
    from rsa_sim.running.arguments import Command


def what_if(
    trace: Trace,
    agent: GivenAgent,
    *,
    rules: Rules | None = None,
    define: Define | None = None,
    env: Any = None,
    samples: int | None = None,
    steps: Iterable[int] | None = None,
    seed: int = 0,
    dt: float | None = None,
    normalize: PathLike | None = None,
    sample: bool | None = None,
    executor: Executor | None = None,
    command: Command | None = None,
) -> WhatIf:
    """Branch a failed episode, for the agent's chance along it and the latest rescue.

    Args:
        trace: An episode that `simulate` or `AuditRules` logged, from `read_traces`.
        agent: Whatever `rollout` takes, or a text of `--agent`. It need not be the logged one.
        rules: In place of the log's own. The one that fails first is examined.
        define: Names for expressions and conditions, as in `assess`.
        env: An id, a function that returns an env, or an env. None makes the logged one.
        samples: How many redrawn branches each chance is estimated from. By default 20, but
            most steps of a long episode get 4.
        steps: Where to estimate it. With None, at about 12 steps and where it falls most.
        seed: Seeds the redrawn branches.
        dt: The seconds that a step lasts, if the log does not say.
        normalize: The file of a saved model's `VecNormalize` statistics, or "none".
        sample: Whether a model draws its actions, as in `simulate`.
        executor: A `concurrent.futures` executor or a Dask client. The result is the same.
        command: Only for rsa-sim's own commands.

    >>> import tempfile
    >>> from rsa_sim import read_traces, simulate
    >>> from gymnasium import make
    >>> log = tempfile.mkdtemp() + "/run.jsonl"
    >>> lake = lambda: make("FrozenLake-v1", is_slippery=False)
    >>> down = lambda obs: 1
    >>> _ = simulate(lake, down, rules="G(obs != 12)", episodes=1, log=log)
    >>> what_if(next(read_traces(log)), down).rescue
    Rescue(step=2, action=2, steps=1, kept=1, samples=1, alone=0)
    """
    from rsa_sim.questions.what_if.analysis import Analysis
    from rsa_sim.questions.what_if.logged_world import LoggedWorld
    from rsa_sim.running.agent_source import agent_source
    from rsa_sim.running.arguments import Command, restoring_callers_state
    from rsa_sim.running.env_reuse import carries_state
    from rsa_sim.running.replay import LoggedEpisode

    command = command or Command()
    workers = checked_executor(executor)
    trace = with_dt(trace, dt) if isinstance(trace, Trace) else trace
    logged = LoggedEpisode(trace)
    samples = None if samples is None else whole_number(samples, "samples", least=1)
    if samples and samples > limits.BRANCH_SAMPLES:
        raise RsaError(f"samples must be at most {limits.BRANCH_SAMPLES:,}, not {samples:,}")
    steps = None if steps is None else _checked_steps(steps, trace)
    seed = whole_number(seed, "seed", least=0)
    verdicts = LoggedVerdicts(trace, command.rules or select(rules, define))
    verdicts.refuse_if_none_fails()
    if logged.record.earlier_episodes is not None:
        raise carries_state(f"of trace {brief(trace.name)}", "an episode cannot be branched")
    with restoring_callers_state(), Collected() as collected:
        place = LoggedWorld(logged, command.env or env)
        origin = data_of(trace).origin
        if origin and isinstance(agent, str) and origin.agent == agent:
            # A built-in agent that played the episode is trained again as it was then.
            source = agent_source(agent, origin.seed, origin.training, normalize, sample)
        else:
            source = agent_source(agent, seed, command.training, normalize, sample)
        analysis = Analysis(place, verdicts, source, seed)
        command.check_outputs([*command.inputs, *source.files()])
        if command.draws:
            analysis.check_frames()
        result = analysis.result(samples, steps, workers)
    return replace(result, warnings=list(map(str, collected.all)))


def _checked_steps(steps: Iterable[int], trace: Trace) -> list[int]:
    if not isinstance(steps, Iterable) or isinstance(steps, str):
        raise RsaError(f"steps is a list of steps, such as [0, 100], not {brief(steps)}")
    found = [whole_number(step, "a step") for step in islice(steps, limits.BRANCH_STEPS + 1)]
    if not 0 < len(found) <= limits.BRANCH_STEPS:
        raise RsaError(f"give from 1 to {limits.BRANCH_STEPS:,} steps for the chance")
    for step in found:
        if not 0 <= step < len(trace):
            raise RsaError(
                f"trace {brief(trace.name)} has no step {step}; its steps are 0..{len(trace) - 1}"
            )
    return sorted(set(found))
