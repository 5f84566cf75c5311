"""A rule reads back in English, and two rules that differ in meaning never read the same."""

import random
import re
from itertools import product

import pytest

from rsa_sim import RsaError, parse
from tests.drawing import random_formula

READINGS = {
    "G(tilted -> F[0,30] !tilted)": "Whenever tilted, then within 30 steps not tilted.",
    "tilted -> F[0,30] !tilted": (
        "At the first step only, if tilted, then within 30 steps not tilted."
    ),
    "G low -> !fast": "At the first step only, if always low, then not fast.",
    "G !Crash": "Never Crash.",
    "G(x <= 2)": "At every step, x is at most 2.",
    "G !(x > 2)": "At every step, x is not above 2.",
    "G(fault -> F[0,0.5s] stopped)": "Whenever fault, then within 0.5 seconds stopped.",
    "F[0,300] goal": "Within 300 steps of the start, goal.",
    "G[0,20] !fallen": "At the start and for the next 20 steps, not fallen.",
    "G[2s,] calm": "At every step at least 2 seconds after the start, calm.",
    "G(a -> G[0,500ms] off)": "Whenever a, then at that step and for the next 0.5 seconds, off.",
    "G(muddy -> !inside W wiped)": (
        "Whenever muddy, then not inside until wiped, which need not come."
    ),
    "G(pay -> O[1,] approved)": "Whenever pay, then at some earlier step approved.",
    "G[1,](abs(diff(vy)) <= 0.3)": (
        "At every step but the first, the size of the change in vy is at most 0.3."
    ),
    "G(count(hit, 20) < 5)": "At every step, the number of the last 20 steps with hit is below 5.",
    "F(upright & WX false)": "Eventually both upright and it is the last step.",
    'F(a | "ER Triage")': 'Eventually either a or "ER Triage".',
    "G(abs(x - y) < max(a, b))": "At every step, the size of (x - y) is below max(a, b).",
}

WINDOWS = ["", "[0,1]", "[1,]", "[2,]", "[1,1]", "[1,2]", "[0,1s]", "[1s,]"]
PREFIXES = ["!", "X", "WX", "Y", *(op + window for op in "FGOH" for window in WINDOWS)]
INFIXES = ["&", "|", "->", "<->", "W", "M", *(op + window for op in "URS" for window in WINDOWS)]
FEW_INFIXES = ["&", "|", "->", "<->", "W", "M", "U", "U[1,2]", "R", "S"]
LEAVES = [
    *("a", "A", "true", "false", "never", "both", "now", '"a and b"', "x > 1", "x <= 1", "x == 1"),
    *("x != 1", "abs(x) + 1 > 1", "abs(x + 1) > 1", "diff(x) > 1", "diff(x, 2) > 1", "rise(a)"),
    *("rise(a & b)", "all(v > 1)", "any(v > 1)", "count(a) > 1", "count(a, 2) > 1"),
]


@pytest.mark.parametrize("rule", READINGS)
def test_a_rule_reads_as_it_means(rule):
    assert parse(rule).english() == READINGS[rule]


def small_rules():
    for first, second in product(PREFIXES, PREFIXES):
        yield f"{first} {second} a"
    for first, second, leaf in product(["", "!", "G"], PREFIXES, ["a", "true", "false"]):
        yield f"{first} {second} {leaf}"
    for prefix, leaf in product(["", "!", "G", "G !", "F"], LEAVES):
        yield from (f"{prefix}({leaf})", f"{prefix}({leaf}) & b", f"{prefix}(({leaf}) & b)")
    for prefix, op in product(PREFIXES, FEW_INFIXES):
        yield from (f"{prefix}(a {op} b)", f"({prefix} a) {op} b", f"a {op} {prefix} b")
    for first, second in product(INFIXES, FEW_INFIXES):
        yield from (f"(a {first} b) {second} c", f"a {first} (b {second} c)")


def formulas():
    for text in small_rules():
        try:
            yield parse(text)
        except RsaError:  # A future operator inside a past one.
            continue
    generator = random.Random(0)
    for _ in range(1000):
        yield random_formula(generator, 4)


def test_no_two_rules_sound_the_same():
    """Commas are left out, as they cannot be heard."""
    heard = {}
    for formula in formulas():
        words = re.sub(r",(?= )", "", formula.english())
        assert heard.setdefault(words, formula) is formula, words
    assert len(heard) > 3000


def test_a_long_rule_is_read_without_recursion():
    rule = parse(" & ".join(f"G !p{n}" for n in range(3000)))
    assert rule.english().endswith("(never p2998) and never p2999.")
