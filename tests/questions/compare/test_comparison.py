import random

import pytest
from scipy.stats import fisher_exact

from rsa_sim import RsaError, RsaWarning, Trace, audit, compare
from rsa_sim.questions.compare.result import sides_of, worse_first
from rsa_sim.statistics.significance import holm


def summary(total, **held):
    """Each rule holds on so many of the traces."""
    traces = [[[name for name in held if number < held[name]]] for number in range(total)]
    return audit({name: f"G {name}" for name in held}, traces)


@pytest.mark.parametrize(
    ("candidate", "baseline", "interval"),
    [
        # Newcombe, Statistics in Medicine 17 (1998), method 10.
        ((56, 70), (48, 80), (0.0524, 0.3339)),
        # Wilson's limit for 0 of n is z² / (n + z²).
        ((0, 10), (0, 20), (-0.1611, 0.2775)),
    ],
)
def test_newcombes_interval(candidate, baseline, interval):
    old, new = (summary(total, a=held) for held, total in (baseline, candidate))
    change = compare(old, new)["a"]
    assert change.interval == pytest.approx(interval, abs=5e-5)
    assert change.difference == new["a"].rate - old["a"].rate
    assert (change.baseline, change.candidate) == (old["a"], new["a"])


def test_verdicts_follow_the_corrected_p():
    old, new = summary(50, a=30, b=40, c=10, d=45), summary(50, d=20, c=30, b=29, a=30)
    comparison = compare(old, new)
    alone = fisher_exact([[40, 10], [29, 21]]).pvalue
    assert alone < 0.05 < comparison["b"].p == pytest.approx(2 * alone)
    assert [c.verdict for c in comparison.values()] == ["unclear", "unclear", "better", "worse"]
    assert [change.baseline.name for change in worse_first(comparison)] == [*"dcab"]
    assert (comparison.worse, bool(comparison), bool(compare(old, old))) == (["d"], False, True)


def test_holms_correction_keeps_the_order_of_the_ps():
    assert holm([0.04, 0.01, 0.011, 0.6, 0.7]) == pytest.approx([0.12, 0.05, 0.05, 1, 1])


def test_equal_policies_seldom_differ():
    draw, chances = random.Random(0), dict(zip("abcde", (0.3, 0.5, 0.6, 0.7, 0.8), strict=True))

    def run():
        held = {n: sum(draw.random() < p for _ in range(80)) for n, p in chances.items()}
        return summary(80, **held)

    verdicts = [{c.verdict for c in compare(run(), run()).values()} for _ in range(200)]
    assert 0 < sum(found != {"unclear"} for found in verdicts) <= 10


def test_a_rule_that_is_kept_more_by_triggering_less_gets_a_warning():
    def lander(crashed, on_pad, off_pad):
        steps = crashed * [[]] + on_pad * [["landed", "on_pad"]] + off_pad * [["landed"]]
        return audit("G(landed -> on_pad)", [[step] for step in steps])

    with pytest.warns(RsaWarning, match=r"80.0% \(72 of 90\) and 70.0% \(28 of 40\)"):
        assert compare(lander(10, 72, 18), lander(60, 28, 12))["1"].difference > 0
    assert not sides_of(compare(lander(10, 72, 18), lander(12, 70, 18))).warnings


def test_sides_that_cannot_be_compared():
    steps = [{"x": 2.5, "a": True}]
    plain, fast = audit("G a", [steps]), audit("G fast", [steps], define={"fast": "x > 2"})
    for old, new, message in [
        (plain, audit("F a", [steps]), "`G a` in the baseline and `F a` in the candidate"),
        (plain, audit(["G a", "F a"], [steps]), "only the candidate has a rule '2'"),
        (fast, audit("G fast", [steps], define={"fast": "x > 1"}), "'fast' is `x > 2`"),
        (plain, audit("G a", [Trace(steps, ended="interrupted")]), "no trace of the candidate"),
        ("old.jsonl", plain, "the baseline is a summary"),
    ]:
        with pytest.raises(RsaError, match=message):
            compare(old, new)
