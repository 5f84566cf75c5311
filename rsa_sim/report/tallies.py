"""Many traces in the terminal and as JSON."""

from typing import Any

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.summary import Summary
from rsa_sim.engine.tally import FIELDS
from rsa_sim.errors import counted
from rsa_sim.files.log_format import rule_records
from rsa_sim.report import wording
from rsa_sim.report.terminal import Part, Screen
from rsa_sim.report.timeline import show_trace

_EXAMPLES_SHOWN = 3


def show_audit(screen: Screen, title: str, summary: Summary) -> None:
    if (only := summary._only()) is not None:
        name = str(only.trace.name)
        show_trace(
            screen, title if name in title or name == "stdin" else f"{title}, trace {name}", only
        )
    else:
        _show_summary(screen, title, summary)
    for remark in wording.remarks(summary):
        screen.say((remark, "dim"))


def _show_summary(screen: Screen, title: str, summary: Summary) -> None:
    mean = summary._returns.means(summary.traces, summary._returns.width * summary.traces)[0]
    size = counted(summary.traces, "trace") + ("" if mean is None else f", mean return {mean:.4g}")
    screen.say(
        (title, "bold"),
        f": {size}; ",
        (wording.verdict(summary), "kept" if summary.holds else "broken"),
    )
    screen.gap()
    counts = [
        *FIELDS[:4],
        *(["interrupted"] if any(t.interrupted for t in summary.values()) else []),
    ]
    rows: list[list[Part]] = [["rule", *counts, "rate", "95% interval"]]
    for name, tally in summary.items():
        numbers = [
            (
                f"{getattr(tally, count):,}",
                count if getattr(tally, count) and count in FIELDS[:4] else "dim",
            )
            for count in counts
        ]
        rows.append([name, *numbers, wording.percent(tally.rate), wording.interval(tally)])
    screen.table(rows)
    for name, tally in summary.items():
        if not tally._failed:
            continue
        screen.gap()
        cut_short = (
            f", {tally.timed_out:,} of them cut short by a time limit" if tally.timed_out else ""
        )
        screen.say((name, "bold"), f" fails on {counted(tally._failed, 'trace')}{cut_short}:")
        for failure in tally.failures[:_EXAMPLES_SHOWN]:
            rule = failure[tally._own_name]
            screen.say(
                f"{failure.trace.name}, ",
                (f"{rule.outcome} at step {rule.step}", rule.outcome),
                f": {rule.why()}",
                indent=2,
            )
    if wording.remarks(summary):
        screen.gap()


def summary_record(summary: Summary) -> dict[str, Any]:
    """The object of `audit --json`, without its traces."""
    return {
        "format": "rsa-sim-audit/1",
        "holds": summary.holds,
        "unseen_labels": summary.unseen_labels,
        **({"cut_off": summary._skipped} if summary._skipped else {}),
        "summary": {
            name: {field: getattr(tally, field) for field in FIELDS}
            for name, tally in summary.items()
        },
    }


def trace_record(result: Assessment) -> dict[str, Any]:
    return {"name": result.trace.name, "steps": len(result.trace), "rules": rule_records(result)}
