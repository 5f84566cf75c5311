"""Each kind of result as plain text."""

from rsa_sim.errors import printable
from rsa_sim.questions.audit.result import Summary, totals_of
from rsa_sim.questions.diagnose.result import Diagnosis
from rsa_sim.questions.search.result import Search
from rsa_sim.questions.stress.result import Stress
from rsa_sim.questions.what_if.result import WhatIf
from rsa_sim.report import diagnosis, search, what_if
from rsa_sim.report.counting import horizon_note
from rsa_sim.report.stress import show_stress
from rsa_sim.report.summary import show_summary
from rsa_sim.report.terminal import plain_text
from rsa_sim.report.wording import unstyled


def text_of(result: Summary | Diagnosis | Search | Stress | WhatIf) -> str:
    """What a result's command would print. A summary's text ends with its warnings."""
    if isinstance(result, Diagnosis):
        return unstyled(diagnosis.lines(result))
    if isinstance(result, Search):
        return unstyled(search.lines(result))
    if isinstance(result, Stress):
        return plain_text(show_stress, result).rstrip()
    if isinstance(result, WhatIf):
        return "\n".join(map(printable, what_if.text_lines(result)))
    warnings = map(printable, totals_of(result).report_warnings())
    text = plain_text(show_summary, "rsa-sim" + horizon_note(result), result)
    return text + "".join(f"warning: {warning}\n" for warning in warnings)
