"""The one error and the one warning that bad input causes, and the words they share."""

import difflib
import operator
import reprlib
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


class RsaError(ValueError):
    """Bad input. The message names the place and the cause."""


class UnknownNameError(RsaError, KeyError):
    """A failed lookup, which mappings can treat as the KeyError it is."""

    __str__ = ValueError.__str__


class RsaWarning(UserWarning):
    """Input that was accepted but may not mean what its author thinks."""


class CutOffWarning(RsaWarning):
    """An episode is missing from the counts."""


class GapWarning(RsaWarning):
    """A name has a missing value. An audit gives one for each `name`, not for each trace."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


_noted: ContextVar[list[str] | None] = ContextVar("noted", default=None)


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Yield a list that gets the text of each warning once, whether it is shown or not."""
    texts: list[str] = []
    before = _noted.set(texts)
    try:
        yield texts
    finally:
        _noted.reset(before)


def warn(message: str) -> None:
    if (texts := _noted.get()) is not None and message not in texts:
        texts.append(message)
    warnings.warn(message, RsaWarning, stacklevel=3)


def missing_extra(error: ModuleNotFoundError, extra: str) -> ModuleNotFoundError:
    """The same error, with the extra that installs the module."""
    advice = f"install the extra with: pip install 'rsa-sim[{extra}]'"
    return ModuleNotFoundError(f"{error}; {advice}", name=error.name)


_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 80


def brief(value: object) -> str:
    """A repr of a user's value that is short enough for a message."""
    return _BRIEF.repr(value)


def shorten(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 3] + "..."


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(values: Iterable[object], most: int = 8) -> str:
    values = list(values)
    more = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(map(brief, values[:most])) + more


def folded(word: str) -> str:
    """The same for words that differ only in ways that are easy to overlook."""
    return unicodedata.normalize("NFKC", word).strip().strip(".,").casefold().replace("_", "-")


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` is probably a slip for."""
    names = {folded(name): name for name in sorted(known)}
    matches = difflib.get_close_matches(folded(word), names, 1, 0.7)
    return names[matches[0]] if matches else None


def suggestion(word: object, known: Iterable[object]) -> str:
    """The end of a message about an unknown word: the nearest known one, or the choices."""
    known = list(known)
    if match := nearest(str(word), (name for name in known if isinstance(name, str))):
        return f"did you mean {brief(match)}?"
    return f"choose from {listed(known)}" if known else "there are none"


def whole_number(value: Any, what: str, *, least: int | None = None) -> int:
    is_array = getattr(value, "ndim", 0) != 0
    if isinstance(value, bool) or not hasattr(value, "__index__") or is_array:
        raise RsaError(f"{what} must be a whole number, not {brief(value)}")
    number = operator.index(value)
    if least is not None and number < least:
        raise RsaError(f"{what} must be at least {least}, not {number}")
    return number


def checked_seed(seed: Any) -> int | None:
    return None if seed is None else whole_number(seed, "seed", least=0)
