"""Keeping keys, tokens and passwords out of logs, reports and messages."""

import hashlib
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

HIDDEN = "<hidden>"

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_SECRET_ANYWHERE = re.compile(r"secret|passw(or)?d|passphrase|credential|(api|access|private)key")
_SECRET_AT_THE_END = re.compile(
    r"key|(api|auth|access|hf)?token|pwd|auth|authorization|bearer|cookie"
)
# As in `obs_key` or `eos_token`, which name an entry of a dict or a word of a language model.
_ORDINARY_BEFORE = re.compile(
    r"obs|observation|state|action|reward|cost|info|goal|image|label|pad|[be]os|unk|sep|mask|stop"
)
_URL_PASSWORD = re.compile(r"(://[^\s/:@]*:)([^\s/]+)(?=@)")
_URL_PARAMETER = re.compile(r"([?&]([\w-]+)=)([^\s&#'\"]+)")
_MARK = re.compile(r"<hidden( [0-9a-f]{4})?>")
_SHORTEST_UNQUOTED = 6  # A shorter secret may also be a word or a number of the message itself.

_seen: set[str] = set()  # An env may quote its secrets in an error, with no name beside them.


def redacted(value: Any, *, is_secret: bool = False) -> Any:
    """A copy in which each secret text is `HIDDEN`. From now on `scrubbed` knows those texts.

    Args:
        value: An env's arguments or a reset's options, or any part of them.
        is_secret: Whether the value stands under a secret's name.
    """
    if isinstance(value, str):
        return _hide(value) if is_secret and value else _without_url_secrets(value)
    if isinstance(value, Mapping):
        return {
            name: redacted(part, is_secret=is_secret or _is_secret_name(str(name)))
            for name, part in value.items()
        }
    if type(value) in (list, tuple):
        return type(value)(redacted(part, is_secret=is_secret) for part in value)
    return value


def redacted_condition(name: str, value: Any) -> Any:
    """Four digits of a secret's hash stay, so that two values still make two groups."""
    if not isinstance(value, str) or has_hidden(value):
        return value
    shown = redacted(value, is_secret=_is_secret_name(name))
    if shown == value:
        return value
    digits = hashlib.sha256(value.encode(errors="replace")).hexdigest()[:4]
    return shown.replace(HIDDEN, f"<hidden {digits}>")


def has_hidden(value: Any) -> bool:
    """Whether a secret was taken out of this value, or out of a part of it."""
    if isinstance(value, Mapping):
        return any(map(has_hidden, value.values()))
    if isinstance(value, list | tuple):
        return any(map(has_hidden, value))
    return isinstance(value, str) and bool(_MARK.search(value))


def without_hidden(values: Mapping[str, Any]) -> dict[str, Any]:
    """The entries that are whole, and so can be given to an env again."""
    return {name: value for name, value in values.items() if not has_hidden(value)}


def scrubbed(message: str) -> str:
    """The message without a URL's password, and without any secret that `redacted` has met."""
    message = _without_url_secrets(message)
    for secret in sorted(_seen, key=len, reverse=True):
        message = message.replace(repr(secret), repr(HIDDEN))
        if len(secret) >= _SHORTEST_UNQUOTED:
            message = message.replace(secret, HIDDEN)
    return message


@lru_cache(maxsize=1024)
def _is_secret_name(name: str) -> bool:
    words = [word.lower() for word in _WORD.findall(name)]
    if _SECRET_ANYWHERE.search("".join(words)):
        return True
    if len(words) > 1 and _ORDINARY_BEFORE.fullmatch(words[-2]):
        return False
    return bool(words and _SECRET_AT_THE_END.fullmatch(words[-1]))


def _without_url_secrets(text: str) -> str:
    if "://" not in text or has_hidden(text):
        return text
    text = _URL_PASSWORD.sub(lambda found: found[1] + _hide(found[2]), text)
    return _URL_PARAMETER.sub(
        lambda found: found[1] + _hide(found[3]) if _is_secret_name(found[2]) else found[0], text
    )


def _hide(secret: str) -> str:
    if not has_hidden(secret):
        _seen.add(secret)
    return HIDDEN
