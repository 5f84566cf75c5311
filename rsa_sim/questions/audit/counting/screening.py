"""Decides what a worker cannot, as it takes all traces in their order.

That is which episodes are copies of earlier ones, and which are the last of their env.
"""

from __future__ import annotations

import pickle
from collections.abc import Hashable, Iterable, Iterator
from itertools import count
from tempfile import SpooledTemporaryFile
from typing import IO

import numpy as np

from rsa_sim.questions.audit.batch import Batch
from rsa_sim.questions.audit.codes import COPY, COUNTS, SEARCHED, SEARCHED_FAILURE
from rsa_sim.questions.audit.counting.keys import Keys, KeySet

_BYTES_IN_MEMORY = 1 << 20
_SPREAD = np.uint64(0x9E3779B97F4A7C15)  # It is odd, so different numbers get different multiples.

_Place = tuple[Hashable, int]  # An env, and the number of one of its episodes.
_Waiting = tuple[Batch, dict[int, _Place]]


def screened(batches: Iterable[Batch], *, within_files: bool) -> Iterator[Batch]:
    """The batches without copies, and with their final codes.

    Args:
        batches: In the order of the source.
        within_files: Look for copies within each file only, as each file gets its own verdict.
    """
    return _with_last_episodes_excused(map(_Copies(within_files).removed_from, batches))


class _Copies:
    """Remembers a key for each rule on each episode that has a seed or a generator state.

    An episode may be logged again under other rules, or under labels that give another outcome.
    Such a result is no copy, and still counts.
    """

    def __init__(self, within_files: bool) -> None:
        self._within_files = within_files
        self._results = KeySet()
        self._steps = KeySet()
        self._numbers: dict[Hashable, int] = {}

    def removed_from(self, batch: Batch) -> Batch:
        """Also marks the episodes that repeat the seed and steps of one with another number."""
        identities = batch.identities
        if not any(identity.steps_key for identity in identities):
            return batch
        steps_keys = np.array([identity.steps_key for identity in identities], np.uint64)
        episode_keys = np.array([identity.episode_key for identity in identities], np.uint64)
        files = self._keys(identity.file if self._within_files else None for identity in identities)
        is_copy = np.zeros(len(identities), bool)
        for share in batch.shares:
            positions = np.array(share.positions)
            codes = share.code_table()
            rules = [(rule.name, rule.identity) for rule in share.rules]
            known = np.flatnonzero(episode_keys[positions])
            episodes = (episode_keys + files)[positions[known], None]
            keys = episodes * _SPREAD + self._keys(rules) * np.uint64(len(COUNTS)) + codes[known]
            was_there = self._results.add(keys.ravel()).reshape(keys.shape)
            codes[known] = np.where(was_there, COPY, codes[known])
            if share.results is not None:
                share.results["code"] = codes
            is_copy[positions[known]] = was_there.all(axis=1)

            is_sampled = (codes != SEARCHED) & (codes != SEARCHED_FAILURE)
            is_sampled = is_sampled.all(axis=1) & ~is_copy[positions]
            others = positions[is_sampled & (steps_keys[positions] != 0)]
            keys = (steps_keys + files)[others] * _SPREAD + self._keys([tuple(rules)])
            batch.mark_repeats(others[self._steps.add(keys)].tolist())
        if is_copy.any():
            batch.remove(is_copy)
        return batch

    def _keys(self, things: Iterable[Hashable]) -> Keys:
        numbers = self._numbers
        return np.array([numbers.setdefault(thing, len(numbers)) for thing in things], np.uint64)


def _with_last_episodes_excused(batches: Iterable[Batch]) -> Iterator[Batch]:
    """Closing an env interrupts its last episode, so that one does not count as unsure.

    Batches wait for as long as one of their interrupted episodes may be such a last one.
    """
    envs = _Envs()
    in_doubt: set[_Place] = set()
    with SpooledTemporaryFile(_BYTES_IN_MEMORY) as file:
        waiting = _Queue(file)
        for batch in batches:
            places = envs.follow(batch)
            in_doubt = set(filter(envs.is_latest, in_doubt))
            if not in_doubt:
                yield from (earlier for earlier, _ in waiting.emptied())
            in_doubt.update(filter(envs.is_latest, places.values()))
            if in_doubt:
                waiting.add((batch, places))
            else:
                yield batch
        for batch, places in waiting.emptied():
            batch.excuse([position for position, place in places.items() if place in in_doubt])
            yield batch


class _Envs:
    """The latest episode of each env. Where no writer is named, each file is taken for one env."""

    def __init__(self) -> None:
        self._latest: dict[Hashable, int] = {}
        self._traces = 0

    def follow(self, batch: Batch) -> dict[int, _Place]:
        """By position, the places of the traces whose result depends on their being last."""
        latest = self._latest
        start = self._traces
        self._traces += len(batch.identities)

        def place(position: int) -> _Place:
            identity = batch.identities[position]
            if identity.env:
                return identity.env, identity.number
            return identity.file, start + position

        # Most sources have long stretches of one identity, of which only the last trace matters.
        for position in dict(zip(batch.identities, count())).values():
            env, number = place(position)
            latest[env] = max(number, latest.get(env, number))
        return {position: place(position) for position in batch.excusable}

    def is_latest(self, place: _Place) -> bool:
        env, number = place
        return self._latest[env] == number


class _Queue:
    """Holds the latest batch in memory, and the earlier ones in a file."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._stored = 0
        self._latest: _Waiting | None = None

    def add(self, waiting: _Waiting) -> None:
        if self._latest:
            pickle.dump(self._latest, self._file)
            self._stored += 1
        self._latest = waiting

    def emptied(self) -> Iterator[_Waiting]:
        if self._latest:
            self._file.seek(0)
            for _ in range(self._stored):
                yield pickle.load(self._file)
            yield self._latest
            self._file.seek(0)
            self._stored = 0
            self._latest = None
