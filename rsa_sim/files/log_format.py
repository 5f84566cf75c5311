"""An episode as one line of the log, there and back."""

import json
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, Literal

import msgspec

from rsa_sim.engine.assessment import Assessment, brief_record
from rsa_sim.engine.rules import RuleSet, described
from rsa_sim.engine.steps import Labels, checked_set
from rsa_sim.engine.trace import Origin, Trace, trusted_trace
from rsa_sim.errors import RsaError, RsaWarning, brief
from rsa_sim.files.text import Block, decoded, guess_caution, naming, shown

FAMILY = "rsa-sim-log/"
FORMAT = FAMILY + "1"
_OPENING = b'{"format":"' + FORMAT.encode()
_MOST_REMEMBERED = 8192


def rule_records(result: Assessment) -> dict[str, dict[str, Any]]:
    """The `rules` of a log line, and of a trace in `audit --json`."""
    return {
        rule.name: {
            "formula": str(rule.formula),
            **brief_record(verdict, result.trace.start),
            "timesets": timesets_record(rule.timesets()),
        }
        for rule, verdict in zip(result.rules, result._verdicts, strict=True)
    }


def timesets_record(timesets: Any) -> dict[str, dict[str, int]]:
    return {
        status: {"first": steps[0], "last": steps[-1]}
        for status, steps in zip(timesets._fields, timesets, strict=True)
        if steps
    }


_sorted = lru_cache(maxsize=_MOST_REMEMBERED)(sorted)


def episode_line(result: Assessment, writer: str, episode: int) -> bytes:
    trace = result.trace
    record: dict[str, Any] = {
        "format": FORMAT,
        "writer": writer,
        "episode": episode,
        "ended": trace.ended,
        "return": trace.total_reward,
        **({} if trace.labels is None else {"labels": _sorted(trace.labels)}),
        "trace": list(map(_sorted, trace)),
        "rules": rule_records(result),
    }
    if trace._origin:
        record |= {
            "states": trace.states,
            "actions": trace.actions,
            "simulation": trace._origin._asdict(),
        }
    return msgspec.json.encode(record) + b"\n"


def is_torn(line: bytes) -> bool:
    """Whether a writer stopped in the middle of this line."""
    line = line.strip(b"\0 \t")  # After a power cut, a file can end in zeros.
    compact = line.replace(b" ", b"")
    # Joining logs can put a whole episode on the end of a torn one, and that must not be skipped.
    if not compact.startswith(_OPENING[: len(compact)]) or _OPENING in compact[1:]:
        return False
    # A number that is cut after its sign or point is reported as malformed, not as cut.
    for ending in (b"", b"0"):
        try:
            msgspec.json.decode(line + ending, type=msgspec.Raw)
        except msgspec.DecodeError as error:
            if "truncated" in str(error):
                return True
        except RecursionError:
            break
    return False


def starts_log(data: bytes) -> bool:
    """Whether the first whole line of a file is an episode, or else its lines are torn ones."""
    torn = False
    for line in data.lstrip().split(b"\n", 100)[:100]:
        if line.strip() and not is_torn(line):
            return line.startswith(_OPENING) or str(_format_of(line)).startswith(FAMILY)
        torn = torn or len(line) > 1
    return torn


def check_format(found: object) -> None:
    if found == FORMAT:
        return
    version = str(found).removeprefix(FAMILY)
    if str(found).startswith(FAMILY) and version.isdecimal() and version.strip("0"):
        raise RsaError(
            f"the format {brief(found)} is newer than {FORMAT}, which this version reads; "
            "upgrade rsa-sim"
        )
    raise RsaError(f"this is not an episode: its format is {brief(found)}, not {FORMAT!r}")


def _format_of(line: bytes) -> object:
    try:
        return (
            json.loads(line.decode(errors="replace")).get("format") if b'"format"' in line else None
        )
    except (ValueError, AttributeError, RecursionError):
        return None


class _Rule(msgspec.Struct, frozen=True, gc=False):
    formula: str


class _Simulation(msgspec.Struct, frozen=True, gc=False):
    scenario: str
    model: str
    agent: str
    seed: int
    horizon: int
    training: int


_Name = str | int | tuple[int, ...]


class _Episode(msgspec.Struct, gc=False):
    """Stored outcomes are not read: an audit always computes its own."""

    format: str
    trace: list[tuple[str, ...]]
    writer: str | int = ""
    episode: int | None = None
    ended: Literal["terminated", "truncated", "interrupted"] | None = None
    total_reward: float | None = msgspec.field(name="return", default=None)
    labels: tuple[str, ...] | None = None
    rules: dict[str, _Rule] = {}
    states: tuple[_Name, ...] | None = None
    actions: tuple[_Name, ...] | None = None
    simulation: _Simulation | None = None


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


class LogPiece:
    """Some lines of a log. They are parsed when iterated, which a worker can do."""

    def __init__(self, path: str, block: Block, prefix: str) -> None:
        self._path, self._block, self._prefix = path, block, prefix
        self._steps: dict[tuple[str, ...] | None, _Steps] = {}
        self._rules: dict[tuple[Any, ...], RuleSet] = {}

    def __iter__(self) -> Iterator[Trace | RsaWarning]:
        for number, line in enumerate(self._block.data.split(b"\n"), self._block.line):
            try:
                yield self._trace(_decode(line), number)
            except (ValueError, RecursionError):
                yield from self._second_try(line, number)

    def has_episode(self) -> bool:
        return any(line.strip() and not is_torn(line) for line in self._block.data.split(b"\n"))

    def _second_try(self, line: bytes, number: int) -> Iterator[Trace | RsaWarning]:
        place = f"{shown(self._path)}, line {number}"
        if not line.strip():
            return
        if is_torn(line):
            yield RsaWarning(f"{place}: skipped an episode that was cut off while it was written")
            return
        with naming(shown(self._path)):
            text, guessed = decoded(line, number)
        if guessed:
            yield RsaWarning(guess_caution(self._path))
        with naming(place):
            try:
                # More lenient, for a log that went through another tool: NaN, or 3.0 for 3.
                document = json.loads(text)
                check_format(document.get("format") if isinstance(document, dict) else None)
                episode = msgspec.convert(document, _Episode, strict=False)
            except RsaError:
                raise
            except (ValueError, RecursionError) as error:
                cause = (
                    f"it is not valid JSON at column {error.colno}"
                    if isinstance(error, json.JSONDecodeError)
                    else error
                )
                raise RsaError(f"{cause}; repair or delete the line") from None
            Trace(episode.trace, labels=episode.labels)  # Says which step is wrong, and how.
            yield self._trace(episode, number)

    def _trace(self, episode: _Episode, number: int) -> Trace:
        if episode.format != FORMAT or not episode.trace:
            raise RsaError("not an episode")
        steps = self._steps.get(episode.labels)
        if steps is None:
            steps = self._steps[episode.labels] = _Steps(episode.labels)
        named = (*episode.rules, *episode.rules.values())
        rules = self._rules.get(named)
        if rules is None and named:
            rules = self._rules[named] = described(
                {n: r.formula for n, r in episode.rules.items()}, {}
            )
        name = f"line-{number}" if episode.episode is None else episode.episode
        trace = trusted_trace(
            tuple(map(steps.__getitem__, episode.trace)),
            name=f"{self._prefix}{episode.writer}/{name}"
            if episode.writer
            else f"{self._prefix}{name}",
            labels=steps.vocabulary,
            ended=episode.ended,
            total_reward=episode.total_reward,
            _rules=rules,
        )
        if episode.states is not None:
            trace.states, trace.actions = episode.states, episode.actions
            if episode.simulation:
                trace._origin = Origin(*msgspec.structs.astuple(episode.simulation))
        return trace
