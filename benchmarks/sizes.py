"""Time and memory at a usual size and at ten times that: `again`, uneven times and Minari."""

import json
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import agree, race, ratio, report
from benchmarks.memory import peak
from rsa_sim import Trace, audit, read_traces, simulate

Work = Callable[[], object]


def push_left(observation: object) -> int:
    return 0


def again(folder: Path, episodes: int) -> Work:
    log = folder / f"{episodes}.jsonl"
    run = partial(simulate, "CartPole-v1", push_left, rules="G !terminated")
    agree(run(episodes=episodes, log=log)["1"].broken, episodes, "the failures to run again")
    return partial(run, again=log)


def uneven(folder: Path, rows: int) -> Work:
    draw = np.random.default_rng(0)
    columns = {"x": draw.random(rows), "y": draw.random(rows)}
    trace = partial(Trace.from_columns, columns, times=draw.exponential(0.01, rows).cumsum())
    return lambda: audit("G(x > 0.9 -> F[0,10s] y < 0.1)", [trace()])


def dataset(folder: Path, episodes: int, steps: int = 1000) -> Work:
    """It has the two files that Minari writes, with random numbers of the hopper's shapes."""
    import h5py

    draw = np.random.default_rng(0)
    episode = {
        "observations": draw.random((steps + 1, 11), np.float32),
        "actions": draw.random((steps, 3), np.float32),
        "rewards": np.ones(steps),
        "terminations": np.zeros(steps, bool),
        "truncations": np.arange(steps) == steps - 1,
    }
    data = folder / f"hopper{episodes}-v0/data"
    data.mkdir(parents=True)
    (data / "metadata.json").write_text(_metadata(episodes, steps))
    with h5py.File(data / "main_data.hdf5", "w") as file:
        for number in range(episodes):
            file.create_group(f"episode_{number}").update(episode)
    rule = "G(obs[1] > 0.9 -> F[0,0.5s] obs[0] < 0.5)"
    return lambda: audit(rule, read_traces(data.parent, dt=0.008))


def _metadata(episodes: int, steps: int) -> str:

    import minari
    from gymnasium.spaces import Box
    from minari.serialization import serialize_space

    return json.dumps(
        {
            "dataset_id": f"hopper{episodes}-v0",
            "minari_version": minari.__version__,
            "data_format": "hdf5",
            "total_episodes": episodes,
            "total_steps": episodes * steps,
            "observation_space": serialize_space(Box(0, 1, (11,))),
            "action_space": serialize_space(Box(0, 1, (3,))),
        }
    )


def run() -> None:
    cases = {
        "again= on {:,} failures of CartPole": (again, 500),
        "an audit of {:,} uneven rows": (uneven, 1_000_000),
        "an audit of {:,} Minari episodes of 1,000 steps": (dataset, 200),
    }
    with tempfile.TemporaryDirectory() as folder:
        for title, (make, size) in cases.items():
            usual = make(Path(folder), size)
            tenfold = make(Path(folder), 10 * size)
            short, long = race(usual, tenfold, rounds=1, clock=time.process_time)
            report(f"{title.format(size)}: its memory", peak(usual) / 1e6, "MB")
            report("  ten times as many: time over that", ratio(long, short))
            report("  their memory", peak(tenfold) / 1e6, "MB")
