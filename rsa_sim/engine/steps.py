"""Turning what users call a step into a checked, shared frozenset of labels."""

import unicodedata
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np

from rsa_sim.errors import RsaError, brief

Labels = frozenset[str]
StepLike = Iterable[str] | Mapping[str, Any]

ENDING_LABELS = ("terminated", "truncated")

_PLAIN_COLLECTIONS = frozenset({frozenset, set, list, tuple})
_MOST_REMEMBERED = 8192


def checked_label(label: object) -> str:
    if not isinstance(label, str) or not label:
        raise RsaError(f"a label is a non-empty string, not {brief(label)}")
    try:
        label.encode()
    except UnicodeEncodeError:
        raise RsaError(f"the label {brief(label)} is not valid Unicode") from None
    # str.__str__ gives the text of a string enum or a NumPy string, not its name.
    return unicodedata.normalize("NFC", str.__str__(label))


# Traces repeat a few label sets, so each is checked once and stored once.
_checked: dict[frozenset[Any], Labels] = {}


def checked_set(raw: frozenset[Any]) -> Labels:
    labels = _checked.get(raw)
    if labels is None:
        if len(_checked) >= _MOST_REMEMBERED:
            _checked.clear()
        labels = frozenset(map(checked_label, raw))
        _checked[labels] = labels
    return labels


def as_labels(step: Any) -> Labels:
    if type(step) not in _PLAIN_COLLECTIONS:
        step = _present_labels(step)
    try:
        return checked_set(frozenset(step))
    except TypeError:
        raise RsaError(f"a step holds labels, which are strings; got {brief(step)}") from None


def as_vocabulary(labels: Any) -> Labels:
    if isinstance(labels, str | Mapping) or not isinstance(labels, Iterable):
        raise RsaError(f"labels is a list of labels, not {brief(labels)}")
    return as_labels(list(labels))


def drawn(steps: Iterable[Any]) -> tuple[tuple[Labels, ...], Iterable[Any] | None]:
    """The leading plain collections, and the steps from the first other one on, if there is one.

    Each is read before the next is drawn, since a generator may fill one set again.
    """
    checked: list[Labels] = []
    rest = iter(steps)
    for step in rest:
        is_frozen = type(step) is frozenset
        if not is_frozen and type(step) not in _PLAIN_COLLECTIONS:
            break
        try:
            raw = step if is_frozen else frozenset(step)
            labels = _checked.get(raw)
            checked.append(checked_set(raw) if labels is None else labels)
        except (TypeError, RsaError):
            break
    else:
        return tuple(checked), None
    return tuple(checked), chain([step], rest)


def as_steps(steps: list[Any]) -> tuple[Labels, ...] | None:
    """The quick ways, for sets that were all met before and for plain collections; else None."""
    try:
        if len(steps) > 1 and type(steps[0]) is frozenset:
            return tuple(itemgetter(*steps)(_checked))
    except (KeyError, TypeError):
        pass
    if _PLAIN_COLLECTIONS.issuperset(map(type, steps)):
        for lookup in (_checked.__getitem__, checked_set):
            with suppress(KeyError, TypeError, RsaError):
                return tuple(map(lookup, map(frozenset, steps)))
    return None


def _present_labels(step: Any) -> Iterable[Any]:
    if isinstance(step, str):
        raise RsaError(
            f"a step is a collection of labels, not the bare string {brief(step)}; write "
            f"[{brief(step)}], or use kripke.trace(run) if this is a run of states"
        )
    if hasattr(step, "items"):  # Not only mappings: iterating a pandas row gives its values.
        return [label for label, value in step.items() if _is_true(label, value)]
    if isinstance(step, bytes) or not isinstance(step, Iterable):
        raise RsaError(f"a step is a collection of labels, not {brief(step)}")
    return step


def _is_true(label: object, value: object) -> bool:
    if isinstance(value, int | float | np.bool_ | np.number) and value in (0, 1):
        return bool(value)
    raise RsaError(f"{brief(label)} must be true, false, 1 or 0, not {brief(value)}")
