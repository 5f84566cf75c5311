"""What tells one episode from another: its agent, its env, its seed and its steps."""

from functools import lru_cache
from hashlib import blake2b
from typing import Any

import msgspec

from rsa_sim.engine.steps import Labels
from rsa_sim.engine.trace import Trace
from rsa_sim.engine.trace_data import TraceData, is_number
from rsa_sim.questions.audit.rows import EpisodeRow


class _Played(msgspec.Struct, gc=False):
    """The part of a logged `replay` that says how an episode began and what happened in it."""

    seed: int | None = None
    generator: Any = None
    checks: str = ""


_EMPTY_DIGEST = blake2b(digest_size=8)
_decode_played = msgspec.json.Decoder(_Played).decode
_encode_sorted = msgspec.json.Encoder(order="deterministic").encode


def episode_row(trace: Trace, data: TraceData) -> EpisodeRow:
    """The row of a trace with this `data`, without the fields that only extras need."""
    episode = EpisodeRow(
        data.length,
        trace.ended,
        trace.total_reward,
        data.agent,
        data.is_searched,
        data.file,
        data.conditions,
        data.horizon,
        data.agent_files,
    )
    if data.number is None and not (data.replay or data.seeding or data.joint_episode):
        return episode
    episode.number = data.number
    episode.steps_key = _steps_key(data, trace.ended)
    if data.writer and data.number is not None:
        episode.env = data.writer, data.sub_env
    if data.joint_episode:
        name = data.joint_episode if data.number is None else data.number
        episode.joint_key = _key(repr((data.writer or data.file, name)).encode())
    return episode


def _steps_key(data: TraceData, ended: str | None) -> int:
    """It is 0 with no seed and no generator state, as equal steps may then be a coincidence."""
    try:
        played = _decode_played(data.replay) if data.replay else _Played()
    except (msgspec.DecodeError, ValueError, RecursionError):
        played = _Played()
    if played.seed is None and played.generator is None:
        played.generator = data.seeding or data.seed
        if played.generator is None:
            return 0
    # Other tools reorder a log's keys, and write 5.0 as 5.
    text = _encode_sorted(played) + f"{data.agent!r}{data.agent_files} {ended} ".encode()
    if data.conditions:
        conditions = sorted(data.conditions.items())
        text += repr([(name, float(x) if is_number(x) else x) for name, x in conditions]).encode()
    if played.checks:  # They cover each observation, reward and action, whatever the rules read.
        return _key(text)
    numbers = [data.signals[name].tobytes() for name in sorted(data.signals)]
    return _key(b"".join([text, *map(_step_bytes, data), *numbers]))


@lru_cache(maxsize=8192)
def _step_bytes(labels: Labels) -> bytes:
    return repr(sorted(labels)).encode()


def _key(text: bytes) -> int:
    """A 64-bit digest. Unlike Python's `hash`, it is the same in every process."""
    digest = _EMPTY_DIGEST.copy()  # Quicker than making one.
    digest.update(text)
    return int.from_bytes(digest.digest())
