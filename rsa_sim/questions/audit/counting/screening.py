"""Decides what takes all traces in their order, which a worker does not have.

That is which episodes are copies of earlier ones, and which are the last of their env.
"""

from collections.abc import Hashable, Iterable, Iterator

import numpy as np

from rsa_sim.files.spool import Spool
from rsa_sim.questions.audit.batch import Batch
from rsa_sim.questions.audit.codes import CODE_COUNT, SEARCHED, Code, is_among
from rsa_sim.questions.audit.counting.keys import Keys, KeySet

_SPREAD = np.uint64(0x9E3779B97F4A7C15)  # It is odd, so different numbers get different multiples.

_Place = tuple[Hashable, int]  # An env, and the number of one of its episodes.


class Screening:
    """Takes batches in the source's order, and passes them on without copies, with final codes.

    Closing an env interrupts its last episode, so that one does not count as unsure. Batches wait
    for as long as one of their interrupted episodes may be such a last one.

    Args:
        within_files: Look for copies within each file only, as each file gets its own verdict.
    """

    def __init__(self, within_files: bool) -> None:
        self._copies = _Copies(within_files)
        self._traces = 0
        self._latest: dict[Hashable, int] = {}  # The greatest number of each env so far.
        self._in_doubt: set[_Place] = set()
        self.waiting = Spool[tuple[Batch, dict[int, _Place]]]()  # With its excusable episodes.

    def add(self, batch: Batch) -> Iterator[Batch]:
        """Take the next batch, and yield those that need wait no longer."""
        batch = self._copies.removed_from(batch)
        excusable = self._follow(batch)
        self._in_doubt = set(filter(self._is_latest, self._in_doubt))
        if not self._in_doubt:
            yield from self.rest()
        self._in_doubt.update(filter(self._is_latest, excusable.values()))
        if self._in_doubt:
            self.waiting.add((batch, excusable))
        else:
            yield batch

    def rest(self) -> Iterator[Batch]:
        """The waiting batches. The episodes that are still in doubt are taken to be last ones."""
        for batch, excusable in self.waiting.emptied():
            _excuse(batch, [n for n, place in excusable.items() if place in self._in_doubt])
            yield batch

    def _follow(self, batch: Batch) -> dict[int, _Place]:
        """Note each env's latest episode, and give the places of the excusable ones by position."""
        latest = self._latest
        excusable: dict[int, _Place] = {}
        for position, episode in enumerate(batch.episodes):
            env = episode.env or episode.file  # Where no writer is named, a file is one env.
            number = (episode.number or 0) if episode.env else self._traces + position
            if number >= latest.get(env, number):
                latest[env] = number
            if episode.is_excusable:
                excusable[position] = env, number
        self._traces += len(batch.episodes)
        return excusable

    def _is_latest(self, place: _Place) -> bool:
        env, number = place
        return self._latest[env] == number


def _excuse(batch: Batch, last_ones: list[int]) -> None:
    """Let the interrupted traces at these positions count only where they break a rule."""
    for _, positions, results in batch.tables if last_ones else ():
        is_last = np.isin(positions, last_ones)
        results["code"][is_last[:, None] & (results["code"] == Code.UNSURE)] = Code.INTERRUPTED
        if "boundary" in (results.dtype.names or ()):
            for field in ("boundary", "trigger_boundary"):
                results[field][is_last] = results["boundary_if_last"][is_last]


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
        episodes = batch.episodes
        steps_keys = np.array([episode.steps_key for episode in episodes], np.uint64)
        has_key = steps_keys != 0
        if not has_key.any():
            return batch
        if self._within_files:
            steps_keys = steps_keys * _SPREAD + self._keys(episode.file for episode in episodes)
        is_numbered = has_key & [episode.number is not None for episode in episodes]
        numbers = np.array([hash(episode.number) for episode in episodes]).view(np.uint64)
        episode_keys = steps_keys * _SPREAD + numbers
        is_copy = np.zeros(len(episodes), bool)
        for rule_set, positions, results in batch.tables:
            codes = results["code"]
            rules = tuple((rule.name, rule.identity) for rule in rule_set)
            known = is_numbered[positions]
            outcome_keys = self._keys(rules) * np.uint64(CODE_COUNT) + codes[known]
            keys = episode_keys[positions[known], None] * _SPREAD + outcome_keys
            was_there = self._results.add(keys.ravel()).reshape(keys.shape)
            codes[known] = np.where(was_there, Code.COPY, codes[known])
            is_copy[positions[known]] = was_there.all(axis=1)

            is_sampled = ~is_among(codes, SEARCHED).any(axis=1) & ~is_copy[positions]
            others = positions[is_sampled & has_key[positions]]
            is_repeat = self._steps.add(steps_keys[others] * _SPREAD + self._keys([rules]))
            for position in others[is_repeat]:
                episodes[position].is_repeat = True
        if is_copy.any():
            batch = batch.only(np.flatnonzero(~is_copy).tolist())
            batch.copies = int(is_copy.sum())
        return batch

    def _keys(self, things: Iterable[Hashable]) -> Keys:
        numbers = self._numbers
        return np.array([numbers.setdefault(thing, len(numbers)) for thing in things], np.uint64)
