"""The internal data of a `Trace`: its labels and signals, and what its source adds to them."""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator, Mapping
from functools import cached_property, lru_cache
from itertools import chain, compress
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from rsa_sim.engine.definitions import NO_DEFINITIONS, Definitions
from rsa_sim.engine.rules import RuleSet
from rsa_sim.engine.signals import Values
from rsa_sim.engine.steps import Labels, checked_set
from rsa_sim.engine.truth import bits
from rsa_sim.errors import Cause, RsaError, RsaWarning, brief

if TYPE_CHECKING:
    from rsa_sim.engine.trace import Origin

Condition = bool | int | float | str
Miss = tuple[object, list[object]]
Doubts = tuple[tuple[str, tuple[str, ...]], ...]  # Each sign of a wrong recording, with its names.

ANY_OTHER_LABEL = ""  # As a key of `notes`.
_ROWS_AT_ONCE = 4096
_SHORT = 64  # Steps up to which NumPy's calls cost more than a loop.


def is_number(value: object) -> bool:
    """Whether a condition's value is a number. True and false are not."""
    return isinstance(value, int | float) and not isinstance(value, bool)


@lru_cache(maxsize=32)
def _faults(doubts: Doubts) -> dict[str, RsaError]:
    return {
        name: RsaError(f"no rule can use the recorded {brief(name) if name else 'labels'}: {sign}")
        for sign, names in doubts
        for name in names
    }


class Seeding(NamedTuple):
    """What decided an episode's luck. It stands in for a generator's state, which may be hidden."""

    seed: int  # The latest that a reset was given.
    part: int  # From 1 for the agents or sub-envs that share that seed, and else 0.
    steps: int  # Those of the episodes since that reset.


class _Reset(msgspec.Struct, gc=False):
    """Of a logged `replay`, the seed alone."""

    seed: Annotated[int, msgspec.Meta(ge=0)] | None = None


class TraceData:
    """Labels are held as `steps` or as `packed` columns, whichever the trace was given.

    A source sets the other attributes while the trace is new, or on an `amended` copy.
    """

    packed: Mapping[str, bytes] = {}
    signals: Mapping[str, Values] = {}
    # For a recording, which has only the elements that were asked for: the shapes of their arrays.
    shapes: Mapping[str, tuple[int, ...]] | None = None
    gapless: Container[str] = ()  # Signals that are known to have no missing value.
    # For a label from mappings or a table: the steps that have a value for it, or None for all.
    given: Mapping[str, NDArray[np.intp] | None] = {}
    # A table's faults and warnings by column. They matter only if a rule uses the column.
    notes: Mapping[str, RsaError | RsaWarning] = {}
    number_notes: Mapping[str, RsaError] = {}  # The same, for a column that is compared.
    doubted: Doubts = ()  # A recording's, from which it has those notes.
    # For a recorded path that a dict has lacked: the absent key, and the keys that were there.
    misses: Mapping[str, Miss] = {}
    causes: tuple[Cause, ...] = ()  # Its source's signs that a failure may be hidden.
    # If it was read in a loop: the cut-off lines and the causes up to the next trace, so that an
    # audit still counts them. The list grows until that trace is read, and copies share it.
    source_warnings: Iterable[RsaWarning] = ()
    cells: tuple[object, ...] = ()  # A table's cell of labels at each step, if some were split.
    columns: frozenset[str] = frozenset()  # A table's, which a rule may name in any letter case.
    rules: RuleSet | None = None  # Those that the trace's source gives it.
    definitions: Definitions = NO_DEFINITIONS  # Its source's, beside those of `rules`.
    dt: float | None = None  # The seconds that each step lasts.
    times: NDArray[np.int64] | None = None  # Or each step's time, in microseconds. They may tie.
    has_time_column: bool = False  # Then no given `dt` is its clock.
    why_no_clock: str = ""  # If its source knows: ends the message that refuses a rule in seconds.
    conditions: Mapping[str, Condition] = {}
    agent: str | None = None  # The policy that played it; never PettingZoo's agent id.
    agent_files: str = ""  # A hash of the policy's saved files, or of its code.
    joint_episode: str | None = None  # Names the episode that a PettingZoo env's agents share.
    writer: str = ""  # Names the wrapper or the run that recorded it.
    sub_env: int = 0  # Its env's index in that writer's vector env.
    number: int | None = None  # Among that writer's episodes.
    horizon: int | None = None  # The one that cut it short, below the env's own step limit.
    is_searched: bool = False  # A search chose it, so it is no fair sample.
    looks: int = 0  # If its run went on until it was decided: the most times that it could look.
    file: str | None = None  # The one that it was read from.
    origin: Origin | None = None
    world: bytes | None = None  # A simulation's env, as the JSON of a `replay` with only `env`.
    replay: bytes | None = None  # A logged episode's `replay`, as JSON.
    seeding: Seeding | None = None  # From a wrapper or `rollout`, once a reset has had a seed.
    model: Any = None  # The one that the trace's `states` belong to.
    _coded: tuple[tuple[Labels, ...], list[Labels], NDArray[np.intp]] | None = None

    def __init__(self, steps: tuple[Labels, ...], length: int) -> None:
        self.steps = steps
        self.length = length

    @cached_property
    def seed(self) -> int | None:
        """That of the episode's reset. A runner sets it; a log's is decoded on first use."""
        if self.seeding:
            return None if self.seeding.part or self.seeding.steps else self.seeding.seed
        try:
            return msgspec.json.decode(self.replay, type=_Reset).seed if self.replay else None
        except (msgspec.DecodeError, ValueError, RecursionError):
            return None

    def doubt(self, doubts: Doubts) -> None:
        """Refuse any rule that reads one of these names."""
        self.doubted = doubts
        self.notes = _faults(doubts)
        self.number_notes = _faults(doubts)

    def copy(self) -> TraceData:
        copy = TraceData.__new__(TraceData)
        copy.__dict__.update(self.__dict__)
        return copy

    def __iter__(self) -> Iterator[Labels]:
        if self.steps:
            return iter(self.steps)
        blocks = range(0, self.length, _ROWS_AT_ONCE)
        return chain.from_iterable(self._rows(first, _ROWS_AT_ONCE) for first in blocks)

    def labels_at(self, index: int) -> Labels:
        return self.steps[index] if self.steps else self._rows(index & ~7, 8)[index & 7]

    def seen(self) -> Labels:
        """The labels that occur."""
        if self.steps:
            return frozenset().union(*set(self.steps))
        return frozenset(label for label, column in self.packed.items() if column.strip(b"\0"))

    def bits(self, label: str) -> int:
        steps = self.steps
        if not steps:
            return bits.from_packed(self.packed.get(label, b""), self.length)
        if self.length <= _SHORT:
            return int("".join(["1" if label in step else "0" for step in steps]), 2)
        if self._coded is None or self._coded[0] is not steps:
            code = {step: number for number, step in enumerate(set(steps))}
            self._coded = steps, list(code), np.fromiter(map(code.__getitem__, steps), np.intp)
        _, distinct, codes = self._coded
        return bits.pack(np.array([label in step for step in distinct])[codes])

    def _rows(self, first: int, count: int) -> list[Labels]:
        if not self.packed:
            return [frozenset()] * min(count, self.length - first)
        stored = [column[first // 8 : (first + count) // 8] for column in self.packed.values()]
        table = np.unpackbits(np.array([np.frombuffer(c, np.uint8) for c in stored]), axis=1)
        rows = table.T[: self.length - first].tolist()
        return [checked_set(frozenset(compress(self.packed, row))) for row in rows]
