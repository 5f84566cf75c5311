"""`stress` against a bare loop over as many steps, and on two workers against one."""

import subprocess
import sys
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import gymnasium
import numpy as np

from benchmarks.measure import agree, race, ratio, report
from rsa_sim import stress

HORIZON = 100
LEVELS = {"obs.noise": [0.01], "action.delay": [1], "physics.mass": [0.9, 1.1]}
RULE = "G(abs(obs[0]) < 100)"
_LAYERS = [
    np.random.default_rng(0).normal(0, 0.1, size) for size in ((17, 256), (256, 256), (256, 6))
]


def policy(obs: np.ndarray) -> np.ndarray:
    """A network of the size that SAC and TQC train, for HalfCheetah, which never ends early."""
    for layer in _LAYERS:
        obs = np.tanh(obs @ layer)
    return obs.astype(np.float32)


def against_a_bare_loop() -> None:
    def ours() -> int:
        return stress("HalfCheetah-v5", policy, rules=RULE, levels=LEVELS, horizon=HORIZON).episodes

    def bare() -> None:
        with gymnasium.make("HalfCheetah-v5") as env:
            for seed in range(episodes):
                obs, _ = env.reset(seed=seed)
                for _ in range(HORIZON):
                    obs, *_ = env.step(policy(obs))

    episodes = ours()
    what = f"stress on {episodes} HalfCheetah episodes: time over a bare loop's"
    report(what, ratio(*race(ours, bare, rounds=3)), most=1.3)


def workers(horizon: int = 1000) -> None:
    outputs = []

    def command(jobs: int) -> None:
        words = [sys.executable, "-m", "rsa_sim", "stress", "HalfCheetah-v5", "--json"]
        words += ["--agent", "benchmarks.stress:policy", "--rule", RULE]
        words += ["--horizon", str(horizon), "--jobs", str(jobs)]
        words += [f"--levels={name}={str(values)[1:-1]}" for name, values in LEVELS.items()]
        outputs.append(
            subprocess.run(
                words, cwd=Path(__file__).parents[1], check=True, capture_output=True
            ).stdout
        )

    one, two = race(partial(command, 1), partial(command, 2), rounds=1)
    agree(len(set(outputs)), 1, "stress on one worker and on two")
    report("`stress`: its time over that with --jobs 2", ratio(one, two), least=1.7)


def run() -> None:
    if not find_spec("mujoco"):
        print("  skipped: it needs MuJoCo")
        return
    against_a_bare_loop()
    workers()
