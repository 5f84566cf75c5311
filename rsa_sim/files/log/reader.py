"""Parses the lines of an episode log into traces."""

import json
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, lru_cache
from math import prod
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from rsa_sim import limits
from rsa_sim.engine.definitions import NO_DEFINITIONS, Definitions, as_definitions
from rsa_sim.engine.rules import RuleSet, rule_set
from rsa_sim.engine.signals import Values
from rsa_sim.engine.steps import Labels, checked_label, checked_set
from rsa_sim.engine.trace import Origin, Trace, data_of, trusted_trace
from rsa_sim.engine.trace_data import Condition, Doubts, Seeding
from rsa_sim.errors import Cause, CutOffWarning, RsaError, RsaWarning, UnendedWarning
from rsa_sim.files.log.format import FORMAT, check_format, is_torn
from rsa_sim.files.text import Block, decoded, naming, shown
from rsa_sim.logic.parser import parse
from rsa_sim.redaction import redacted_condition

_UNREADABLE = (msgspec.DecodeError, ValueError, RecursionError)
_ABSENT = msgspec.Raw()
_HUGE = sys.float_info.max
_MOST_LOOKS = 64  # Each look doubles the episodes, so a greater number is a key of the user's own.


class _Rule(msgspec.Struct, frozen=True, gc=False):
    formula: str
    written: Any = None  # With the brackets that its author wrote, where those matter.
    text: Any = None  # What its author says it means.

    @property
    def spelling(self) -> str:
        """`written` counts only if it is the same formula: it may be a user's own key."""
        with suppress(RsaError):
            if isinstance(self.written, str) and parse(self.written) == parse(self.formula):
                return self.written
        return self.formula


class _Signal(msgspec.Struct, array_like=True):
    """A struct is quicker than a bare list, whose type msgspec would inspect at every call."""

    numbers: list[float | Literal["inf", "-inf"] | None]


_Int64 = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]
_Name = str | _Int64 | tuple[_Int64, ...]


class _Episode(msgspec.Struct, gc=False):
    """Stored outcomes are not read: an audit always computes its own."""

    format: str
    trace: list[tuple[str, ...]]
    writer: str | int = ""
    episode: int | None = None
    agent_id: Any = None
    ended: Literal["terminated", "truncated", "interrupted"] | None = None
    total_reward: float | None = msgspec.field(name="return", default=None)
    labels: tuple[str, ...] | None = None
    rules: dict[str, _Rule] = {}
    states: tuple[_Name, ...] | None = None
    actions: tuple[_Name, ...] | None = None
    simulation: Origin | None = None
    # A user may have had keys of their own by these names, so they can have any shape.
    signals: Any = None
    shapes: Any = None
    define: Any = None
    absent: Any = None
    agent: Any = None
    agent_files: Any = None
    conditions: Any = None
    searched: Any = None
    looks: Any = None
    undecided: Any = None
    doubted: Any = None
    sub_env: Any = None
    cut_by_horizon: Any = None
    dt: Any = None
    seeding: Any = None
    replay: msgspec.Raw = _ABSENT  # Only a replay looks into it.


_decode = msgspec.json.Decoder(_Episode).decode


class _Steps(dict[tuple[str, ...], Labels]):
    """The label sets of a block, each checked once against one vocabulary."""

    def __init__(self, declared: tuple[str, ...] | None) -> None:
        self.vocabulary = None if declared is None else checked_set(frozenset(declared))

    def __missing__(self, raw: tuple[str, ...]) -> Labels:
        labels = self[raw] = checked_set(frozenset(raw))
        if self.vocabulary is not None and not labels <= self.vocabulary:
            raise RsaError("undeclared label")
        return labels


def _signals(found: dict[str, Any], length: int) -> dict[str, Values]:
    """Those that have a number, null, "inf" or "-inf" for each step."""
    signals = {}
    for name, values in found.items():
        if isinstance(values, list) and len(values) == length:
            with suppress(msgspec.ValidationError, RsaError, OverflowError):
                numbers = msgspec.convert([values], _Signal).numbers
                signals[checked_label(name)] = np.array(numbers, float)
    return signals


def _shapes(found: Any) -> dict[str, tuple[int, ...]]:
    """Those that are a few whole numbers from 1 up, and not absurdly large."""
    return {
        name: tuple(shape)
        for name, shape in (found.items() if isinstance(found, dict) else ())
        if isinstance(shape, list)
        and len(shape) <= 32
        and all(type(size) is int and size > 0 for size in shape)
        and prod(shape) <= limits.VECTOR_NUMBERS
    }


def _conditions(found: dict[str, Any]) -> dict[str, Condition]:
    """Those that are a finite number, a bool or text. An older log may hold a secret."""
    return {
        name: redacted_condition(name, value)
        for name, value in found.items()
        if name and (type(value) is str or (isinstance(value, int | float) and abs(value) < _HUGE))
    }


def _doubts(found: dict[str, Any]) -> Doubts:
    """Those that are a list of names."""
    return tuple(
        (sign, tuple(names))
        for sign, names in found.items()
        if isinstance(names, list) and all(isinstance(name, str) for name in names)
    )


def _rule_set(rules: dict[str, _Rule]) -> RuleSet | None:
    texts = {name: rule.text for name, rule in rules.items() if isinstance(rule.text, str)}
    return rule_set({name: rule.spelling for name, rule in rules.items()}, texts) if rules else None


@lru_cache(maxsize=32)
def _definitions(texts: tuple[tuple[str, str], ...]) -> Definitions:
    try:
        return as_definitions(dict(texts))
    except RsaError:
        return NO_DEFINITIONS


def _refuse_surrogates(document: Any) -> None:
    """JSON can spell half of a surrogate pair, which is no character and cannot be printed."""
    try:
        json.dumps(document, ensure_ascii=False).encode()
    except UnicodeEncodeError as error:
        raise ValueError(f"the text {error.object[error.start]!a} is not valid Unicode") from None


class LogPiece:
    """Some lines of a log. They are parsed when iterated, which a worker can do."""

    def __init__(self, path: str, block: Block, prefix: str) -> None:
        self._path = path
        self._block = block
        self._prefix = prefix
        self._steps: dict[tuple[str, ...] | None, _Steps] = {}
        self._rules: dict[tuple[Any, ...], RuleSet | None] = {}

    def __iter__(self) -> Iterator[Trace | RsaWarning]:
        for number, line in enumerate(self._block.data.split(b"\n"), self._block.line):
            try:
                yield self._trace(_decode(line), number)
            except _UNREADABLE:
                yield from self._read_leniently(line, number)

    @cached_property
    def _unended_line(self) -> int:
        """The number of what follows the last line end, which is nothing in a finished log."""
        return self._block.line + self._block.data.count(b"\n")

    def has_episode(self) -> bool:
        return any(line.strip() and not is_torn(line) for line in self._block.data.split(b"\n"))

    def _read_leniently(self, line: bytes, number: int) -> Iterator[Trace | RsaWarning]:
        place = f"{shown(self._path)}, line {number}"
        if not line.strip():
            return
        if is_torn(line):
            if number == self._unended_line:
                yield UnendedWarning(f"{place}: skipped an episode that is cut off so far")
            else:
                yield CutOffWarning(
                    f"{place}: an episode was cut off while it was written, and counts as unsure; "
                    "delete the line to leave it out"
                )
            return
        with naming(shown(self._path)):
            text = decoded(line, number)
        with naming(place):
            try:
                # More lenient, for a log that went through another tool: NaN, or 3.0 for 3.
                document = json.loads(text)
                check_format(document.get("format") if isinstance(document, dict) else None)
                _refuse_surrogates(document)
                document["replay"] = msgspec.Raw(msgspec.json.encode(document.get("replay", {})))
                episode = msgspec.convert(document, _Episode, strict=False)
            except RsaError:
                raise
            except _UNREADABLE as error:
                column = error.colno if isinstance(error, json.JSONDecodeError) else None
                cause = f"it is not valid JSON at column {column}" if column else error
                raise RsaError(f"{cause}; repair or delete the line") from None
            Trace(episode.trace, labels=episode.labels)  # Says which step is wrong, and how.
            yield self._trace(episode, number)

    def _trace(self, episode: _Episode, number: int) -> Trace:
        if episode.format != FORMAT or not episode.trace:
            raise RsaError("not an episode")
        steps = self._steps.get(episode.labels)
        if steps is None:
            steps = self._steps[episode.labels] = _Steps(episode.labels)
        try:
            rules = self._rules[*episode.rules, *episode.rules.values()]
        except (KeyError, TypeError):  # Not met before, or a key has some other shape.
            rules = _rule_set(episode.rules)
            with suppress(TypeError):
                self._rules[*episode.rules, *episode.rules.values()] = rules
        name = f"line-{number}" if episode.episode is None else episode.episode
        name = self._prefix + (f"{episode.writer}/{name}" if episode.writer else str(name))
        is_joint = isinstance(episode.agent_id, str)
        trace = trusted_trace(
            tuple(map(steps.__getitem__, episode.trace)),
            name=f"{name}/{episode.agent_id}" if is_joint else name,
            labels=steps.vocabulary,
            ended=episode.ended,
            total_reward=episode.total_reward,
        )
        held = data_of(trace)
        held.rules = rules
        held.shapes = {}
        held.writer = str(episode.writer)
        held.number = episode.episode
        if type(episode.sub_env) is int:
            held.sub_env = episode.sub_env
        if type(episode.cut_by_horizon) is int:
            held.horizon = episode.cut_by_horizon
        if type(episode.looks) is int and 0 < episode.looks <= _MOST_LOOKS:
            held.looks = episode.looks
        if type(episode.dt) in (float, int) and 0 < episode.dt <= limits.WINDOW_SECONDS:
            held.dt = float(episode.dt)
        else:
            held.why_no_clock = (
                "its log does not say how long a step lasts; give the seconds with --dt"
            )
        if is_joint:
            held.joint_episode = name
        if isinstance(episode.signals, dict):
            held.signals = _signals(episode.signals, len(episode.trace))
            held.shapes = _shapes(episode.shapes)
        if isinstance(episode.absent, list) and episode.labels is None:
            held.given = dict.fromkeys(name for name in episode.absent if isinstance(name, str))
        if isinstance(episode.define, dict):
            defined = tuple(item for item in episode.define.items() if isinstance(item[1], str))
            held.definitions = _definitions(defined)
        if episode.replay:
            held.replay = bytes(episode.replay)
        match episode.seeding:
            case [int(seed), int(part), int(earlier_steps)]:
                held.seeding = Seeding(seed, part, earlier_steps)
        if isinstance(episode.conditions, dict):
            held.conditions = _conditions(episode.conditions)
        if isinstance(episode.agent, str):
            held.agent = episode.agent
            if isinstance(episode.agent_files, str):
                held.agent_files = episode.agent_files
        if isinstance(episode.undecided, list):
            held.causes = tuple(Cause(text) for text in episode.undecided if isinstance(text, str))
        if isinstance(episode.doubted, dict):
            held.doubt(_doubts(episode.doubted))
        if episode.searched is True:
            held.is_searched = True
        if episode.states is not None:
            trace.states = episode.states
            trace.actions = episode.actions
            held.origin = episode.simulation
        return trace
