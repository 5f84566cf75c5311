"""Showing each warning of a command once, and keeping the texts for --json and --strict."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rsa_sim.cli.streams import tell
from rsa_sim.errors import Collected, RsaError, RsaWarning, brief, warn
from rsa_sim.questions.audit.result import Summary, totals_of
from rsa_sim.questions.audit.rule_tally import details_of
from rsa_sim.redaction import scrubbed

_COLOUR = re.compile(r"\x1b\[\d+m")  # Gymnasium colours its warnings.
_shown = Collected()  # By the running command, and by other packages too.
_prefixes: list[str] = []


def warnings_given() -> list[str]:
    """The texts of the running command's warnings so far."""
    return _shown.warnings


@contextmanager
def showing_warnings() -> Iterator[None]:
    _shown.clear()
    with warnings.catch_warnings():
        warnings.simplefilter("default", RsaWarning)
        warnings.showwarning = _show
        yield


@contextmanager
def messages_about(subject: str) -> Iterator[None]:
    """Start each warning and error with what it is about."""
    _prefixes.append(f"{subject}: ")
    try:
        yield
    except RsaError as error:
        raise RsaError(f"{subject}: {error}") from None
    finally:
        _prefixes.pop()


def warn_of(summary: Summary) -> None:
    """Give the warnings that belong in a report, such as of labels that never occur."""
    for warning in totals_of(summary).notices.about_labels():
        warn(warning)


def warn_of_one_trace(summary: Summary) -> None:
    """With no pass to withhold, a command that shows one trace warns of the causes too."""
    for tally in summary.values():
        for cause in details_of(tally).causes:
            warn(f"rule {brief(tally.name)}: {cause}")
    warn_of(summary)


def _show(message: Warning | str, *place: Any, **more: Any) -> None:
    text = "".join(_prefixes) + scrubbed(_COLOUR.sub("", str(message)))
    if _shown.add(RsaWarning(text)):
        tell("warning", text)
