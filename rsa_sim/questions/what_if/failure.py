"""Choosing the episode and the rule whose failure `what_if` examines."""

from collections.abc import Iterable
from contextlib import suppress

from rsa_sim.engine.definitions import NO_DEFINITIONS
from rsa_sim.engine.judge.judge import Judge
from rsa_sim.engine.judge.validation import missing_throughout, refuse_without_clock
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.selection import Selection, rules_for
from rsa_sim.engine.status import Judgement, Outcome
from rsa_sim.engine.trace import Trace
from rsa_sim.errors import RsaError, brief


class LoggedVerdicts:
    """What a logged trace says of the rules that were `given`, as far as it can answer them.

    Attributes:
        rules: All of the trace's, also those that --only leaves out.
        failing: The names of the wanted ones that fail in the log, earliest first.
        unanswered: The names of those that read something which the log lacks.
    """

    def __init__(self, trace: Trace, given: Selection) -> None:
        self._trace = trace
        self.rules = rules_for(trace, given._replace(only=()))
        refuse_without_clock(self.rules, trace)
        self._wanted = rules_for(trace, given).names
        # A new definition may read a signal that the log lacks. The name then has its logged
        # meaning, which the definition must match.
        as_logged = rules_for(trace, given._replace(define=NO_DEFINITIONS, only=()))
        self._verdicts: dict[str, Judgement] = {}
        for name in self._wanted:
            for meaning in [self.rules] if given.rules else [as_logged, self.rules]:
                with suppress(RsaError):
                    self._verdicts[name] = _verdict(trace, meaning, name)
        self.unanswered = [name for name in self._wanted if name not in self._verdicts]
        self.failing = self._failing(self._verdicts)

    def refuse_if_none_fails(self) -> None:
        """Say so before any env is made, if the log alone shows it."""
        if not self.unanswered:
            self._first_failing(self._verdicts)

    def failure(self, again: Trace, rules: RuleSet) -> tuple[str, int]:
        """The rule that fails first, and its step, when the logged actions were run `again`."""
        now = {name: _verdict(again, rules, name) for name in rules.names if name in self._wanted}
        name = self._first_failing(now | self._verdicts)
        verdict = now[name]
        logged = self._verdicts.get(name, verdict)
        if logged[:3] != verdict[:3]:
            raise RsaError(
                f"trace {brief(self._trace.name)}: the logged actions do not give the logged "
                f"failure again: rule {brief(name)} is {verdict.outcome} at step {verdict.step}, "
                f"but in the log it is {logged.outcome} at step {logged.step}"
            )
        return name, verdict.step

    def _failing(self, verdicts: dict[str, Judgement]) -> list[str]:
        """Earliest first. What an interrupted episode left unfinished might yet have been done."""
        fails = [Outcome.BROKEN]
        if self._trace.ended != "interrupted":
            fails += [Outcome.UNFINISHED, Outcome.UNSURE]
        failing = (name for name, verdict in verdicts.items() if verdict.outcome in fails)
        return sorted(failing, key=lambda name: verdicts[name].step)

    def _first_failing(self, verdicts: dict[str, Judgement]) -> str:
        failing = self._failing(verdicts)
        if failing:
            return failing[0]
        cause = f"rule {brief(min(verdicts))} holds" if len(verdicts) == 1 else "every rule holds"
        if not all(verdict.holds for verdict in verdicts.values()):
            cause = "it was interrupted before any rule was broken"
        raise RsaError(
            f"trace {brief(self._trace.name)}: {cause}, so there is no failure to examine; "
            "`rsa-sim audit` lists the traces that fail"
        )


def first_failed(traces: Iterable[Trace], given: Selection, source: str) -> Trace:
    """The first trace of `source` on which a rule fails, or else its only one.

    It reads them all, so that every input file is known before an output is written.
    """
    failed = None
    is_unanswered = False
    count = 0
    for trace in traces:
        count += 1
        if failed is None:
            verdicts = LoggedVerdicts(trace, given)
            is_unanswered |= bool(verdicts.unanswered)
            if verdicts.failing:
                failed = trace
    if failed is not None or count == 1:
        return trace if failed is None else failed
    if is_unanswered:
        raise RsaError(f"{source} lacks a name that the rules read; choose an episode with --trace")
    raise RsaError(f"{source}: no chosen rule fails on any of its {count:,} traces")


def _verdict(trace: Trace, rules: RuleSet, name: str) -> Judgement:
    findings = Judge(rules.only([name])).judge(trace)
    verdict = findings.judgements[0]
    if findings.empty:
        raise missing_throughout(min(findings.empty))
    return verdict
