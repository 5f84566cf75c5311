"""Whether a trace can answer some rules, and the warnings about its answers."""

from typing import NamedTuple

from rsa_sim.engine import advice
from rsa_sim.engine.rule import Rule
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.steps import ENDING_LABELS, Labels
from rsa_sim.engine.trace import Trace, data_of, has_label, names_in
from rsa_sim.engine.trace_data import ANY_OTHER_LABEL
from rsa_sim.engine.truth.evaluation import Evaluation
from rsa_sim.engine.truth.leaves import Leaves
from rsa_sim.errors import GapWarning, RsaError, RsaWarning, brief, nearest
from rsa_sim.logic.formula import leaves


class Admission(NamedTuple):
    """`evaluation` has the leaves that were computed for the check, if any were."""

    warnings: list[RsaWarning]
    evaluation: Evaluation | None = None

    @property
    def empty(self) -> set[str]:
        """The names that the rules read, and that are missing at every step."""
        return self.evaluation.leaves.empty if self.evaluation else set()


def needs_no_admission(rules: RuleSet, trace: Trace) -> bool:
    """For plain rules on plain label sets, where checking would cost as much as judging."""
    held = data_of(trace)
    has_more = held.signals or held.notes or held.cells or held.rules or held.definitions.texts
    return rules.gives_no_warning and not has_more and trace.labels is None


def admit(rules: RuleSet, trace: Trace) -> Admission:
    """Raises `RsaError` for a rule that the trace cannot answer."""
    warnings = _column_warnings(rules, trace) if data_of(trace).notes else []
    try:
        if rules.is_plain and not data_of(trace).signals:
            rules.check_vocabulary(trace.labels)
            return Admission(warnings)
        evaluation = Evaluation(Leaves(trace, rules.definitions))
        for rule in rules:
            _check(rule, evaluation.leaves)
    except RsaError as error:
        raise RsaError(f"{_place(trace)}{error}") from None
    if (ended := trace.ended) in ENDING_LABELS and ended not in rules.definitions:
        is_written = any(ended in rule.direct.labels for rule in rules)
        is_known = has_label(trace, ended) or ended in data_of(trace).signals
        if is_written and trace.labels is None and not is_known:
            warnings.append(RsaWarning(advice.ending_is_a_label(ended)))
    for name, index in evaluation.leaves.gaps.items():
        if index and name not in evaluation.leaves.empty:
            warnings.append(gap_warning(name, _place(trace), trace.start + index))
    return Admission(warnings, evaluation)


def occurring(rules: RuleSet, evaluation: Evaluation) -> Labels:
    """The labels that occur, with the rules' labels that come from a signal or from the ending."""
    trace, values = evaluation.trace, evaluation.leaves
    written = frozenset().union(*(rule.direct.labels for rule in rules))
    endings = ENDING_LABELS if trace.labels is not None else set(ENDING_LABELS) - written
    supplied = (name for name in rules.labels if name in endings or values.is_signal(name))
    return data_of(trace).seen().union(supplied)


def gap_warning(name: str, place: str, step: int) -> GapWarning:
    return GapWarning(
        f"{place}{brief(name)} has no value at step {step}; every comparison with a missing value "
        "is false, so a gap breaks `G(x <= 2)` and is passed over by `G !(x > 2)`",
        name,
    )


def missing_throughout(name: str) -> RsaError:
    return RsaError(
        f"{brief(name)} is missing at every step, so a rule that uses it checks nothing; "
        "check its spelling and its source"
    )


def _place(trace: Trace) -> str:
    return f"trace {brief(trace.name)}: " if trace.name else ""


def _column_warnings(rules: RuleSet, trace: Trace) -> list[RsaWarning]:
    warnings = []
    for label in sorted(rules.labels):
        note = data_of(trace).notes.get(label)
        if not note and ANY_OTHER_LABEL in data_of(trace).notes and label not in ENDING_LABELS:
            known = names_in(trace).union(rules.definitions)
            if not nearest(label.partition("[")[0], known):
                note = data_of(trace).notes[ANY_OTHER_LABEL]
        if isinstance(note, RsaError):
            raise RsaError(str(note))
        if note:
            warnings.append(note)
    return warnings


def _check(rule: Rule, values: Leaves) -> None:
    trace = values.trace
    try:
        undeclared = [
            label
            for label in sorted(() if trace.labels is None else rule.labels - trace.labels)
            if label not in ENDING_LABELS and not values.is_signal(label)
        ]
        for leaf in () if undeclared else leaves(rule.formula):
            values.bits(leaf)
    except RsaError as error:
        raise RsaError(f"rule {brief(rule.name)}: {error}") from None
    if undeclared:
        raise advice.undeclared_label(
            rule, undeclared[0], names_in(trace).union(values.definitions)
        )
