"""The JSON of audit, simulate, query, explain and check. No key is ever changed or dropped."""

from collections.abc import Sequence
from dataclasses import asdict
from itertools import chain
from typing import Any

from rsa_sim.engine.assessment import Assessment, brief_record
from rsa_sim.engine.explain.events import trace_events
from rsa_sim.engine.explain.open_tasks import rule_activities
from rsa_sim.engine.judge.findings import findings_of
from rsa_sim.engine.node import Node, RuleResult
from rsa_sim.engine.status import CERTAIN_OUTCOMES, Outcome
from rsa_sim.files.log.format import json_number, rule_records, timesets_record
from rsa_sim.models.checking import Check, Finding
from rsa_sim.questions.audit.result import Summary, totals_of
from rsa_sim.questions.audit.rule_tally import ALL_FIELDS, CHANGE_FIELDS, Tally, details_of
from rsa_sim.report.explain import Outlooks
from rsa_sim.report.query import margin_at


def summary_record(summary: Summary, warnings: Sequence[str]) -> dict[str, Any]:
    """The object of `audit --json`, without its traces."""
    totals = totals_of(summary)
    lost = {"cut_off": totals.cut_off + totals.unended, "copies": totals.copies}
    return {
        "format": "rsa-sim-audit/1",
        "holds": summary.holds,
        "passes": summary.passes,
        "unseen_labels": summary.unseen_labels,
        "warnings": list(warnings),
        **{name: count for name, count in lost.items() if count},
        **({"looks": totals.settings.looks} if totals.settings.looks else {}),
        "summary": tally_records(summary),
        **({"groups": _group_records(summary)} if summary.groups else {}),
    }


def _group_records(summary: Summary) -> list[dict[str, Any]]:
    return [
        {
            "key": dict(zip(totals_of(summary).extras.by, key, strict=True)),
            "traces": group.traces,
            "mean_return": json_number(totals_of(group).return_moments.mean),
            "mean_length": totals_of(group).length_moments.mean,
            "passes": group.passes,
            "summary": tally_records(group),
        }
        for key, group in summary.groups.items()
    ]


def tally_records(summary: Summary) -> dict[str, Any]:
    records = {name: tally_record(tally) for name, tally in summary.items()}
    for name, tally in summary.items() if totals_of(summary).extras.tightest else ():
        found = asdict(tally.tightest).items() if tally.tightest else ()
        records[name]["tightest"] = {key: json_number(value) for key, value in found} or None
    return records


def tally_record(tally: Tally) -> dict[str, Any]:
    record = {field: getattr(tally, field) for field in ALL_FIELDS}
    details = details_of(tally)
    if details.changes:
        record |= {field: getattr(tally, field) for field in CHANGE_FIELDS}
    if details.decision:
        record["decided_after"] = details.decision.episodes
    record["margin"] = json_number(tally.margin)
    return record | {"undecided": tally.undecided, "english": tally.formula.english()}


def trace_record(result: Assessment) -> dict[str, Any]:
    rules = rule_records(result)
    for rule, record in zip(result.rules, rules.values(), strict=True):
        record["lapses"] = 0 if rule.holds else len(rule.lapses)
        record.setdefault("margin", None)
    trace = result.trace
    conditions = dict(trace.conditions)
    return {"name": trace.name, "steps": len(trace), "conditions": conditions, "rules": rules}


def query_record(node: Node, t0: int, t: int) -> dict[str, Any]:
    def record(node: Node) -> dict[str, Any]:
        return {
            "node": node.id,
            "number": node.number,
            "formula": str(node.formula),
            "holds": node.holds_at(t0),
            "margin": json_number(margin_at(node, t0)),
            "status": node.status(t, t0=t0),
            "timesets": timesets_record(node.timesets(t0=t0)),
        }

    reason = node.why(t0=t0)
    return {
        "format": "rsa-sim-query/1",
        "trace": findings_of(node).trace.name,
        "t0": t0,
        "t": t,
        **record(node),
        **({"outcome": node.outcome} if isinstance(node, RuleResult) else {}),
        "decided": reason.decided,
        "why": str(reason),
        "evidence": [
            {"label": label, "first": steps[0], "last": steps[-1], "present": present}
            for label, steps, present in reason.evidence
        ],
        "points_of_interest": node.points_of_interest(),
        "children": [record(child) for child in node.children],
    }


def explain_record(result: Assessment, t: int | None, outlooks: Outlooks) -> dict[str, Any]:
    trace = result.trace
    rules = {
        rule.name: {
            "formula": str(rule.formula),
            **brief_record(verdict, trace.start),
            "margin": json_number(rule.margin),
            "why": str(rule.why()),
        }
        | ({} if t is None else {"status": rule.status(t)})
        for rule, verdict in zip(result.rules, findings_of(result).judgements, strict=True)
    }
    record: dict[str, Any] = {
        "format": "rsa-sim-explain/1",
        "trace": trace.name,
        "t": t,
        "rules": rules,
    }
    if t is None:
        obligations = sorted(
            chain.from_iterable(rule.obligations for rule in result.rules), key=lambda o: o.opened
        )
        record["events"] = [event._asdict() for event in trace_events(result, None)[0]]
    else:
        obligations = list(result.at(t))
        record["labels"] = sorted(trace[t])
        record["subtasks"] = [
            {
                "rule": activity.rule.name,
                **task._asdict(),
                "node": task.node.id,
                "formula": str(task.node.formula),
            }
            for activity in rule_activities(result, t, None)
            for task in chain(activity.subtasks, *(tasks for _, tasks in activity.groups))
        ]
    record["obligations"] = [obligation._asdict() for obligation in obligations]
    if outlooks:
        record["outlook"] = {
            name: [p._asdict() for p in prospects] for name, prospects in outlooks.items()
        }
    return record


def check_record(check: Check) -> dict[str, Any]:
    return {
        "format": "rsa-sim-check/1",
        "passes": check.passes,
        "horizon": check.horizon,
        "rules": {finding.rule.name: _finding_record(finding) for finding in check.findings},
        "together": {
            "possible": not check.conflict,
            "conflict": check.conflict,
            "best": check.best_together,
        },
    }


def _finding_record(finding: Finding) -> dict[str, Any]:
    runs = finding.runs
    return {
        "formula": str(finding.rule.formula),
        "passes": finding.passes,
        "undecided": finding.undecided,
        "can_be_broken": Outcome.BROKEN in runs,
        "can_stay_unfinished": Outcome.UNFINISHED in runs,
        "can_be_kept": Outcome.KEPT in runs,
        "can_trigger": finding.can_trigger,
        "shortest_runs": {
            o.value: runs[o].trace.states if o in runs else None for o in CERTAIN_OUTCOMES
        },
        "why": str(runs[Outcome.BROKEN].rules[0].why()) if Outcome.BROKEN in runs else None,
        "probability": finding.chances or None,
    }
