"""Every way of checking gives the oracle's verdict, step and margin, or all refuse.

To try 50 times as many cases, set RSA_SIM_MORE_CASES=50.
"""

import os
import warnings
from contextlib import chdir
from functools import cache
from pprint import pformat
from tempfile import TemporaryDirectory

import numpy as np
import pytest

from rsa_sim import RsaError, RuleMonitor, Trace, assess
from tests.paths.cases import drawn_case, drawn_case_with_times, smaller_cases
from tests.paths.expected import expected
from tests.paths.ways import WAYS

MORE_CASES = int(os.environ.get("RSA_SIM_MORE_CASES", "1"))
CANNOT_BE_GIVEN = "this way cannot be given the case"


def difference(name, case, facts):
    """How one way's answer differs from the `facts`, or None if it does not."""
    if cut := WAYS[name].cut:
        if not facts:  # The fault may lie in a step that is cut off.
            return CANNOT_BE_GIVEN
        left = [
            cut(e, [facts[n, rule] for rule in case.rules]) for n, e in enumerate(case.episodes)
        ]
        facts = expected(case._replace(episodes=left))
    with TemporaryDirectory() as folder, chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            answers = list(WAYS[name].run(case))
        except RsaError as error:
            return facts and f"it refuses: {error}"
        except Exception as error:
            return f"it raises {error!r}"
    if not answers:
        return CANNOT_BE_GIVEN
    if not facts:
        return "it answers, and should refuse"
    for episode, rule, found in answers:
        for key, value in found.items():
            right = facts[episode, rule][key]
            # The text tells 0.0 from -0.0.
            if value != right or (key.endswith("margin") and str(value) != str(right)):
                return f"episode {episode}, rule {rule}: {key} is {value!r}, not {right!r}"
    return None


def check(name, case):
    """For trying one case, such as the one that a failure prints."""
    assert not difference(name, case, expected(case))


def shrunk(name, case):
    for smaller in smaller_cases(case):
        if difference(name, smaller, expected(smaller)) not in (None, CANNOT_BE_GIVEN):
            return shrunk(name, smaller)
    return case


@cache
def drawn(seed, has_times):
    case = drawn_case_with_times(seed) if has_times else drawn_case(seed)
    return case, expected(case)


@pytest.mark.parametrize("name", WAYS)
def test_a_way_of_checking_agrees_with_the_oracle(name, need):
    check_cases(name, WAYS[name].cases, need)


@pytest.mark.parametrize("name", [name for name in WAYS if WAYS[name].takes_times])
def test_a_way_of_checking_agrees_with_the_oracle_on_a_time_column(name, need):
    check_cases(name, min(WAYS[name].cases, 100), need, has_times=True)


def check_cases(name, count, need, has_times=False):
    if WAYS[name].needs:
        need(WAYS[name].needs)
    seeds = range(count * MORE_CASES)
    answered = 0
    for seed in seeds:
        case, facts = drawn(seed, has_times)
        found = difference(name, case, facts)
        if found not in (None, CANNOT_BE_GIVEN):
            case = shrunk(name, case)
            pytest.fail(
                f"seed {seed}: {difference(name, case, expected(case))}\n"
                f"check({name!r}, {pformat(case, sort_dicts=False)})",
                pytrace=False,
            )
        answered += bool(facts and not found)
    assert answered > len(seeds) / 3


def test_the_monitor_agrees_to_the_bit_on_a_trace_longer_than_a_chunk():
    x = np.random.default_rng(0).normal(size=33_000)
    total = "total(diff(scaled), 1000)"
    trace, define = Trace.from_columns({"x": x}), {"scaled": "x * 3"}
    last = assess(f"G({total} > 0)", trace, define=define)["1.1"].margins()[-1].item()
    monitor = RuleMonitor(f"F[32999,]({total} == {last!r})", define=define)
    for value in x.tolist():
        monitor.step({"x": value})
    assert monitor.finish()["1"]
