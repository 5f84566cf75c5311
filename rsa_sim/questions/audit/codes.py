"""What a trace counts as under a rule, as a code of one byte."""

from __future__ import annotations

from rsa_sim.engine.status import Outcome

# What a trace counts as. A timed-out trace is unfinished as well.
KEPT, UNTRIGGERED, BROKEN, UNFINISHED, UNSURE, TIMED_OUT = range(6)
# From INTERRUPTED on, the trace is left out of the rule's rate.
INTERRUPTED = 6
TOO_SHORT = 7  # It ended before the rule's window opened.
SEARCHED = 8
SEARCHED_FAILURE = 9
COPY = 10  # The same episode has counted for this rule before.
COUNTS = range(11)
CODES = dict(zip(Outcome, COUNTS, strict=False))


FAILURES = (BROKEN, UNFINISHED, UNSURE, TIMED_OUT)
SHOWN_FAILURES = (*FAILURES, SEARCHED_FAILURE)


def counts_as(outcome: Outcome, ended: str | None) -> int:
    if ended == "interrupted" and outcome is not Outcome.BROKEN:
        return INTERRUPTED
    return TIMED_OUT if ended == "truncated" and outcome is Outcome.UNFINISHED else CODES[outcome]
