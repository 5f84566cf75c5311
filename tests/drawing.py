"""Seeded rules with windows, the past and comparisons, and traces to try them on."""

import random
import re
from itertools import accumulate

from rsa_sim import parse

SIDES = [
    "x",
    "y",
    "x + y",
    "abs(x)",
    "x / y",
    "min(x, y)",
    "-x * 2",
    "sqrt(y)",
    "a + b",
    "1",
    "0.5",
]
SHAPES = ["G{w}(({p}) -> ({q}))", "F{w}({p})", "G{w}({p}) & G{w}(a -> ({q}))", "({p}) U{w} ({q})"]

# Microseconds from one step to the next: ties, steps beside a window's end, and long gaps.
INTERVALS = [0, 0, 0, 50_000, 99_999, 100_000, 100_000, 100_000, 100_001, 200_000, 5_000_000]


def random_window(draw, widest):
    low = draw.choice([0, 0, 1, draw.randint(0, widest)])
    high = low + draw.randint(0, widest)
    return draw.choice(["", f"[{low},]", f"[{low},{high}]", f"[{low},{high}]"])


def random_text(draw, depth, numbers, widest, future=True):
    if not depth or draw.random() < 0.15:
        if numbers and draw.random() < 0.7:
            relation = draw.choice(["<", "<=", ">", ">=", "<", ">", "==", "!="])
            return f"{draw.choice(SIDES)} {relation} {draw.choice(SIDES)}"
        return draw.choice([*"abcabc", "true", "false"])
    operators = ["!", "&", "|", "->", "<->", "Y", "O", "H", "S"]
    op = draw.choice(operators + future * ["X", "WX", "W", "M", *"FGURFGUR"])
    future = future and op not in "YOHS"
    p, q = (random_text(draw, depth - 1, numbers, widest, future) for _ in "pq")
    window = random_window(draw, widest) if op in "FGUROHS" else ""
    return f"{op}{window}({q})" if op in ("!", "WX", *"XFGYOH") else f"({p}) {op}{window} ({q})"


def random_formula(draw, depth, numbers=False, widest=4):
    p, q = (random_text(draw, depth, numbers, widest) for _ in "pq")
    return parse(draw.choice(SHAPES).format(p=p, q=q, w=random_window(draw, widest)))


def random_trace(draw, length, numbers=False):
    """With `numbers`, each step is a dict, in which x and y are sometimes missing."""
    chances = {label: draw.choice([0.15, 0.5, 0.85]) for label in "abc"}
    steps = [{label: draw.random() < chances[label] for label in "abc"} for _ in range(length)]
    if not numbers:
        return [{label for label in step if step[label]} for step in steps]
    for number, step in enumerate(steps):
        for name in "xy":
            is_missing = number and draw.random() < 0.08
            step[name] = None if is_missing else draw.randint(-4, 4) / 2
    return steps


def in_seconds(draw, text, dt=0.1):
    """With most windows in seconds. Where a step lasts `dt`, each covers the steps that it did."""

    def written(steps):
        seconds = round(steps * dt, 6)
        return draw.choice([f"{seconds:g}s", f"{seconds * 1000:g}ms"])

    def rewritten(match):
        if draw.random() < 0.2:
            return match[0]
        low = written(max(0, int(match[1]) - draw.choice([0, 0, 0.5])))
        high = match[2] and written(int(match[2]) + draw.choice([0, 0, 0.5]))
        return f"[{low},{high}]"

    return re.sub(r"(?<=[FGUROHS])\[(\d+),(\d*)\]", rewritten, text)


def random_times(draw, length):
    first = draw.choice([0, 0, -300_000, 1_700_000_000_123_456])
    intervals = draw.choices(INTERVALS, k=length - 1)
    return [microseconds / 1e6 for microseconds in accumulate(intervals, initial=first)]


def random_cases(count, *, numbers=False, depth=3, longest=10):
    draw = random.Random(count)
    for _ in range(count):
        formula = random_formula(draw, draw.randint(1, depth), numbers)
        yield formula, random_trace(draw, draw.randint(1, longest), numbers)


def random_timed_cases(count, **options):
    draw = random.Random(count)
    for formula, trace in random_cases(count, **options):
        yield parse(in_seconds(draw, str(formula))), trace, random_times(draw, len(trace))
