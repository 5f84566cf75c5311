"""Builds the model, or reads the env id, that a scenario file describes."""

from collections.abc import Collection, Iterable
from typing import Any

from rsa_sim.engine.steps import Labels, as_labels
from rsa_sim.errors import RsaError, brief, listed, suggestion
from rsa_sim.files.scenario import schema
from rsa_sim.files.scenario.schema import EnvKeys, GridKeys, ScenarioKeys, misplaced, typed
from rsa_sim.files.text import naming
from rsa_sim.models import grid as grids
from rsa_sim.models.dynamics import Edge, check_size
from rsa_sim.models.grid import Grid
from rsa_sim.models.kripke import Kripke, connect
from rsa_sim.models.mdp import LabelledMDP, build
from rsa_sim.models.model import as_model
from rsa_sim.models.structure import Structure, is_finite, is_probability


def state_labels(keys: ScenarioKeys) -> dict[str, Labels]:
    labels = {}
    for state, names in keys.states.items():
        checked = typed(names, list[str], f"states.{state}")
        with naming(f"states.{state}"):
            labels[state] = as_labels(checked)
    return labels


def named_env(keys: ScenarioKeys) -> EnvKeys | None:
    """Whether the id is registered shows only when the env is made."""
    if keys.env is None:
        return None
    env = EnvKeys(keys.env) if isinstance(keys.env, str) else typed(keys.env, EnvKeys, "env")
    with naming("env"):
        schema.check_env_id(env.id)
    return env


def build_model(keys: ScenarioKeys, states: dict[str, Labels]) -> Kripke | LabelledMDP | None:
    given = [key for key in ("transitions", "actions", "grid") if getattr(keys, key) is not None]
    if len(given) > 1:
        raise RsaError(f"it has both [{given[0]}] and [{given[1]}]; a world is one of them")
    if given and keys.env is not None:
        raise RsaError(f"it has both env and [{given[0]}]; a world is one of them")
    if not given:
        if unusable := [key for key in ("runs", "initial", "terminal") if getattr(keys, key)]:
            raise RsaError(f"{unusable[0]} needs a world: [transitions], [actions] or [grid]")
        return None
    if not states:
        raise RsaError(f"[{given[0]}] needs [states], which gives each state its labels")
    for name in {"initial", "terminal"} & states.keys():
        if states[name] and states[name] <= states.keys() - {name}:  # It lists states, not labels.
            raise RsaError(f"states: {misplaced(name)}")
    _check_known(keys.initial or (), states, "initial")
    _check_known(keys.terminal, states, "terminal")
    if keys.grid is not None:
        return _grid_world(keys, typed(keys.grid, GridKeys, "grid"), states)
    check_size(len(states), 0)
    return _kripke_world(keys, states) if keys.actions is None else _mdp_world(keys, states)


def _kripke_world(keys: ScenarioKeys, states: dict[str, Labels]) -> Kripke:
    if keys.terminal:
        raise RsaError(
            "terminal needs [actions] or [grid]; in [transitions] an end leads to itself"
        )
    transitions = keys.transitions or {}
    _check_known(transitions, states, "transitions")
    for state, successors in transitions.items():
        key = f"transitions.{state}"
        _check_known(typed(successors, list[str], key), states, key)
    kripke = Structure(states)
    connect(kripke, list(states.values()), transitions, keys.initial)
    return as_model(Kripke, kripke)


def _mdp_world(keys: ScenarioKeys, states: dict[str, Labels]) -> LabelledMDP:
    mdp = Structure(states)
    edges: list[Edge] = []
    numbers = mdp.numbers
    _check_known(keys.actions or (), states, "actions")
    for state, table in (keys.actions or {}).items():
        for action, entry in typed(table, dict[str, Any], f"actions.{state}").items():
            key = f"actions.{state}.{action}"
            effect = typed(entry, schema.ActionKeys, key)
            chances = {effect.to: 1.0} if isinstance(effect.to, str) else effect.to
            if not chances:
                raise RsaError(f"{key}.to is empty; the probabilities must sum to 1")
            _check_known(chances, states, f"{key}.to")
            edges += [
                (numbers[state], action, numbers[after], chance, effect.reward)
                for after, chance in chances.items()
            ]
    build(mdp, list(states.values()), keys.initial, {numbers[end] for end in keys.terminal}, edges)
    return as_model(LabelledMDP, mdp)


def _check_known(names: Iterable[str], states: Collection[str], key: str) -> None:
    for name in names:
        if name not in states:
            hint = misplaced(name) or suggestion(name, list(states)[:2000])
            raise RsaError(f"{key}: {brief(name)} is not in [states]; {hint}")


def _grid_world(keys: ScenarioKeys, spec: GridKeys, states: dict[str, Labels]) -> LabelledMDP:
    _check_known(spec.legend.values(), states, "grid.legend")
    _check_known(spec.blocked, states, "grid.blocked")
    _check_known(spec.rewards, states, "grid.rewards")
    if not is_probability(spec.slip):
        raise RsaError(f"grid.slip is a probability from 0 to 1, not {spec.slip}")
    if not all(map(is_finite, [spec.step_reward, *spec.rewards.values()])):
        raise RsaError("grid: step_reward and rewards must be finite numbers")
    grid = Grid(_map_rows(spec), spec.legend, frozenset(spec.blocked))
    places, kinds = grid.open_cells()
    mdp = Structure(divmod(place, grid.width) for place in places.tolist())
    mdp.actions = list(grids.ACTIONS)
    mdp.grid, mdp.observations, mdp.observation_count = grid, places, len(grid.rows) * grid.width
    starts: Any = spec.start
    if isinstance(keys.initial, dict):
        raise RsaError("in a grid, initial is a list of kinds of tile; grid.start names cells")
    if starts is None:
        initial = set(states) - set(keys.terminal) if keys.initial is None else set(keys.initial)
        starts = [cell for cell, kind in zip(mdp.states, kinds, strict=True) if kind in initial]
    elif closed := [list(cell) for cell in starts if cell not in mdp.numbers]:
        raise RsaError(
            f"grid.start: {listed(closed)} is blocked or off the map; a cell is [row, column], "
            "from 0"
        )
    weights = mdp.distribution(starts)
    mdp.dynamics = grid.dynamics(
        states, weights, set(keys.terminal), spec.slip, spec.step_reward, spec.rewards
    )
    return as_model(LabelledMDP, mdp)


def _map_rows(spec: GridKeys) -> tuple[str, ...]:
    if wide := [mark for mark in spec.legend if len(mark) != 1]:
        raise RsaError(f"grid.legend: {listed(wide)} is not a single character")
    check_size(len(spec.map) - spec.map.count("\n"), 0)
    lines = (line if " " in spec.legend else line.strip() for line in spec.map.split("\n"))
    rows = tuple(filter(None, lines))
    if not rows:
        raise RsaError("grid.map is empty")
    for number, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise RsaError(
                f"grid.map: row {number} has {len(row)} cells, but row 0 has {len(rows[0])}"
            )
        if unknown := set(row) - spec.legend.keys():
            column = min(map(row.index, unknown))
            raise RsaError(
                f"grid.map: {brief(row[column])} at [{number}, {column}] is not in the legend"
            )
    return rows
