"""Margins against two other monitors of signal temporal logic."""

import json
import random

import numpy as np

from rsa_sim import Trace, assess


def margins(text, columns):
    return assess(f"G({text})", Trace.from_columns(columns))["1.1"].margins().tolist()


def test_sentils_published_margins(shared):
    cases = json.loads((shared / "public/sentil/oracle.json").read_text())["deterministic"]
    cases = [case for case in cases if case["id"] not in ("eq", "neq")]  # Ours are infinite.
    assert len(cases) == 43
    for case in cases:
        columns = {s["name"]: list(map(float, s["values"])) for s in case["signals"]}
        assert margins(case["formula"], columns) == list(map(float, case["expected"])), case["id"]


def common_text(draw, depth, future=True):
    """A rule in the operators that all three tools define alike."""
    if not depth:
        side = draw.choice(["x", "y", "abs(x)", "x + y", "x * 2"])
        return f"({side} {draw.choice(['<', '<=', '>', '>='])} {draw.randint(0, 2)}.5)"
    past, ahead = ["once", "historically", "since"], ["eventually", "always", "until"]
    op = draw.choice(["not", "and", "or", "implies", *past, *ahead * 2 * future])
    p, q = (common_text(draw, depth - 1, future and op not in past) for _ in "pq")
    low = draw.randint(0, 2)
    window = f"[{low},{low + draw.randint(0, 4)}]" * (op in past + ahead and draw.random() < 0.8)
    is_infix = op in ("and", "or", "implies", "since", "until")
    return f"({p} {op}{window} {q})" if is_infix else f"({op}{window} {q})"


def common_cases():
    draw = random.Random(0)
    for _ in range(120):
        columns = {name: [draw.randint(-12, 12) / 4 for _ in range(14)] for name in "xy"}
        yield common_text(draw, draw.randint(1, 3)), columns


def test_margins_agree_with_sentil(need):
    sentil = need("sentil")
    for text, columns in common_cases():
        trace = sentil.Trace(np.arange(14.0), {k: np.array(v) for k, v in columns.items()})
        assert margins(text, columns) == list(sentil.Formula.parse(text).robustness_signal(trace))


def test_margins_agree_with_rtamt(need):
    rtamt = need("rtamt")
    for text, columns in common_cases():
        specification = rtamt.StlDiscreteTimeOfflineSpecification()
        for name in columns:
            specification.declare_var(name, "float")
        specification.spec = text
        specification.parse()
        theirs = specification.evaluate({"time": list(range(14)), **columns})
        assert margins(text, columns) == [value for _, value in theirs], text
