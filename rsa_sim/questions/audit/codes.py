"""What a trace counts as under a rule, as a code of one byte."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from rsa_sim.engine.status import Outcome

Codes = NDArray[np.uint8]


class Code:
    """Plain numbers, since an enum's members are slow to look up and to put in arrays."""

    KEPT = 0
    UNTRIGGERED = 1  # Up to here, the rule holds.
    BROKEN = 2
    UNFINISHED = 3
    UNSURE = 4
    TIMED_OUT = 5  # Unfinished, in an episode that was truncated.
    INTERRUPTED = 6  # From here on, the trace is left out of the rule's rate.
    TOO_SHORT = 7  # It ended before the rule's window opened.
    SEARCHED = 8
    SEARCHED_FAILURE = 9
    COPY = 10  # The same episode has counted for this rule before.


CODE_COUNT = Code.COPY + 1
CODE_OF: dict[Outcome, int] = {outcome: getattr(Code, outcome.name) for outcome in Outcome}
AT_FAULT = (Code.BROKEN, Code.UNFINISHED, Code.TIMED_OUT)
FAILURES = (*AT_FAULT, Code.UNSURE)
SHOWN_FAILURES = (*FAILURES, Code.SEARCHED_FAILURE)
SEARCHED = (Code.SEARCHED, Code.SEARCHED_FAILURE)
WITH_MARGIN = (Code.KEPT, Code.UNTRIGGERED, *AT_FAULT)


def counts_as(outcome: Outcome, ended: str | None) -> int:
    """The code of an outcome on a trace that ended in this way."""
    if ended == "interrupted" and outcome is not Outcome.BROKEN:
        return Code.INTERRUPTED
    if ended == "truncated" and outcome is Outcome.UNFINISHED:
        return Code.TIMED_OUT
    return CODE_OF[outcome]


def is_among(codes: Codes, kinds: tuple[int, ...]) -> NDArray[np.bool_]:
    """Like `np.isin`, which takes ten times as long on a small batch."""
    return _membership(kinds)[codes]


@cache
def _membership(kinds: tuple[int, ...]) -> NDArray[np.bool_]:
    return np.isin(np.arange(CODE_COUNT), kinds)
