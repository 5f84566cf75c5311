"""The map of an episode in a grid world."""

from typing import Any

from rsa_sim.engine.trace import Trace
from rsa_sim.errors import RsaError
from rsa_sim.files.scenario.reader import model_of
from rsa_sim.models.model import structure_of

_LARGEST_MAP = 100_000


def grid_map(trace: Trace, steps: list[int]) -> dict[str, Any] | None:
    """The grid, with the agent's place at each of `steps`. None if the trace has no grid."""
    model = model_of(trace)
    grid = model and structure_of(model).grid
    states = trace.states
    if not model or not grid or not states or len(states) != len(trace):
        return None
    known = structure_of(model).numbers.keys()
    if grid.width * len(grid.rows) > _LARGEST_MAP or not known >= set(states):
        raise RsaError("it is too large, or does not fit the trace")
    return {
        "rows": grid.rows,
        "legend": grid.legend,
        "colours": grid.colours(),
        "blocked": sorted(grid.blocked),
        "path": [states[step - trace.start] for step in steps],
    }
