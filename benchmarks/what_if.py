"""What `what_if` costs, at its usual size and at ten times that, and how often it errs."""

import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium
from gymnasium.spaces import Discrete
from gymnasium.wrappers import TimeLimit

from benchmarks.measure import report
from benchmarks.memory import peak
from examples.lander_agent import pilot
from rsa_sim import Trace, read_traces, simulate, what_if

RUNS = 300
CRASHES = 7
LANDER = Path(__file__).parents[1] / "examples/lander.toml"


class Drift(gymnasium.Env[int, int]):
    """It crashes on its last step with the chance `risk`. An action only shuffles the luck."""

    observation_space = action_space = Discrete(2)

    def __init__(self, length: int, risk: float) -> None:
        self.length = length
        self.risk = risk
        self.steps = 0

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[int, dict[str, Any]]:
        super().reset(seed=seed)
        self.steps = 0
        return 0, {}

    def step(self, action: int) -> tuple[int, float, bool, bool, dict[str, Any]]:
        self.steps += 1
        draws = [self.np_random.random() for _ in range(1 + action)]
        return int(self.steps == self.length and draws[-1] < self.risk), 0.0, False, False, {}


def drift(length: int, risk: float) -> gymnasium.Env[int, int]:
    return TimeLimit(Drift(length, risk), length)


def idle(observation: int) -> int:
    return 0


def crashes(env: Callable[[], Any], episodes: int) -> list[Trace]:
    with tempfile.TemporaryDirectory() as folder:
        simulate(env, idle, rules="G(obs == 0)", episodes=episodes, log=f"{folder}/run.jsonl")
        return [trace for trace in read_traces(f"{folder}/run.jsonl") if trace.signals["obs"][-1]]


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def examining(length: int, samples: int) -> Callable[[], object]:
    env = partial(drift, length, 0.7)
    return partial(what_if, crashes(env, 9)[0], idle, env=env, samples=samples)


def run() -> None:
    lander()
    sizes()
    false_rescues()


def lander() -> None:
    """The example's pilot in any wind, on its first crashes."""
    rules = {"no-crash": "G !(terminated & reward == -100)"}
    episodes = 150
    with tempfile.TemporaryDirectory() as folder:
        log = f"{folder}/run.jsonl"
        flying = partial(simulate, LANDER, pilot, vary={"wind_power": (0, 20)}, episodes=episodes)
        episode = seconds(flying) / episodes
        flying(log=log)
        crashed = [trace for trace in read_traces(log) if trace.signals["reward"][-1] == -100]
    for name, samples in (("what_if on a lander's crash", None), ("  with samples=20", 20)):
        costs = []
        rescues = 0
        for trace in crashed[:CRASHES]:
            start = time.process_time()
            rescues += what_if(trace, pilot, rules=rules, samples=samples).rescue is not None
            costs.append((time.process_time() - start) / episode)
        report(f"{name}, over one episode: median of {len(costs)}", statistics.median(costs))
        report("  the most of those", max(costs))
        report("  the share of them with a rescue", 100 * rescues / len(costs), "%")


def sizes() -> None:
    usual = examining(20, 20)
    usual()
    base = seconds(usual)
    memory = peak(usual)
    episodes = partial(simulate, partial(drift, 20, 0.7), idle, rules="G(obs == 0)", episodes=1000)
    report("what_if with no rescue, over simulating 1,000 episodes", base / seconds(episodes))
    for what, larger in (("episode", examining(200, 20)), ("samples", examining(20, 200))):
        report(f"  its time with ten times the {what}", seconds(larger) / base)
        report(f"  its memory with ten times the {what}", peak(larger) / memory)


def false_rescues() -> None:
    env = partial(drift, 3, 0.5)
    traces = crashes(env, 3 * RUNS)[:RUNS]
    found = (what_if(t, idle, env=env, seed=n, steps=[0]).rescue for n, t in enumerate(traces))
    share = 100 * sum(rescue is not None for rescue in found) / len(traces)
    report(f"rescues reported where no action matters, of {len(traces)} runs", share, "%")
