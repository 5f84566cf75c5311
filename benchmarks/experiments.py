"""What `simulate` adds to a bare loop over the same episodes, and what a second process gains."""

import subprocess
import sys
import tempfile
import time
import tomllib
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import gymnasium
from gymnasium.envs.box2d.lunar_lander import heuristic

from benchmarks.measure import agree, race, ratio, report
from examples.lander_agent import pilot
from rsa_sim import simulate

EXAMPLES = Path(__file__).parents[1] / "examples"
_DISCRETE = SimpleNamespace(unwrapped=SimpleNamespace(continuous=False))  # All that it asks an env.

Agent = Callable[[Any], Any]


def gymnasiums_pilot(observation: Any) -> Any:
    return heuristic(_DISCRETE, observation)


def bare_loop(agent: Agent, kwargs: dict[str, object], seeds: list[int]) -> int:
    """One env for all episodes, as a user would write it. It returns the number of actions."""
    env = gymnasium.make("LunarLander-v3", **kwargs)
    actions = 0
    for seed in seeds:
        obs, _ = env.reset(seed=seed)
        terminated = truncated = False
        while not (terminated or truncated):
            obs, _, terminated, truncated, _ = env.step(agent(obs))
            actions += 1
    return actions


def command(scenario: Path, *more: str) -> bytes:
    words = ["simulate", str(scenario), "--agent", "lander_agent:pilot", "--episodes", "1000"]
    program = [sys.executable, "-m", "rsa_sim", *words, *more]
    done = subprocess.run(program, cwd=EXAMPLES, stdout=subprocess.PIPE, check=False)
    agree(b"1,000 traces" in done.stdout, True, "the command's headline")
    return done.stdout


def peak_bytes(episodes: int) -> int:
    tracemalloc.start()
    simulate("cart-pole", episodes=episodes, vary={"options.high": (0.05, 0.1)})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def over_bare_loop(scenario: Path, agent: Agent, episodes: int) -> tuple[float, float]:
    """The time of `simulate`, set-up included, without a log and with one."""
    kwargs = tomllib.loads(scenario.read_text())["env"]["kwargs"]
    rows = {row["seed"]: row for row in simulate(scenario, agent, episodes=episodes).episodes()}
    actions = sum(row["steps"] - 1 for row in rows.values())
    # A used Box2D env differs a little from a new one, so the times are for each action.
    scale = bare_loop(agent, kwargs, list(rows)) / actions
    bare, plain, logged = race(
        lambda: bare_loop(agent, kwargs, list(rows)),
        lambda: simulate(scenario, agent, episodes=episodes),
        lambda: simulate(scenario, agent, episodes=episodes, log=scenario.with_suffix(".jsonl")),
        rounds=700 // episodes,
        clock=time.process_time,
    )
    return scale * ratio(plain, bare), scale * ratio(logged, bare)


def lander(folder: Path) -> None:
    # The example without any [vary], as a bare loop makes its env once.
    sections = (EXAMPLES / "lander.toml").read_text().split("\n[")
    scenario = folder / "lander.toml"
    scenario.write_text("\n[".join(part for part in sections if not part.startswith("vary]")))
    plain, logged = over_bare_loop(scenario, pilot, 100)
    report("time of simulate on the example's lander over a bare loop's", plain)
    report("  with a log", logged)
    plain, logged = over_bare_loop(scenario, gymnasiums_pilot, 40)
    report("the same with Gymnasium's heuristic as the pilot, on 40 episodes", plain)
    report("  with a log", logged)
    outputs: set[bytes] = set()
    one, two = race(
        lambda: outputs.add(command(scenario)),
        lambda: outputs.add(command(scenario, "--jobs", "2")),
        rounds=1,
    )
    agree(len(outputs), 1, "simulate with one job and with two")
    report("speed of the command with --jobs 2, on 1,000 episodes", ratio(one, two))


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        lander(Path(folder))
    vary = {"options.high": (0.05, 0.1)}
    few, many = race(
        lambda: simulate("cart-pole", episodes=300, vary=vary),
        lambda: simulate("cart-pole", episodes=3000, vary=vary),
        rounds=3,
        clock=time.process_time,
    )
    report("time of ten times as many varied cart-pole episodes", ratio(many, few))
    growth = (peak_bytes(3000) - peak_bytes(300)) / 2700
    report("memory that simulate keeps for each of those episodes", growth, "B")
