import json
import random
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsa_sim import Trace, assess, parse
from rsa_sim.engine.definitions import NO_DEFINITIONS
from rsa_sim.engine.judge.verdict_table import VerdictTable
from rsa_sim.engine.measures import judged
from rsa_sim.engine.rules import prepare
from rsa_sim.engine.trace import data_of
from rsa_sim.engine.truth.evaluation import evaluation_of
from rsa_sim.strategies import formulas, traces
from tests.drawing import random_cases, random_formula
from tests.oracle import Cautious, Oracle, all_nodes, cautious_form

RULES = formulas(["a", "b", "c"])
TRACES = traces(["a", "b", "c"], max_size=9)
WITH_TRIGGERS = st.builds(
    lambda shape, *parts: parse(shape.format(*parts)),
    st.sampled_from(["G(({}) -> ({}))", "(({}) -> ({})) & G(b -> ({}))", "G(a -> ({})) & ({})"]),
    RULES,
    RULES,
    RULES,
)


@pytest.mark.filterwarnings("ignore::rsa_sim.RsaWarning")
@pytest.mark.parametrize(("name", "count"), [("statuses", 500), ("windows", 300), ("numbers", 250)])
def test_shared_cases(shared, name, count):
    cases = [json.loads(line) for line in (shared / f"cases/{name}.jsonl").read_text().splitlines()]
    assert len(cases) == count
    for case in cases:
        result = assess(case["formula"], case["trace"])
        rule, steps = result["1"], result.trace.steps
        assert (rule.outcome, rule.step) == (case["outcome"], case["step"])
        assert [list(obligation[1:]) for obligation in rule.obligations] == case["obligations"]
        assert len(rule.obligations) == len(case["obligations"])
        if name != "statuses":
            assert [[lapse[0], lapse[-1]] for lapse in rule.lapses] == case["lapses"]
        assert [node.id for node in all_nodes(rule)] == list(case["nodes"])
        for node in all_nodes(rule):
            found = {
                "holds": node.truth().tolist(),
                "satisfied": [next(iter(node.timesets(t0=t).satisfied), None) for t in steps],
                "decided": [node.decided(t0=t) for t in steps],
                "points": node.points_of_interest(),
                "margins": [str(m) if np.isinf(m) else m for m in node.margins().tolist()],
            }
            expected = case["nodes"][node.id]
            assert {key: found[key] for key in expected} == expected


def infix(prefix):
    parts = []
    for token in reversed(re.findall(r"->|x\d+|[^(),]", prefix)):
        if token in "!FG":
            parts.append(f"{token}({parts.pop()})")
        else:
            parts.append(token if token[0] == "x" else f"({parts.pop()} {token} {parts.pop()})")
    return parts[0]


def test_public_labelled_traces(shared):
    count = 0
    for path in (shared / "public/samples2ltl").rglob("*.trace"):
        positive, negative, *_, formula = path.read_text().split("---")
        rule = infix(formula.strip())
        for expected, block in ((True, positive), (False, negative)):
            for line in block.split():
                rows = np.array([step.split(",") for step in line.split(";")], int)
                trace = Trace.from_columns({f"x{n}": column for n, column in enumerate(rows.T)})
                assert assess(rule, trace).holds is assess(rule, list(trace)).holds is expected
                count += 1
    assert count == 5854


@settings(max_examples=400)
@given(RULES | WITH_TRIGGERS, TRACES, st.integers(-3, 40))
def test_engine_agrees_with_the_literal_tables(formula, trace, start):
    check_against_oracle(formula, trace, start)


@pytest.mark.filterwarnings("ignore::rsa_sim.RsaWarning")
@pytest.mark.parametrize("numbers", [False, True])
def test_windows_the_past_and_numbers_agree_with_the_literal_tables(numbers):
    for formula, trace in random_cases(400, numbers=numbers):
        check_against_oracle(formula, trace, len(trace) % 3 * 7 - 3)


def check_against_oracle(formula, trace, start, times=None):
    oracle = Oracle(trace, clock=times)
    rule = assess(formula, Trace(trace, start=start, times=times))["1"]
    stop = start + len(trace)

    def shifted(step):
        return None if step is None else step + start

    for node in all_nodes(rule):
        assert node.points_of_interest() == list(map(shifted, oracle.points(node.formula)))
        assert node.margins().tolist() == [
            oracle.margin(node.formula, t) for t in range(len(trace))
        ]
        for index, t0 in enumerate(range(start, stop)):
            holds, s = (
                oracle.holds(node.formula, index),
                shifted(oracle.satisfied(node.formula, index)),
            )
            assert node.holds_at(t0) is holds
            assert node.decided(t0=t0) == shifted(oracle.decided(node.formula, index))
            assert [node.status(t, t0=t0) for t in range(t0, stop)] == [
                "violated" if not holds
                else "inactive" if s is None or t > s
                else "satisfied" if t == s
                else "active"
                for t in range(t0, stop)
            ]  # fmt: skip
    cautious, form = Cautious(trace, clock=times), cautious_form(formula)
    is_unsure = oracle.holds(formula, 0) and not cautious.holds(form, 0)
    step = cautious.ending(form, 0)[0] if is_unsure else oracle.ending(formula, 0)[0]
    assert rule.outcome == ("unsure" if is_unsure else oracle.outcome(formula))
    assert rule.step == start + step
    assert [tuple(obligation[1:]) for obligation in rule.obligations] == [
        (node, start + opened, start + closed, outcome)
        for node, opened, closed, outcome in oracle.obligations(formula)
    ]
    assert rule.lapses == [range(start + a, start + b + 1) for a, b in oracle.lapses(formula)]
    assert rule.holds == (not rule.lapses and not is_unsure)
    has_order = re.search(r" [<>]=? ", str(formula))
    assert rule.margin == (oracle.margin(formula, 0) if has_order and not is_unsure else None)


def unfolded(formula):
    """The text of a formula whose future windows are written out in X."""
    *_, p, q = [None, None, *(f"({unfolded(child)})" for child in formula.children)]
    low, high = formula.window
    if not formula.children:
        return str(formula)
    if formula.op in ("O", "H", "S") or formula.window == (0, None):
        return f"{p or ''} {formula.op}{formula.window} {q}"
    hold, goal, then = ("&", "|", "X") if formula.op in ("F", "U") else ("|", "&", "WX")
    on_the_way = f"{p} {hold}" if p else ""
    text = q if high is not None else f"({p or ''} {formula.op} {q})"
    for _ in range(low, high or low):
        text = f"({q} {goal} ({on_the_way} {then} {text}))"
    for _ in range(low):
        text = f"({on_the_way} {then} {text})"
    return text


@pytest.mark.filterwarnings("ignore::rsa_sim.RsaWarning")
def test_a_window_has_the_truth_and_decided_step_of_its_unfolding():
    for formula, trace in random_cases(300, depth=2):
        result = assess([f"X({formula})", f"X({unfolded(formula)})"], trace)
        window, plain = result["1.1"], result["2.1"]
        assert window.truth().tolist() == plain.truth().tolist()
        assert all(window.decided(t0=t) == plain.decided(t0=t) for t in result.trace.steps)


@settings(max_examples=300)
@given(
    st.lists(RULES | WITH_TRIGGERS, min_size=1, max_size=3),
    st.lists(TRACES, min_size=1, max_size=4),
)
def test_the_table_agrees_with_the_bits(rules, some_traces):
    rules = prepare(rules)
    table = VerdictTable(rules)
    fits = all(
        rule.formula.size <= 60
        and not any(t.covers.high is None and t.formula.children[0].temporal for t in rule.triggers)
        for rule in rules
    )
    for trace in some_traces:
        expected = tuple(judged(rule, evaluation_of(trace, NO_DEFINITIONS)) for rule in rules)
        assert table.run(data_of(trace).steps) == (expected if fits else None)


def test_the_table_agrees_with_the_bits_on_windows_and_the_past():
    answered = 0
    for formula, steps in random_cases(600):
        rules, trace = prepare(formula), Trace(steps)
        if found := VerdictTable(rules).run(data_of(trace).steps):
            answered += 1
            assert found == (judged(rules.rules[0], evaluation_of(trace, NO_DEFINITIONS)),)
    assert answered > 250


def test_short_traces_of_labels_go_through_the_table(monkeypatch):
    monkeypatch.setattr("rsa_sim.engine.measures.judged", None)
    rule = assess("G(asked -> !left U answered)", [["asked"], [], ["left"], ["answered"]])["1"]
    assert (rule.outcome, rule.step, len(rule.obligations)) == ("broken", 2, 1)


@pytest.mark.parametrize("seed", range(80))
def test_search_and_scan_agree_on_long_traces(seed):
    draw = random.Random(seed)
    formula = random_formula(draw, 3, widest=draw.choice([5, 300, 10**8]))
    length = draw.randrange(200, 700)
    chances = {label: draw.choice([0.01, 0.5, 0.99]) for label in "abc"}
    trace = Trace(
        [[label for label in "abc" if draw.random() < chances[label]] for _ in range(length)]
    )
    evaluation = evaluation_of(trace, NO_DEFINITIONS)
    scores = evaluation.scores.whole(formula)
    assert ((scores > 0) == evaluation.flags(formula)).all()
    for t0 in draw.sample(range(length), 20):
        decided = evaluation.decided(formula, t0)
        assert evaluation.scores.at(formula, np.array([t0])) == scores[t0]
        assert evaluation.scores.settled(scores)[t0] == (length if decided is None else decided)


def spot_text(formula):
    op = {"X": "X[!]", "WX": "X", "label": formula.label}.get(formula.op, formula.op)
    parts = [f"({spot_text(child)})" for child in formula.children]
    return " ".join([*parts[:-1], op, *parts[-1:]])


def test_engine_agrees_with_spot(need):
    spot = need("spot")

    @settings(max_examples=200)
    @given(RULES, TRACES)
    def check(formula, trace):
        automaton = spot.translate(spot.from_ltlf(spot_text(formula)))
        letters = [
            " & ".join(["alive", *(x if x in step else f"!{x}" for x in "abc")]) for step in trace
        ]
        for t0, holds in enumerate(assess(formula, trace)["1"].truth()):
            word = spot.parse_word("; ".join(letters[t0:]) + "; cycle{!alive & !a & !b & !c}")
            assert automaton.intersects(word.as_automaton()) == holds

    check()
