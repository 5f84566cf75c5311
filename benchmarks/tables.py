"""Whole processes of `rsa-sim audit` on a CSV file of numbers, beside pandas reading it."""

import compileall
import tempfile
from pathlib import Path

import numpy as np
import pandas

import rsa_sim
from benchmarks.command_line import python
from benchmarks.measure import agree, race, ratio, report
from rsa_sim import Trace, read_traces

ROWS = 1_000_000
RULE = "G(x > 0.9 -> F[0,1000] y < 0.1)"
ALL_COLUMNS = "G(x + y + a + b + c + d + e + f + g + h < 10)"


def tables() -> dict[str, pandas.DataFrame]:
    values = np.random.default_rng(0).random((ROWS, 10))
    exact = pandas.DataFrame(values, columns=list("xyabcdefgh"))
    episode, step = np.divmod(np.arange(ROWS), 1000)
    mixed = exact.round(6).drop(columns=list("fgh"))
    notes = np.where(exact.h < 0.5, "slow, then left", "fast, then right")
    return {
        "17 digits": exact,
        "4 digits": exact.round(4),
        "1,000 episodes, steps, a flag": mixed.assign(episode=episode, step=step, on=exact.h < 0.5),
        "4 digits, and a quoted column": exact.round(4).assign(note=notes),
    }


def measure(what: str, table: pandas.DataFrame, path: Path, rule: str = RULE) -> None:
    table.to_csv(path, index=False)
    saved = Trace.from_columns(table).signals
    traces = list(read_traces(path))
    for name in traces[0].signals:
        read = np.concatenate([trace.signals[name] for trace in traces])
        agree(np.array_equal(read, saved[name]), True, f"column {name}")
    times = race(
        lambda: python("-m", "rsa_sim", "audit", path, "--rule", rule),
        lambda: python("-c", "import pandas, sys; pandas.read_csv(sys.argv[1])", path),
        rounds=3,
    )
    report(f"`audit` over pandas.read_csv: {what}", ratio(*times))


def run() -> None:
    compileall.compile_dir(Path(rsa_sim.__file__).parent, quiet=1)  # As pip does on installing.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "numbers.csv")
        saved = tables()
        for what, table in saved.items():
            measure(what, table, path)
        measure("17 digits, all ten in the rule", saved["17 digits"], path, ALL_COLUMNS)
