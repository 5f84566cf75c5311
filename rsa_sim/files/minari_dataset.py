"""Reads a Minari dataset that is on this machine, episode by episode."""

import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rsa_sim import limits
from rsa_sim.engine.signals import Values
from rsa_sim.engine.trace import Trace, data_of, trusted_trace
from rsa_sim.errors import RsaError, brief, counted, missing_extra, suggestion
from rsa_sim.files.pieces import Piece
from rsa_sim.files.text import naming

PREFIX = "minari:"
_METADATA = "metadata.json"
_PIECE_EPISODES = 100
_NO_CLOCK = "a Minari dataset has no clock; give the seconds that a step lasts, with --dt"


def folder_of_id(source: str) -> str:
    """The folder of `minari:ID`, where Minari keeps it."""
    root = Path(os.environ.get("MINARI_DATASETS_PATH") or Path.home() / ".minari" / "datasets")
    name = source.removeprefix(PREFIX)
    if data_folder(str(root / name)):
        return str(root / name)
    known = [path.parents[1].relative_to(root).as_posix() for path in root.rglob(_METADATA)]
    hint = f"{suggestion(name, known)}; " if known else ""
    raise RsaError(
        f"there is no Minari dataset {brief(name)} in {root}; {hint}nothing is downloaded here, "
        "so fetch one first with `minari download`"
    )


def data_folder(folder: str) -> str | None:
    """The folder with the episodes, if this is a dataset's folder or is that one itself."""
    places = (os.path.join(folder, "data"), folder)
    return next((place for place in places if "total_episodes" in _metadata(place)), None)


def _metadata(folder: str) -> dict[str, Any]:
    try:
        metadata = json.loads(Path(folder, _METADATA).read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return metadata if isinstance(metadata, dict) and "data_format" in metadata else {}


def dataset_pieces(folder: str, title: str, prefix: str) -> Iterator[Piece]:
    """Of a `data_folder`. `title` names it in messages, and `prefix` starts each trace's name."""
    metadata = _metadata(folder)
    total = metadata["total_episodes"]
    # Without its spaces, Minari would import and run whatever env the file names.
    if not {"observation_space", "action_space"} <= metadata.keys() or type(total) is not int:
        raise RsaError(
            f"{title}: its {_METADATA} lacks its spaces or its number of episodes; save the "
            "dataset again with a current Minari"
        )
    if total > limits.DATASET_EPISODES:
        raise RsaError(
            f"{title}: it has {total:,} episodes, and the limit is {limits.DATASET_EPISODES:,}"
        )
    for first in range(0, total, _PIECE_EPISODES):
        yield _Episodes(folder, title, prefix, range(first, min(first + _PIECE_EPISODES, total)))


@dataclass
class _Episodes:
    """Some episodes of a dataset. They are read when iterated, which a worker can do."""

    folder: str
    title: str
    prefix: str
    numbers: range

    def __iter__(self) -> Iterator[Trace]:
        with naming(self.title):
            for episode in self._stored():
                with naming(f"episode {episode['id']}"):
                    trace = _trace(episode)
                trace.name = f"{self.prefix}{episode['id']}"
                yield trace

    def _stored(self) -> Iterator[dict[str, Any]]:
        try:
            from minari.dataset.minari_storage import MinariStorage

            yield from MinariStorage.read(self.folder).get_episodes(self.numbers)
        except ModuleNotFoundError as error:
            raise RsaError(str(missing_extra(error, "minari"))) from None
        except Exception as error:  # Each storage format has errors of its own.
            raise RsaError(f"Minari cannot read it: {type(error).__name__}: {error}") from None


def _trace(episode: dict[str, Any]) -> Trace:
    """Step 0 is the reset, with no action and a reward of 0, as a wrapper records it."""
    rewards = np.asarray(episode["rewards"], float)
    length = len(rewards) + 1
    terminated = np.ravel(episode["terminations"])
    is_last = np.logical_or(terminated, np.ravel(episode["truncations"]))
    if is_last[:-1].any():
        raise RsaError(f"it ends at step {is_last.argmax() + 1}, and yet goes on")
    ended = "terminated" if terminated.any() else "truncated" if is_last.any() else "interrupted"
    trace = trusted_trace((frozenset(),) * length, labels=frozenset(), ended=ended)
    trace.total_reward = float(rewards.sum()) if rewards.size == len(rewards) else None
    signals = {"reward": np.insert(rewards, 0, 0, axis=0)}
    faults = {}
    fields = {"obs": "observations", "action": "actions", "info": "infos"}
    for field, key in fields.items():
        for name, values in _arrays(field, episode.get(key)):
            try:
                signals[name] = _signal(name, values, length)
            except RsaError as error:
                faults[name] = error  # It matters only if a rule reads it.
    data = data_of(trace)
    data.signals = signals
    data.notes = faults
    data.number_notes = faults
    data.why_no_clock = _NO_CLOCK
    return trace


def _arrays(name: str, stored: Any) -> Iterator[tuple[str, Any]]:
    """Each array within dicts and tuples, with its path."""
    if isinstance(stored, Mapping):
        for key, part in stored.items():
            yield from _arrays(f"{name}.{key}", part)
    elif isinstance(stored, tuple):
        for index, part in enumerate(stored):
            yield from _arrays(f"{name}[{index}]", part)
    elif stored is not None:
        yield name, stored


def _signal(name: str, stored: Any, length: int) -> Values:
    if not isinstance(stored, np.ndarray) or stored.dtype.kind not in "biuf" or not stored.ndim:
        raise RsaError(f"{brief(name)} in the dataset is not a number at each step")
    if stored[:1].size > limits.VECTOR_ELEMENTS or stored.size > limits.VECTOR_NUMBERS:
        raise RsaError(
            f"{brief(name)} in the dataset has the shape {stored.shape}, and the limits are "
            f"{limits.VECTOR_ELEMENTS:,} numbers a step and {limits.VECTOR_NUMBERS:,} an episode"
        )
    values = stored.astype(float, copy=False)
    if len(values) == length - 1 and not name.startswith("obs"):  # The reset has none.
        values = np.insert(values, 0, np.nan, axis=0)
    if len(values) != length:
        raise RsaError(
            f"{brief(name)} in the dataset has {counted(len(stored), 'value')} for an episode of "
            f"{counted(length - 1, 'action')}, so their steps are not known"
        )
    return values
