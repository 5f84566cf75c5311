"""How labels and signals are spelled: plain, in quotes, or as a path such as `obs.speed[0]`."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

CHAIN = re.compile(r"[FGX]+(?:(?<=X)\[!\])?")
_WHOLE = r"-?[0-9]{1,18}"
_ONE_INDEX = rf"(?:(?:{_WHOLE})?:(?:{_WHOLE})?|{_WHOLE})"
_PATH_PART = re.compile(rf"(\[{_ONE_INDEX}(?:,{_ONE_INDEX})*\])|\.([^.\[]+)")


class Slice(NamedTuple):
    start: int | None
    stop: int | None

    def __str__(self) -> str:
        return ":".join("" if end is None else str(end) for end in self)


Index = int | Slice
# A key, or the indexes between one pair of brackets.
Pick = str | tuple[Index, ...]


def first_misfit(word: str) -> int | None:
    """Where `word` stops being a label that needs no quotes."""
    for position, character in enumerate(word):
        kind = unicodedata.category(character)
        starts = kind[0] == "L" or character == "_"
        continues = kind[0] == "M" or kind == "Nd" or character in "-."
        if not (starts or (position and continues)):
            return position
    return len(word) - 1 if word[-1] in "-." else None


@lru_cache(maxsize=4096)
def label_text(label: str) -> str:
    from rsa_sim.logic.tokens import operators

    if operators().fullmatch(label) or CHAIN.fullmatch(label) or first_misfit(label) is not None:
        return '"' + label.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return label


def name_text(name: str) -> str:
    """As `label_text`, but a path needs no quotes."""
    head, bracket, rest = name.partition("[")
    picks = picks_of(bracket + rest) if head and bracket else None
    has_plain_keys = picks and all(first_misfit(p) is None for p in picks if isinstance(p, str))
    is_path = picks and label_text(head) == head and picks_text(picks) == bracket + rest
    return name if is_path and has_plain_keys else label_text(name)


def picks_of(rest: str) -> list[Pick] | None:
    """["speed", (0,)] for ".speed[0]", which is what follows the start of a path; else None."""
    parts = list(_PATH_PART.finditer(rest))
    if sum(len(part[0]) for part in parts) != len(rest):
        return None
    return [part[2] or tuple(map(_index, part[1][1:-1].split(","))) for part in parts]


def _index(text: str) -> Index:
    return (
        Slice(*(int(end) if end else None for end in text.split(":"))) if ":" in text else int(text)
    )


def has_slice(name: str) -> bool:
    return ":" in name and picks_of("[" + name.partition("[")[2]) is not None


def picks_text(picks: list[Pick]) -> str:
    return "".join(
        f".{pick}" if isinstance(pick, str) else f"[{','.join(map(str, pick))}]" for pick in picks
    )


@lru_cache(maxsize=1024)
def step_path(name: str) -> tuple[str, list[Pick]] | None:
    """("obs", [(2,)]) for "obs[2]", if the name starts from a field of an environment's step."""
    field = re.match(r"obs|action|reward|info", name)
    picks = picks_of(name[field.end() :]) if field else None
    return None if field is None or picks is None else (field[0], picks)
