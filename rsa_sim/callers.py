"""A message names options as a command has them. For a caller in Python they become keywords."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

# Options that take a value, and whose keyword in Python has the same name.
_SAME_NAME = (
    "again|agent|budget|by|dt|end-column|env|episode-column|episodes|horizon|labels-column|log|"
    "max-states|normalize|require|rules|samples|seed|step-column|tightest|time-column|time-unit"
)
_VALUE = r"""'[^']*'|"[^"]*"|[A-Z]{2,}\b|N\b|\d+(?:\.\d+)?"""
# Tried in this order. Each starts at the dashes of an option.
_IN_PYTHON = {
    r"env module:function": "a function that returns the env",
    r"rule ('[^']*')": r"rules=\1",
    r"define '(\S+) = ([^']*)'": r"define={'\1': '\2'}",
    r"vary (\S+?)=(-?[\d.]+?)\.\.(-?[\d.]*\d)": r"vary={'\1': (\2, \3)}",
    r"labels \S*\w": "a declared vocabulary",
    r"(normalize) (none)\b": r"\1='\2'",
    r"(by) (agent|file)\b": r"\1='\2'",
    r"(sample|unlike)\b": r"\1=True",
    r"until-decided\b": "until_decided=True",
    r"no-sample\b": "sample=False",
    r"rule\b": "rules=",
    r"(define|vary)\b": r"\1=",
    r"labels(?![\w-])": "a declared vocabulary",
    r"(?:jobs|dask)\b": "executor=",
}
# Quoted text may be a user's own, and a whole command is meant for the shell.
_LEFT_ALONE = r"""(?<!\w)'[^'\n]*'|"[^"\n]*"|`[^`\n]*`|rsa-sim [a-z-]+ [^;\n]*"""
_OPTION = r"(?<![^\s(])--"
_PARTS = re.compile(
    "|".join(
        [
            _LEFT_ALONE,
            *(_OPTION + pattern for pattern in _IN_PYTHON),
            rf"{_OPTION}(?P<name>{_SAME_NAME})(?![\w-])(?P<colon>:)?(?: (?P<value>{_VALUE}))?",
        ]
    )
)
# An environment variable, so that a command's worker processes see it too.
_IS_COMMAND = "RSA_SIM_COMMAND"


@contextmanager
def on_the_command_line() -> Iterator[None]:
    """Within this, messages keep their options."""
    os.environ[_IS_COMMAND] = "1"
    try:
        yield
    finally:
        os.environ.pop(_IS_COMMAND, None)


def for_caller(message: str) -> str:
    """The message, with each option as the running program would give it.

    >>> for_caller("pass --time-column '' or --by agent, but leave 'a --log' alone")
    "pass time_column='' or by='agent', but leave 'a --log' alone"
    """
    if "--" not in message or _IS_COMMAND in os.environ:
        return message
    return _PARTS.sub(_in_python, message)


def _in_python(found: re.Match[str]) -> str:
    text = found[0]
    if not text.startswith("--"):
        return text
    if found["name"] is None:
        matches = ((re.fullmatch("--" + option, text), to) for option, to in _IN_PYTHON.items())
        return next(match.expand(to) for match, to in matches if match)
    keyword = found["name"].replace("-", "_")
    if found["colon"]:  # The option is the place of an error.
        return keyword + text.removeprefix("--" + found["name"])
    return f"{keyword}={found['value'] or ''}"
