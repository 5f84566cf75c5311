"""The error and the warnings that bad input causes, and the words that they share."""

import difflib
import operator
import re
import reprlib
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, Literal, Self, TypeVar

from rsa_sim.callers import for_caller
from rsa_sim.redaction import scrubbed

_MOST_WARNINGS = 1000
_COLOUR = re.compile(r"\x1b\[\d+m")  # Gymnasium colours its warnings.

T = TypeVar("T")


class RsaError(ValueError):
    """Bad input. The message names the place and the cause."""

    def __str__(self) -> str:
        return for_caller(scrubbed(ValueError.__str__(self)))


class PlacedError(RsaError):
    """Its message starts with the episode, the rule or the definition, so callers add no place."""


class UnknownNameError(RsaError, KeyError):
    """A failed lookup, which mappings can treat as the KeyError it is."""


class RsaWarning(UserWarning):
    """Input that was accepted but may not mean what its author thinks."""

    def __str__(self) -> str:
        return for_caller(scrubbed(super().__str__()))


class CutOffWarning(RsaWarning):
    """A line of a log was cut off, so its episode counts as unsure."""


class UnendedWarning(RsaWarning):
    """The last line of a log may still be being written, so its episode does not count."""


class Cause(RsaWarning):
    """A sign that a failure may be hidden. An audit or a simulation withholds the pass for it.

    Give it to `warn`, yield it among a piece's traces, or put it in a trace's `causes`. Where just
    one trace is judged, as in `assess`, it is an ordinary warning.

    Args:
        message: What was seen, and the remedy.
        applies_to: "all" rules; the "rated" ones, whose required rate is below 1; the "ordered"
            ones, which are all but `G` over a condition with no memory; or a set of rules' names.
    """

    def __init__(
        self, message: str, applies_to: Literal["all", "rated", "ordered"] | set[str] = "all"
    ) -> None:
        super().__init__(message)
        self.applies_to = applies_to


class Collected:
    """Keeps each warning that `warn` gives inside a `with` block. Blocks may nest and repeat.

    Args:
        holds: The kind of warning that goes no further. Others go on to the blocks outside, and
            are then shown, once each.
    """

    def __init__(self, holds: type[Warning] | tuple[()] = ()) -> None:
        self.holds = holds
        self.all: list[Warning] = []
        self._keys: set[tuple[str, object]] = set()

    @property
    def warnings(self) -> list[str]:
        """The texts of those that are no causes."""
        return [str(warning) for warning in self.all if not isinstance(warning, Cause)]

    @property
    def causes(self) -> list[Cause]:
        return [warning for warning in self.all if isinstance(warning, Cause)]

    def add(self, warning: Warning) -> bool:
        """Keep a warning, and say whether it is new. Past a limit, only causes are kept."""
        scope = getattr(warning, "applies_to", None)
        key = str(warning), frozenset(scope) if isinstance(scope, set) else scope
        if key in self._keys:
            return False
        if scope is not None or len(self.all) < _MOST_WARNINGS:
            self._keys.add(key)
            self.all.append(warning)
        return True

    def clear(self) -> None:
        self.all.clear()
        self._keys.clear()

    def __enter__(self) -> Self:
        _collecting.set((self, *_collecting.get()))
        return self

    def __exit__(self, *error: object) -> None:
        _collecting.set(_collecting.get()[1:])


_collecting: ContextVar[tuple[Collected, ...]] = ContextVar("collecting", default=())
_shown = Collected()  # By the running command, and by other packages too.
_subjects: list[str] = []  # Of the open `messages_about` blocks.


def warn(warning: str | Warning) -> None:
    """Pass a warning or a `Cause` through the open `Collected` blocks, from the innermost."""
    given = RsaWarning(warning) if isinstance(warning, str) else warning
    for collected in dict.fromkeys(_collecting.get()):
        if not collected.add(given) or isinstance(given, collected.holds):
            return
    warnings.warn(str(given), RsaWarning, stacklevel=3)


def with_warnings(work: Callable[[], T], *, of_all_packages: bool) -> tuple[T, list[Warning]]:
    """On a worker: the result of `work` and its warnings, for the caller's `given_again`.

    Args:
        work: What to call.
        of_all_packages: Also collect what goes to `warnings.warn`, from now on in this process.
    """
    if of_all_packages:
        # Setting a filter also makes Python forget what a long-lived worker has warned of before.
        warnings.simplefilter("default", RsaWarning)
        # `catch_warnings` would mix up the tasks that a Dask worker runs on its threads.
        if getattr(warnings.showwarning, "func", None) is not _collect_or_show:
            warnings.showwarning = partial(_collect_or_show, warnings.showwarning)
    with Collected(holds=Warning) as collected:
        return work(), collected.all


def given_again(result: T, collected: list[Warning]) -> T:
    """Give the warnings that `with_warnings` collected, and return its result."""
    for warning in collected:
        warn(warning)
    return result


def _collect_or_show(show: Callable[..., None], message: object, *place: Any, **more: Any) -> None:
    if any(collected.holds is Warning for collected in _collecting.get()):
        warn(str(message))
    else:
        show(message, *place, **more)


@contextmanager
def showing_warnings(show: Callable[[str], None]) -> Iterator[None]:
    """Around a command: `show` gets the text of each warning once, whichever package gave it."""

    def show_if_new(message: object, *place: Any, **more: Any) -> None:
        text = ": ".join([*_subjects, scrubbed(_COLOUR.sub("", str(message)))])
        if _shown.add(RsaWarning(text)):
            show(text)

    _shown.clear()
    with warnings.catch_warnings(action="default", category=RsaWarning):
        warnings.showwarning = show_if_new
        yield


def warnings_given() -> list[str]:
    """The texts of the running command's warnings so far, for --json and --strict."""
    return _shown.warnings


@contextmanager
def messages_about(subject: str) -> Iterator[None]:
    """Start each error, and each warning that a command shows, with what it is about."""
    _subjects.append(subject)
    try:
        yield
    except RsaError as error:
        raise RsaError(f"{subject}: {error}") from None
    finally:
        _subjects.pop()


def missing_extra(error: ModuleNotFoundError, extra: str) -> ModuleNotFoundError:
    """The same error, with the extra that installs the module."""
    advice = f"install the extra with: pip install 'rsa-sim[{extra}]'"
    return ModuleNotFoundError(f"{error}; {advice}", name=error.name)


_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 80


def brief(value: object) -> str:
    """A repr of a user's value that is short enough for a message."""
    return _BRIEF.repr(scrubbed(value) if isinstance(value, str) else value)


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
    match = nearest(str(word), (name for name in known if isinstance(name, str)))
    if match:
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


def printable(text: str) -> str:
    """Users' text with anything that a terminal would act on written out."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
