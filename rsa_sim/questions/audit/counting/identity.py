"""What tells one episode from another: its agent, its env, its seed and its steps."""

from __future__ import annotations

from functools import lru_cache
from hashlib import blake2b
from typing import Any, NamedTuple

import msgspec

from rsa_sim.engine.steps import Labels
from rsa_sim.engine.trace import Trace, data_of
from rsa_sim.engine.trace_data import TraceData, is_number


class Identity(NamedTuple):
    """The keys are 64-bit digests, which all processes agree on. A key that is unknown is 0."""

    agent: str | None = None
    is_searched: bool = False
    joint: int = 0  # The key that the agents of one PettingZoo episode share.
    steps_key: int = 0  # Of the agent, the seed or generator state, the conditions and the steps.
    episode_key: int = 0  # Of those and the episode's number.
    env: tuple[str, int] | None = None  # The writer and the sub-env, if the source names them.
    number: int = 0  # Among the episodes of that writer.
    file: str | None = None


_UNKNOWN = Identity()


class _Played(msgspec.Struct, gc=False):
    """The part of a logged `replay` that says how an episode began and what happened in it."""

    seed: int | None = None
    generator: Any = None
    checks: str = ""


_decode_played = msgspec.json.Decoder(_Played).decode


def identity_of(trace: Trace) -> Identity:
    data = data_of(trace)
    if data.number is None and not (data.replay or data.joint_episode):
        if data.agent is None and data.file is None and not data.is_searched:
            return _UNKNOWN
        return Identity(data.agent, data.is_searched, file=data.file)
    joint = 0
    if data.joint_episode:
        name = data.joint_episode if data.number is None else data.number
        joint = _key(repr((data.writer or data.file, name)).encode())
    steps_key = _steps_key(trace)
    episode_key = 0
    if steps_key and data.number is not None:
        episode_key = _key(b"%d/%d" % (steps_key, data.number))
    env = (data.writer, data.sub_env) if data.writer and data.number is not None else None
    number = data.number or 0
    return Identity(
        data.agent, data.is_searched, joint, steps_key, episode_key, env, number, data.file
    )


def _steps_key(trace: Trace) -> int:
    """It is 0 with no seed and no generator state, as equal steps may then be a coincidence."""
    data = data_of(trace)
    played = _played(data)
    if played.seed is None and played.generator is None:
        return 0
    # Other tools reorder a log's keys, and write 5.0 as 5.
    conditions = sorted(
        (name, float(value) if is_number(value) else value)
        for name, value in data.conditions.items()
    )
    generator = played.generator and msgspec.json.encode(played.generator, order="sorted")
    start = repr((data.agent, played.seed, generator, conditions, trace.ended)).encode()
    if played.checks:  # They cover each observation, reward and action, whatever the rules read.
        return _key(start + played.checks.encode())
    numbers = [data.signals[name].tobytes() for name in sorted(data.signals)]
    return _key(b"".join([start, *map(_step_bytes, data), *numbers]))


def _played(data: TraceData) -> _Played:
    try:
        played = _decode_played(data.replay) if data.replay else _Played()
    except (msgspec.DecodeError, ValueError, RecursionError):
        played = _Played()
    if played.seed is None and played.generator is None:
        played.seed = data.seed
    return played


@lru_cache(maxsize=8192)
def _step_bytes(labels: Labels) -> bytes:
    return repr(sorted(labels)).encode()


def _key(text: bytes) -> int:
    return int.from_bytes(blake2b(text, digest_size=8).digest())
