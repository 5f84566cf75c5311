"""The public function `what_if`. It loads Gymnasium only when it is called."""

from collections.abc import Iterable
from typing import Any

from rsa_sim.engine.definitions import Define
from rsa_sim.engine.rules import Rules
from rsa_sim.engine.selection import select
from rsa_sim.engine.trace import Trace
from rsa_sim.questions.what_if.result import WhatIf
from rsa_sim.running.workers.ordered import Executor


def what_if(
    trace: Trace,
    agent: Any,
    *,
    rules: Rules | None = None,
    define: Define | None = None,
    env: Any = None,
    samples: int = 20,
    steps: Iterable[int] | None = None,
    seed: int = 0,
    normalize: Any = None,
    sample: bool | None = None,
    executor: Executor | None = None,
) -> WhatIf:
    """Branch a failed episode, for the agent's chance along it and the latest rescue.

    Args:
        trace: An episode that `simulate` or `AuditRules` logged, from `read_traces`.
        agent: Whatever `rollout` takes, or a text of `--agent`. It need not be the logged one.
        rules: In place of the log's own. The one that fails first is examined.
        define: Names for expressions and conditions, as in `assess`.
        env: An id, a function that returns an env, or an env. None makes the logged one.
        samples: How many redrawn branches each chance is estimated from.
        steps: Where to estimate it. With None, at about 12 steps and where it falls most.
        seed: Seeds the redrawn branches.
        normalize: The file of a saved model's `VecNormalize` statistics, or "none".
        sample: Whether a model draws its actions, as in `simulate`.
        executor: A `concurrent.futures` executor or a Dask client. The result is the same.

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
    from rsa_sim.running.arguments import called_from_python

    with called_from_python(executor) as workers:
        given = select(rules, define)
        analysis = Analysis(trace, agent, given, env, samples, steps, seed, normalize, sample)
        return analysis.result(workers)
