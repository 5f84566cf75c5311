"""`stress` on the zoo's hopper, against a bare loop and on two workers; and how it grows."""

import subprocess
import sys
import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import gymnasium

from benchmarks.measure import agree, race, ratio, report
from benchmarks.memory import peak
from rsa_sim import stress
from rsa_sim.agents.saved_models import SavedModel

ROOT = Path(__file__).resolve().parents[1]
SCENARIO = ROOT / "examples/hopper.toml"
RUN = ROOT.parent / "shared/public/zoo/tqc/Hopper-v3_1"
AGENT = f"tqc:{RUN}"


def against_a_bare_loop(episodes: int = 200, horizon: int = 100) -> None:
    """The loop has our own quick way to the model's action, and so does no more work than ours."""
    levels = {"obs.noise": [0.001], "action.gain": [0.99], "physics.mass": [1.01]}
    policy = SavedModel.named(AGENT, None).agent().adapted

    def ours() -> None:
        result = stress(SCENARIO, AGENT, levels=levels, horizon=horizon)
        agree((result.passes, result.episodes), (True, episodes), "the episodes of the hopper")

    def bare() -> None:
        with gymnasium.make("Hopper-v5") as env:
            for seed in range(episodes):
                obs, _ = env.reset(seed=seed)
                for _ in range(horizon):
                    obs, *_ = env.step(policy(obs))

    times = race(ours, bare, rounds=1, clock=time.process_time)
    what = f"stress, {episodes} hopper episodes of {horizon} steps: time over a bare loop's"
    report(what, ratio(*times))


def workers() -> None:
    def timed(*options: str) -> tuple[float, bytes]:
        words = [sys.executable, "-m", "rsa_sim", "stress", SCENARIO, "--agent", AGENT, "--json"]
        start = time.perf_counter()
        output = subprocess.run([*words, *options], capture_output=True, check=False).stdout
        agree(b'"ladders"' in output, True, "the output of stress")
        return time.perf_counter() - start, output

    one, output = timed()
    two, output_of_two = timed("--jobs=2")
    agree(output, output_of_two, "stress on one worker and on two")
    report("`stress` on the hopper: its time over that with --jobs 2", one / two)
    report("  its time with one job", one, "s")


def growth() -> None:
    """The episodes are short, so the work of `stress` itself counts most."""

    def work(levels: int = 4, require: float = 0.9) -> None:
        noises = {"obs.noise": [(level + 1) / 100 for level in range(levels)]}
        keywords = {"rules": "G !terminated", "levels": noises, "require": require, "horizon": 3}
        stress("CartPole-v1", "random", **keywords)

    # A rate of 99% is shown at the look after 800 episodes, and one of 90% after 50.
    sizes = {"levels": partial(work, levels=49), "episodes a level": partial(work, require=0.99)}
    usual, *others = race(work, *sizes.values(), rounds=1, clock=time.process_time)
    report("stress of 5 levels of 50 episodes: its memory", peak(work) / 1e6, "MB")
    for (name, larger), times, factor in zip(sizes.items(), others, (10, 16), strict=True):
        what = f"  with {factor} times the {name}: its time over that"
        report(what, ratio(times, usual))
        report("    its memory", peak(larger) / 1e6, "MB")


def run() -> None:
    if find_spec("mujoco") and find_spec("sb3_contrib") and RUN.exists():
        against_a_bare_loop()
        workers()
    else:
        print("  the hopper is skipped: it needs MuJoCo, sb3-contrib and ../shared")
    growth()
