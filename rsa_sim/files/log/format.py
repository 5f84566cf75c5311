"""Encodes an episode as one line of the log, and recognises such lines."""

import json
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np

from rsa_sim.engine.assessment import Assessment, brief_record
from rsa_sim.engine.judge.findings import findings_of
from rsa_sim.engine.node import RuleResult
from rsa_sim.engine.status import Outcome, Timesets, timesets
from rsa_sim.engine.trace import Trace, data_of
from rsa_sim.errors import RsaError, brief
from rsa_sim.logic.formula import NO_WINDOW, Op

FAMILY = "rsa-sim-log/"
FORMAT = FAMILY + "1"
_OPENING = b'{"format":"' + FORMAT.encode()
_NO_REPLAY = b'{"unavailable"'  # Any other `replay` has the seed or the generator's state.


def rule_records(result: Assessment) -> dict[str, dict[str, Any]]:
    """The `rules` of a log line, and of a trace in `audit --json`."""
    records = {}
    for rule, verdict in zip(result.rules, findings_of(result).judgements, strict=True):
        margin = findings_of(result).margins.get(rule.name)
        records[rule.name] = {
            "formula": str(rule.formula),
            **brief_record(verdict, result.trace.start),
            **({} if margin is None else {"margin": json_number(margin)}),
            "timesets": timesets_record(_root_timesets(rule, result.trace.steps)),
        }
    return records


def _root_timesets(rule: RuleResult, steps: range) -> Timesets:
    """For most rules these follow from the verdict, and the trace need not be evaluated."""
    if rule.outcome is Outcome.UNSURE:  # Its root is true.
        return rule.timesets()
    if rule.holds and (rule.formula.op, rule.formula.window) != (Op.ALWAYS, NO_WINDOW):
        return rule.timesets()
    return timesets(rule.holds, steps.start, steps[-1], steps.stop)


def json_number(value: float | None) -> float | str | None:
    """JSON has no infinity, so that is "inf" or "-inf"."""
    return str(value) if value in (float("inf"), float("-inf")) else value


def timesets_record(timesets: Timesets) -> dict[str, dict[str, int]]:
    return {
        status: {"first": steps[0], "last": steps[-1]}
        for status, steps in zip(timesets._fields, timesets, strict=True)
        if steps
    }


_sorted = lru_cache(maxsize=8192)(sorted)


def episode_line(result: Assessment, writer: str, episode: int, agent: Any = None) -> bytes:
    trace = result.trace
    definitions = findings_of(result).rules.definitions
    held = data_of(trace)
    record: dict[str, Any] = {
        "format": FORMAT,
        "writer": writer,
        "episode": episode,
        **({} if agent is None else {"agent_id": str(agent)}),
        **({"sub_env": held.sub_env} if held.sub_env else {}),
        **({} if held.agent is None else {"agent": held.agent}),
        **({"agent_files": held.agent_files} if held.agent_files else {}),
        **({"conditions": held.conditions} if held.conditions else {}),
        **({"searched": True} if held.is_searched else {}),
        **({"looks": held.looks} if held.looks else {}),
        **({"undecided": list(map(str, held.causes))} if held.causes else {}),
        **({"doubted": dict(held.doubted)} if held.doubted else {}),
        **({"dt": held.dt} if held.dt else {}),
        "ended": trace.ended,
        **({"cut_by_horizon": held.horizon} if held.horizon else {}),
        "return": trace.total_reward,
        **({} if trace.labels is None else {"labels": _sorted(trace.labels)}),
        **({"absent": absent} if (absent := _absent_labels(trace)) else {}),
        "trace": list(map(_sorted, trace)),
        **({"signals": _signals(trace)} if held.signals else {}),
        **({"shapes": shapes} if (shapes := held.shapes) else {}),
        **({"define": definitions.texts} if definitions else {}),
        "rules": _logged_rules(result),
    }
    if origin := held.origin:
        record |= {"states": trace.states, "actions": trace.actions, "simulation": origin}
    if replay := held.replay:
        record["replay"] = msgspec.Raw(replay)
    if held.seeding and (not replay or replay.startswith(_NO_REPLAY)):
        record["seeding"] = held.seeding
    return msgspec.json.encode(record) + b"\n"


def _absent_labels(trace: Trace) -> list[str]:
    """The names that are known to be labels, where neither a vocabulary nor a step shows it."""
    held = data_of(trace)
    return sorted(held.given.keys() - held.seen()) if held.given and trace.labels is None else []


def _logged_rules(result: Assessment) -> dict[str, dict[str, Any]]:
    records = rule_records(result)
    rules = findings_of(result).rules
    for name, text in rules.texts.items():
        records[name]["text"] = text
    for rule in rules:
        if rule.stored_text != records[rule.name]["formula"]:
            records[rule.name]["written"] = rule.stored_text
    return records


def _signals(trace: Trace) -> dict[str, list[Any]]:
    """JSON has no infinity, so that is text. The encoder writes NaN as null."""
    return {
        name: list(map(json_number, values.tolist())) if np.isinf(values).any() else values.tolist()
        for name, values in trace.signals.items()
    }


def is_torn(line: bytes) -> bool:
    """Whether a writer stopped in the middle of this line."""
    line = line.strip(b"\0 \t")  # After a power cut, a file can end in zeros.
    compact = line.replace(b" ", b"")
    # Joining logs can put a whole episode on the end of a torn one, and that must not be skipped.
    if not compact.startswith(_OPENING[: len(compact)]) or _OPENING in compact[1:]:
        return False
    # The decoder reports half a surrogate pair near the end of a whole line as a cut.
    line = line.replace(b"\\ud", b"\\u0").replace(b"\\uD", b"\\u0")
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
    if b'"format"' not in line:  # A whole trace on one line would be costly to parse.
        return None
    try:
        return json.loads(line.decode(errors="replace")).get("format")
    except (ValueError, AttributeError, RecursionError):
        return None
