"""Lapses, margins and required rates over many traces."""

import json
import math
import random
from concurrent.futures import ThreadPoolExecutor

import pytest
from scipy.stats import binomtest

from rsa_sim import RsaError, Trace, assess, audit
from rsa_sim.questions.audit.rule_tally import against_requirement, details_of
from rsa_sim.statistics.intervals import traces_to_settle
from tests.drawing import random_formula, random_trace

pytestmark = pytest.mark.filterwarnings("ignore::rsa_sim.RsaWarning")
ENDINGS = ["terminated", "truncated", "interrupted", None]


def safe(held, failed, **options):
    return audit({"safe": "G !crash"}, held * [[[]]] + failed * [[["crash"]]], **options)


@pytest.mark.parametrize("name", ["windows", "numbers"])
def test_sums_match_the_shared_cases(shared, name):
    for line in (shared / "cases" / f"{name}.jsonl").read_text().splitlines():
        case = json.loads(line)
        tally = audit(case["formula"], 3 * [case["trace"]])["1"]
        assert tally.lapses == 3 * len(case["lapses"]), case
        assert tally.lapse_steps == 3 * sum(last - first + 1 for first, last in case["lapses"])


@pytest.mark.parametrize("numbers", [False, True])
def test_a_tally_is_made_of_the_traces_that_count(numbers, monkeypatch):
    monkeypatch.setattr("rsa_sim.files.pieces._PIECE_TRACES", 7)
    draw = random.Random(1)
    for _ in range(12):
        rules = [random_formula(draw, 2, numbers) for _ in range(3)]
        traces = [
            Trace(random_trace(draw, draw.randint(1, 9), numbers), ended=draw.choice(ENDINGS))
            for _ in range(30)
        ]
        summary = audit(rules, traces)
        with ThreadPoolExecutor(2) as pool:
            assert audit(rules, traces, executor=pool) == summary
        for name, tally in summary.items():
            results = {n: assess(rules, trace)[name] for n, trace in enumerate(traces)}
            counted = {
                n: rule
                for n, rule in results.items()
                if traces[n].ended != "interrupted" or rule.outcome == "broken"
            }
            lapses = [lapse for rule in counted.values() for lapse in rule.lapses]
            assert (tally.lapses, tally.lapse_steps) == (len(lapses), sum(map(len, lapses)))
            margins = sorted((r.margin, n) for n, r in counted.items() if r.margin is not None)
            assert tally.margin == (margins[0][0] if margins else None)
            assert [n for n, _ in details_of(tally).worst] == [
                n for m, n in margins if m < math.inf
            ][:5]
            finite = [margin for margin, _ in margins if math.isfinite(margin)]
            mean = pytest.approx(sum(finite) / len(finite)) if finite else None
            assert details_of(tally).margins.mean() == mean


def test_the_triggered_rate_leaves_out_the_untriggered():
    traces = 5 * [[["crash"]]] + 3 * [[["landed", "on_pad"]]] + 2 * [[["landed"]]]
    tally = audit("G(landed -> on_pad)", traces)["1"]
    assert (tally.rate, tally.triggered_rate) == (0.8, 0.6)
    assert audit("G(landed -> on_pad)", traces[:5])["1"].triggered_rate is None


@pytest.mark.parametrize(
    ("held", "failed", "require", "standing"),
    [
        (72, 0, 0.95, "passes"),
        (71, 0, 0.95, "undecided"),
        (96, 4, 0.9, "passes"),
        (95, 5, 0.9, "undecided"),
        (83, 17, 0.9, "short"),
        (84, 16, 0.9, "undecided"),
        (1, 0, 1, "passes"),
        (999, 1, 1, "short"),
        (1, 0, None, "passes"),
        (999, 1, None, "short"),
    ],
)
def test_a_rule_passes_when_its_whole_interval_does(held, failed, require, standing):
    summary = safe(held, failed, require=require)
    tally = summary["safe"]
    assert tally.interval == pytest.approx(binomtest(held, held + failed).proportion_ci())
    assert (tally.required, against_requirement(tally), summary.holds) == (
        require,
        standing,
        not failed,
    )
    assert bool(summary) is summary.passes is tally.passes is bool(tally) is (standing == "passes")


@pytest.mark.parametrize("require", [0.5, 1])
def test_a_requirement_is_not_met_without_evidence(require):
    idle = audit("G(a -> b)", 100 * [[["b"]]], require=require)
    assert idle.holds
    assert not idle.passes
    assert not audit("G b", [Trace([["b"]], ended="interrupted")], require=require).passes
    assert audit("G(a -> b)", [[["b"]]]).passes


def test_rates_by_name_leave_the_other_rules_strict():
    rules, traces = {"a": "G a", "b": "G b"}, 99 * [[["a", "b"]]] + [[[]]]
    summary = audit(rules, traces, require={"a": 0.9})
    assert [(t.required, t.passes) for t in summary.values()] == [(0.9, True), (None, False)]
    with pytest.raises(RsaError, match="no rule 'c'"):
        audit(rules, traces, require={"c": 0.9})


@pytest.mark.parametrize("rate", [0, 95, -0.5, math.nan, True, "0.9", [0.9], {"safe": None}])
def test_bad_rates_are_refused(rate):
    with pytest.raises(RsaError, match="above 0 and at most 1"):
        safe(1, 0, require=rate)


def test_how_many_traces_would_settle_it():
    assert traces_to_settle(1, 0.95) == 72
    assert traces_to_settle(0.9, 0.9) is None
    for rate, standing in ((0.95, "passes"), (0.85, "short")):
        needed = traces_to_settle(rate, 0.9)
        for total, expected in ((needed * 0.8, "undecided"), (needed * 1.2, standing)):
            held, failed = round(total * rate), round(total * (1 - rate))
            assert against_requirement(safe(held, failed, require=0.9)["safe"]) == expected
