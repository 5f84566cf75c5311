"""Whole processes of `rsa-sim`."""

import compileall
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import gymnasium
import numpy as np

import rsa_sim
from benchmarks import wrappers
from benchmarks.measure import agree, race, ratio, report
from rsa_sim import audit, read_traces
from rsa_sim.envs import AuditRules

EPISODES = 100_000


def python(*arguments: str | Path) -> None:
    done = subprocess.run([sys.executable, *arguments], capture_output=True)
    agree(done.returncode in (0, 1) and b"Traceback" not in done.stderr, True, done.stderr.decode())


def write_log(path: Path) -> None:
    env = AuditRules(gymnasium.make("CartPole-v1"), wrappers.RULES, wrappers.LABELS, log=path)
    env.reset(seed=0)
    draw = np.random.default_rng(0).random
    for _ in range(EPISODES):
        env.reset()
        while not any(env.step(int(draw() < 0.5))[2:4]):
            pass


def run() -> None:
    for folder in ("", "envs", "agents", "scenarios"):  # As pip does on installing.
        compileall.compile_dir(Path(rsa_sim.__file__).parent / folder, quiet=1)
    times = race(
        lambda: python("-m", "rsa_sim", "audit", "muddy-yard"),
        lambda: python("-c", "import numpy, networkx, lark"),
        rounds=15,
    )
    report("time of `audit muddy-yard` over importing numpy, networkx and lark", ratio(*times))
    with tempfile.TemporaryDirectory() as folder:
        write_log(log := Path(folder, "cartpole.jsonl"))
        lines = log.read_text().splitlines()

        def load() -> int:
            return sum(json.loads(line)["rules"]["1"]["holds"] for line in lines)

        tally = audit(None, read_traces(log))["1"]
        agree(tally.kept + tally.untriggered, load(), "the log")
        command = "-m", "rsa_sim", "audit", str(log)
        one, loads, two = race(
            lambda: python(*command), load, lambda: python(*command, "--jobs", "2"), rounds=5
        )
        report(
            f"time of `audit` on {EPISODES:,} episodes over json.loads on the lines",
            ratio(one, loads),
        )
        report("  its time over that with --jobs 2", ratio(one, two))
        report(
            "  an episode on one core, start-up included",
            statistics.median(one) / EPISODES * 1e6,
            "us",
        )
        report("  an episode in the log", log.stat().st_size / EPISODES, "B")
