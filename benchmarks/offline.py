"""Whole traces, against sentil and rtamt."""

from functools import partial
from typing import Any

import numpy as np
import rtamt
import sentil

from benchmarks.measure import agree, race, ratio, report
from benchmarks.workloads import LABELS, RULES, Columns, atoms, kinds, label_sets, signals
from rsa_sim import Trace, assess


def every_node(rule: str, found: Columns) -> list[Any]:
    nodes = assess(rule, Trace.from_columns(found)).rules
    for node in nodes:
        nodes += node.children
    return [node.truth() for node in nodes]


def outcomes(rules: Any, trace: Any) -> list[tuple[bool, str, int, int]]:
    return [
        (rule.holds, rule.outcome, rule.step, len(rule.obligations))
        for rule in assess(rules, trace).rules
    ]


def long_traces() -> None:
    truth = []
    verdict = []
    for kind, found in kinds(1_000_000, np.random.default_rng(0)).items():
        theirs = sentil.Trace(np.arange(1e6), signals(found))
        for rule, text in RULES.items():
            evaluate = partial(sentil.Formula.parse(atoms(text)).robustness_signal, theirs)

            def outcome(rule: str = rule, found: Columns = found) -> Any:
                return outcomes(rule, Trace.from_columns(found))

            agree(every_node(rule, found)[0].tobytes(), (evaluate() > 0).tobytes(), rule)
            agree(outcome()[0][0], evaluate()[0] > 0, rule)
            agree(outcome()[0][0] or kind == "random", True, f"{rule} on a {kind} trace")
            peer, nodes, root = race(evaluate, partial(every_node, rule, found), outcome)
            truth.append(ratio(peer, nodes))
            verdict.append(ratio(peer, root))
    report("truth of every node, 1,000,000 steps, against sentil: worst case", min(truth))
    report("  best case", max(truth))
    report("outcome, step and obligations, against sentil: worst case", min(verdict))
    report("  best case", max(verdict))


def against_rtamt() -> None:
    found = kinds(20_000, np.random.default_rng(0))["holding"]
    ratios = []
    data = {"time": list(range(20_000))} | {k: v.tolist() for k, v in signals(found).items()}
    for rule, text in RULES.items():
        specification = rtamt.StlDiscreteTimeOfflineSpecification()
        for label in LABELS:
            specification.declare_var(label, "float")
        specification.spec = atoms(text)
        specification.parse()
        agree(
            every_node(rule, found)[0].tolist(),
            [value > 0 for _, value in specification.evaluate(data)],
            rule,
        )
        ratios.append(
            ratio(
                *race(
                    partial(specification.evaluate, data),
                    partial(every_node, rule, found),
                    rounds=3,
                )
            )
        )
    report("truth of every node, 20,000 steps, against rtamt: worst case", min(ratios))


def short_traces() -> None:
    rules = list(RULES)
    times = np.arange(100.0)
    draw = np.random.default_rng(0)
    formulas = [sentil.Formula.parse(atoms(text)) for text in RULES.values()]
    batches = [kinds(100, draw) for _ in range(10_000)]
    for kind in ("random", "holding"):
        traces = [label_sets(batch[kind]) for batch in batches]

        def ours(traces: Any = traces) -> Any:
            return [outcomes(rules, trace) for trace in traces]

        def theirs(traces: Any = traces) -> Any:
            converted = (
                sentil.Trace(
                    times,
                    {label: [1.0 if label in step else -1.0 for step in trace] for label in LABELS},
                )
                for trace in traces
            )
            return [[formula.robustness(trace) > 0 for formula in formulas] for trace in converted]

        agree([[rule[0] for rule in result] for result in ours()], theirs(), "short traces")
        report(
            f"four rules on 10,000 {kind} traces of 100 label sets, against sentil",
            ratio(*race(theirs, ours, rounds=5)),
        )


def run() -> None:
    long_traces()
    short_traces()
    against_rtamt()
