"""Which function words each kind of result as plain text."""

from collections.abc import Callable
from typing import Any

from rsa_sim.questions.audit.result import Summary
from rsa_sim.questions.diagnose.result import Diagnosis
from rsa_sim.questions.search.result import Search
from rsa_sim.questions.stress.result import Stress
from rsa_sim.questions.what_if.result import WhatIf
from rsa_sim.report.diagnosis import diagnosis_text
from rsa_sim.report.search import search_text
from rsa_sim.report.stress import stress_text
from rsa_sim.report.summary import summary_text
from rsa_sim.report.what_if import what_if_text

_TEXTS: dict[type, Callable[[Any], str]] = {
    Summary: summary_text,
    Diagnosis: diagnosis_text,
    Search: search_text,
    Stress: stress_text,
    WhatIf: what_if_text,
}


def text_of(result: object) -> str:
    """What a result's command would print."""
    return next(text(result) for kind, text in _TEXTS.items() if isinstance(result, kind))
