"""From the numbers that were watched to signals, each with a name that a rule can use."""

import re
from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np
from gymnasium import spaces

from rsa_sim.engine.steps import ENDING_LABELS
from rsa_sim.envs.action_names import action_names
from rsa_sim.envs.rerun.making import Env
from rsa_sim.logic.names import Index, Slice, label_text, name_text, picks_text
from rsa_sim.questions.init.result import Signal
from rsa_sim.questions.init.true_names import (
    Part,
    gymnasium_class,
    named_parts,
    shows_own_observation,
)
from rsa_sim.questions.init.watching import MOST_KEPT, Path, Watched

_FIELDS = ("labels", "obs", "action", "reward", "info")
# A definition cannot have the name that it reads.
_WHOLE = {"obs": "observation", "action": "chosen_action", "reward": "step_reward"}
_MOST_SPLIT = 32  # More elements with no names stay one vector.


def signals_of(env: Env, watched: Watched) -> list[Signal]:
    """`env` is like those that were watched, and has been reset."""
    signals: list[Signal] = []
    taken = {*_FIELDS, *ENDING_LABELS}
    for field in _FIELDS:
        for path, shape in watched.shapes.items():
            if path[0] == field and shape is not None:
                for signal in _signals_at(env, path, shape, watched):
                    if signal.source:
                        signal.name = _free_name(signal, taken)
                    taken.add(signal.name)
                    signals.append(signal)
    return signals


def _signals_at(env: Env, path: Path, shape: tuple[int, ...], watched: Watched) -> Iterator[Signal]:
    values = watched.values(path)
    name = str(path[-1]) if isinstance(path[-1], str) else "_".join(map(str, path))
    whole = _WHOLE.get(name, name) if len(path) == 1 else name
    if path[0] == "labels":
        yield Signal(name, "", np.nan_to_num(values), "a label of the env's own", is_flag=True)
        return
    if prod(shape) > MOST_KEPT:
        note = f"{_size(shape)}, too many to record at each step"
        yield Signal(whole, _source(path, ()), values, note, is_defined=False)
        return
    parts = named_parts(env, path, values, watched)
    if len(shape) == 1 and shape != (1,):
        parts = _with_the_rest(parts, name, shape[0])
    space = _space_at(env, path)
    for part in parts or [Part((), whole, _meanings(env) if path == ("action",) else "")]:
        index = tuple(slice(*i) if isinstance(i, Slice) else i for i in part.picks)
        picked = values[(slice(None), *index)]
        is_single = picked[0].size == 1
        notes = [part.note, "" if is_single else _size(picked.shape[1:])]
        notes += ["missing at some steps"] * _has_gaps(picked, watched.values(("reward",)))
        signal = Signal(
            part.name or whole,
            _source(path, part.picks),
            picked.ravel() if is_single else picked,
            ", ".join(filter(None, notes)),
            is_flag=is_single and (part.is_flag or watched.kinds[path] == {"b"}),
        )
        if isinstance(space, spaces.Box) and space.shape == shape:
            signal.limits = float(space.low[index].min()), float(space.high[index].max())
        if part.is_scaled:
            signal.limits = -1, 1
        is_measured = is_single and "f" in watched.kinds[path] and np.isfinite(picked).all()
        if is_measured and not part.is_scaled:
            signal.rank = _rank(path, signal)
        yield signal
    if path == ("obs",) and gymnasium_class(env) == "FrozenLakeEnv" and shows_own_observation(env):
        tiles = env.get_wrapper_attr("desc").ravel()
        for name, tile in (("in_hole", b"H"), ("at_goal", b"G")):
            cells = np.flatnonzero(tiles == tile)
            source = " | ".join(f"cell == {cell}" for cell in cells) or "false"
            yield Signal(name, source, np.isin(values, cells).astype(float), is_flag=True)


def _with_the_rest(parts: list[Part], name: str, length: int) -> list[Part]:
    """Add the elements of a vector that have no names: numbered if they are few, else whole."""
    by_start = {_span(part).start: part for part in parts}
    named = {element for part in parts for element in _span(part)}
    rest = [element for element in range(length) if element not in named]
    if len(rest) <= _MOST_SPLIT:
        by_start |= {element: Part((element,), f"{name}_{element}") for element in rest}
    elif parts and rest == list(range(rest[0], length)):
        by_start[rest[0]] = Part((Slice(rest[0], length),), f"rest_of_{name}")
    else:
        by_start[length] = Part((), "")
    return [by_start[start] for start in sorted(by_start)]


def _span(part: Part) -> range:
    (index,) = part.picks
    if isinstance(index, Slice):
        return range(index.start or 0, index.stop or 0)
    return range(index, index + 1)


def _source(path: Path, index: tuple[Index, ...]) -> str:
    picks = [key if isinstance(key, str) else (key,) for key in path[1:]]
    return name_text(f"{path[0]}{picks_text([*picks, index] if index else [*picks])}")


def _size(shape: tuple[int, ...]) -> str:
    return " by ".join(map(str, shape)) + " numbers"


def _has_gaps(values: Any, rewards: Any) -> bool:
    """A reset has no reward, and much else is absent there too."""
    is_reset = np.isnan(rewards).reshape(len(rewards), -1).all(axis=1)
    return bool(np.isnan(values[~is_reset]).any())


def _space_at(env: Env, path: Path) -> Any:
    space: Any = env.observation_space if path[0] == "obs" else None
    for key in path[1:]:
        is_composite = isinstance(space, spaces.Dict | spaces.Tuple)
        space = space[key] if is_composite else None
    return space


def _meanings(env: Env) -> str:
    first = int(getattr(env.action_space, "start", 0))
    return ", ".join(f"{n} is {name}" for n, name in enumerate(action_names(env), first))


def _rank(path: Path, signal: Signal) -> int | None:
    """Where a body is says more than how fast it moves. Rewards are for the learner."""
    if path[0] not in ("obs", "info") or re.search("reward|action", signal.source):
        return None
    return 2 if path[0] == "info" else int("velocity" in signal.name)


def _free_name(signal: Signal, taken: set[str]) -> str:
    """Its own name if that is free and needs no quotes, or else one made of its whole path."""
    own, longer = (re.sub(r"\W+", "_", text).strip("_") for text in (signal.name, signal.source))
    for name in (own, longer):
        if name and name not in taken and label_text(name) == name:
            return name
    return f"signal_{len(taken)}"
