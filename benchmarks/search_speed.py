"""A search that spends its whole budget: on two workers against one, and with ten times as much."""

import subprocess
import sys
import time
from functools import partial
from pathlib import Path

from benchmarks.measure import agree, race, ratio, report
from benchmarks.memory import peak
from benchmarks.search import balance
from rsa_sim import search


def workers(budget: int = 2000) -> None:
    outputs = []

    def command(jobs: int) -> None:
        words = [sys.executable, "-m", "rsa_sim", "search", "lander.toml", "--json"]
        words += ["--agent", "lander_agent:pilot", "--vary", "wind_power=0..10"]
        words += ["--rule", "G(speed < 50)", "--budget", str(budget), "--jobs", str(jobs)]
        folder = Path(__file__).parents[1] / "examples"
        outputs.append(subprocess.run(words, cwd=folder, capture_output=True, check=True).stdout)

    one, two = race(partial(command, 1), partial(command, 2), rounds=1)
    agree(len(set(outputs)), 1, "a search on one worker and on two")
    what = f"`search` of {budget:,} lander episodes: its time over that with --jobs 2"
    report(what, ratio(one, two))


def growth() -> None:
    """The episodes are short, so the search's own work counts most."""
    vary = {"options.x_init": (0, 0.4), "options.y_init": (0, 1)}
    work = partial(search, "Pendulum-v1", balance, rules="G(obs[2] < 7)", vary=vary, horizon=3)
    seconds = []
    for budget in (10, 1000, 10_000):  # The first only warms up.
        start = time.process_time()
        agree(work(budget=budget).episodes, budget, "the episodes of a search")
        seconds.append(time.process_time() - start)
    report("search of 10,000 episodes: time over that of 1,000", seconds[2] / seconds[1])
    report("  its memory", peak(partial(work, budget=10_000)) / 1e6, "MB")
    report("  the same for 1,000 episodes", peak(partial(work, budget=1000)) / 1e6, "MB")


def run() -> None:
    workers()
    growth()
