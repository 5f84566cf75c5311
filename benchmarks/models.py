"""How loading a grid, and a probability in it, grow with its size."""

import statistics
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import race, ratio, report
from benchmarks.memory import peak
from rsa_sim import load_scenario

SCENARIO = '''
[rules]
wipe-first = "G(muddy -> !inside W wiped)"
[states]
grass = []
mud = ["muddy"]
mat = ["wiped"]
floor = ["inside"]
[grid]
legend = { "." = "grass", m = "mud", w = "mat", _ = "floor" }
slip = 0.2
map = """
'''


def grid(folder: str, rows: int, columns: int) -> Path:
    """Every cell is a start, so a horizon does not limit what is explored."""
    tiles = np.random.default_rng(0).choice(list("......mw_"), (rows, columns))
    path = Path(folder, f"{rows}x{columns}.toml")
    path.write_text(SCENARIO + "\n".join(map("".join, tiles)) + '"""')
    return path


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        small, large = (partial(load_scenario, grid(folder, side, side)) for side in (100, 300))
        report(
            "loading a slippery 300 x 300 grid", statistics.median(race(large, rounds=3)[0]), "s"
        )
        report("  its memory per cell over that of 100 x 100", peak(large) / peak(small) / 9)
        scenarios = [load_scenario(grid(folder, rows, 100)) for rows in (100, 300, 1000)]
    cases = [(s, 100) for s in scenarios] + [(scenarios[0], 1000)]
    base, *others = race(
        *(partial(s.model.probability, s.rules["wipe-first"], h, "best") for s, h in cases),
        rounds=3,
    )
    report("best probability, 10,000 states, horizon 100", statistics.median(base), "s")
    for (scenario, horizon), times in zip(cases[1:], others, strict=True):
        states = len(scenario.model.states)
        report(
            f"  time per transition x horizon over that, at {states:,} and {horizon:,}",
            ratio(times, base) / (states * horizon / 1e6),
        )
