import json
import random
import re

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from rsa_sim import Trace, assess, parse
from rsa_sim.engine.rules import prepare
from rsa_sim.engine.truth.evaluation import Evaluation
from rsa_sim.engine.verdicts import Table, by_bits
from rsa_sim.strategies import formulas, traces
from tests.oracle import Oracle, all_nodes

RULES = formulas(["a", "b", "c"])
TRACES = traces(["a", "b", "c"], max_size=9)
WITH_TRIGGERS = st.builds(
    lambda shape, *parts: parse(shape.format(*parts)),
    st.sampled_from(["G(({}) -> ({}))", "(({}) -> ({})) & G(b -> ({}))", "G(a -> ({})) & ({})"]),
    RULES,
    RULES,
    RULES,
)


def test_shared_status_cases(shared):
    cases = [
        json.loads(line) for line in (shared / "cases/statuses.jsonl").read_text().splitlines()
    ]
    assert len(cases) == 500
    for case in cases:
        result = assess(case["formula"], case["trace"])
        rule, steps = result["1"], result.trace.steps
        assert (rule.outcome, rule.step) == (case["outcome"], case["step"])
        assert [list(obligation[1:]) for obligation in rule.obligations] == case["obligations"]
        assert len(rule.obligations) == len(case["obligations"])
        assert {
            node.id: {
                "holds": node.truth().tolist(),
                "satisfied": [next(iter(node.timesets(t0=t).satisfied), None) for t in steps],
                "decided": [node.decided(t0=t) for t in steps],
                "points": node.points_of_interest(),
            }
            for node in all_nodes(rule)
        } == case["nodes"]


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
    oracle, rule = Oracle(trace), assess(formula, Trace(trace, start=start))["1"]
    stop = start + len(trace)

    def shifted(step):
        return None if step is None else step + start

    for node in all_nodes(rule):
        assert node.points_of_interest() == list(map(shifted, oracle.points(node.formula)))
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
    assert (rule.outcome, rule.step) == (
        oracle.outcome(formula),
        start + oracle.ending(formula, 0)[0],
    )
    assert [tuple(obligation[1:]) for obligation in rule.obligations] == [
        (node, start + opened, start + closed, outcome)
        for node, opened, closed, outcome in oracle.obligations(formula)
    ]


@settings(max_examples=300)
@given(
    st.lists(RULES | WITH_TRIGGERS, min_size=1, max_size=3),
    st.lists(TRACES, min_size=1, max_size=4),
)
def test_the_table_agrees_with_the_bits(rules, some_traces):
    rules = prepare(rules)
    table = Table(rules)
    for trace in some_traces:
        expected = tuple(by_bits(rule, Evaluation(trace)) for rule in rules)
        assert table.run(trace._steps) == (expected if table._usable else None)


@settings(max_examples=60)
@given(RULES, st.integers(0, 1000))
def test_search_and_scan_agree_on_long_traces(formula, seed):
    draw = random.Random(seed)
    length = draw.randrange(200, 700)
    chances = {label: draw.choice([0.01, 0.5, 0.99]) for label in "abc"}
    trace = Trace(
        [[label for label in "abc" if draw.random() < chances[label]] for _ in range(length)]
    )
    evaluation = Evaluation(trace)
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
