"""An audit's shortcuts give what `assess` gives, and they do run."""

import random
import warnings
from math import inf

import pytest

from rsa_sim import RsaError, Trace, assess, audit, parse
from rsa_sim.engine.judge.shortcut import Shortcut
from rsa_sim.questions.audit.result import totals_of
from rsa_sim.questions.audit.rule_tally import details_of
from tests.drawing import random_formula, random_trace

pytestmark = pytest.mark.filterwarnings("ignore::rsa_sim.RsaWarning")
DEFINITIONS = [{}, {"a": "x > 0"}, {"b": "terminated | c & x < 1"}, {"c": "b", "y": "sqrt(x) - 1"}]


def test_an_audit_counts_the_lapses_that_assess_lists():
    draw = random.Random(0)
    for _ in range(60):
        formula = parse(f"G({random_formula(draw, 2)})")
        traces = [Trace(random_trace(draw, draw.randint(1, 8))) for _ in range(25)]
        lapses = [lapse for trace in traces for lapse in assess(formula, trace)["1"].lapses]
        tally = audit(formula, traces)["1"]
        assert (tally.lapses, tally.lapse_steps) == (len(lapses), sum(map(len, lapses))), formula


def random_step(draw, is_first):
    numbers = [-1.5, 0, 0.5, 1] + [inf] * (draw.random() < 0.1)
    numbers += [None] * (is_first or draw.random() < 0.05)
    return {n: draw.random() < 0.5 for n in "abc"} | {n: draw.choice(numbers) for n in "xy"}


def outcome(rules, traces, define):
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        try:
            summary = audit(rules, traces, define=define)
        except RsaError as error:
            return str(error)
    worst = [[position for position, _ in details_of(tally).worst] for tally in summary.values()]
    return (
        summary,
        worst,
        totals_of(summary).notices.about_labels(),
        [str(warning.message) for warning in given],
    )


def test_numbers_by_the_shortcut_agree_with_a_full_evaluation(monkeypatch):
    answers, findings = [], Shortcut.findings
    monkeypatch.setattr(
        Shortcut, "findings", lambda *given: answers.append(findings(*given)) or answers[-1]
    )
    draw = random.Random(0)
    for number in range(60):
        rules = [random_formula(draw, draw.randint(1, 2), number % 4), "G(c -> F a)"]
        pool = [random_step(draw, False) for _ in range(4)]  # Few kinds, so that they come again.
        starts, traces = [random_step(draw, True) for _ in range(2)], []
        for _ in range(20):
            steps = [draw.choice(starts), *draw.choices(pool, k=draw.randint(1, 7))]
            ended = draw.choice(["terminated", "truncated", "interrupted"])
            about = {"start": draw.choice([0, 5]), "ended": ended}
            columns = {name: [step[name] for step in steps] for name in steps[0]}
            traces.append(
                Trace.from_columns(columns, **about) if number % 3 else Trace(steps, **about)
            )
        define = draw.choice(DEFINITIONS)
        quick = outcome(rules, traces, define)
        with monkeypatch.context() as patch:
            patch.setattr(Shortcut, "findings", lambda *_: None)
            assert outcome(rules, traces, define) == quick, (rules, define)
    assert sum(map(bool, answers)) > 100


@pytest.mark.parametrize(
    ("rule", "last", "message"),
    [
        ("G(x < 2)", Trace([{"y": 1.5}, {"y": 1.5}]), "'x' is used as a number"),
        ("G !x", Trace([{"x": 0}, {"x": 1.5}]), "used as a label"),
        ("G !a", Trace([[], []], labels=["b"]), "'a'"),
    ],
)
def test_a_late_trace_that_cannot_answer_is_still_refused(rule, last, message):
    first = Trace([{"x": 1.5, "a": False}] * 2) if rule == "G(x < 2)" else Trace([[], []])
    with pytest.raises(RsaError, match=message):
        audit(rule, [*5 * [first], last])
