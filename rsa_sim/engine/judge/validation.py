"""Checking that a trace can answer some rules, and what to warn of if it can."""

from rsa_sim.engine import advice
from rsa_sim.engine.judge.findings import Findings
from rsa_sim.engine.judge.names import Kind
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.steps import ENDING_LABELS, Labels
from rsa_sim.engine.trace import Trace, data_of, names_in
from rsa_sim.engine.trace_data import ANY_OTHER_LABEL, Miss
from rsa_sim.engine.truth.leaves import Leaves
from rsa_sim.errors import Cause, RsaError, RsaWarning, brief, nearest

_SUPPLIED = (Kind.SIGNAL, Kind.ENDING)  # Labels of these kinds need no declaration.
_NO_CLOCK = {  # By whether the trace was read from a file.
    False: "the trace has no clock; make it as Trace(steps, dt=0.02) or Trace(steps, times=...)",
    True: "its file gives no clock; name a table's column of times with --time-column, or if all "
    "steps last equally long, give their seconds with --dt",
}


def validate(rules: RuleSet, trace: Trace) -> Findings:
    """Findings with their warnings. Raises `RsaError` for a rule that the trace cannot answer."""
    findings = Findings(rules, trace)
    data = data_of(trace)
    if rules.in_seconds:
        refuse_without_clock(rules, trace)
    if data.notes:
        findings.warnings = _column_warnings(rules, trace)
    try:
        if rules.is_plain and not data.signals:
            rules.check_vocabulary(trace.labels)
            return findings
        values = findings.evaluation.leaves
        for rule in rules:
            _check(rule, values, rules.declared)
    except RsaError as error:
        raise RsaError(f"{_place(trace)}{error}") from None
    findings.empty, findings.warnings = values.empty, [*findings.warnings]
    if (ended := trace.ended) and any(ended in rule.bare_labels for rule in rules):
        as_written, if_declared = (values.names.meaning(ended, bare).kind for bare in (True, False))
        if as_written is Kind.LABEL and if_declared is Kind.ENDING:
            users = {rule.name for rule in rules if ended in rule.bare_labels}
            findings.warnings.append(Cause(advice.ending_is_a_label(ended), users))
    return findings


def refuse_without_clock(rules: RuleSet, trace: Trace) -> None:
    data = data_of(trace)
    if rules.in_seconds and data.dt is None and data.times is None:
        error = rules.no_clock(data.why_no_clock or _NO_CLOCK[bool(data.file)])
        raise RsaError(f"{_place(trace)}{error}")


def supplied_labels(findings: Findings) -> Labels:
    """The rules' labels that come from a signal or from the ending, and so cannot be slips."""
    rules = findings.rules
    names = findings.evaluation.leaves.names
    written = frozenset().union(*(rule.bare_labels for rule in rules))
    return frozenset(
        name for name in rules.labels if names.meaning(name, name in written).kind in _SUPPLIED
    )


def missing_throughout(name: str, miss: Miss | None = None) -> RsaError:
    hint = advice.absent_key(*miss) if miss else "check its spelling and its source"
    return RsaError(
        f"{brief(name)} is missing at every step, so a rule that uses it checks nothing; {hint}"
    )


def _place(trace: Trace) -> str:
    return f"trace {brief(trace.name)}: " if trace.name else ""


def _column_warnings(rules: RuleSet, trace: Trace) -> list[RsaWarning]:
    warnings = []
    for label in sorted(rules.labels):
        note = data_of(trace).notes.get(label)
        if not note and ANY_OTHER_LABEL in data_of(trace).notes and label not in ENDING_LABELS:
            known = names_in(trace).union(rules.definitions)
            meant = nearest(label.partition("[")[0], known)
            # A table has advice for a slip. A recording may lack a label that is like another.
            if not meant or (data_of(trace).doubted and meant != label.partition("[")[0]):
                note = data_of(trace).notes[ANY_OTHER_LABEL]
        if isinstance(note, RsaError):
            raise RsaError(str(note))
        if note:
            warnings.append(note)
    return warnings


def _check(rule: Rule, values: Leaves, declared: Labels) -> None:
    trace = values.trace
    try:
        others = [] if trace.labels is None else sorted(rule.labels - trace.labels - declared)
        undeclared = [name for name in others if values.names.meaning(name).kind not in _SUPPLIED]
        for leaf in () if undeclared else rule.leaves:
            values.bits(leaf)
    except RsaError as error:
        raise RsaError(f"rule {brief(rule.name)}: {error}") from None
    if undeclared:
        raise advice.undeclared_label(
            rule, undeclared[0], names_in(trace).union(values.definitions)
        )
