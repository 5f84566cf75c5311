"""An episode so far, as text or as a picture."""

import math

import numpy as np
from numpy.typing import NDArray

from rsa_sim.models.grid import Grid
from rsa_sim.models.model import Model
from rsa_sim.report.wording import printable

_PIXELS = 1200
_LINE, _TRAIL, _AGENT, _RIM = (250, 250, 250), (60, 70, 110), (20, 50, 160), (255, 255, 255)


def as_text(model: Model, path: list[int]) -> str:
    state, grid = path[-1], model._grid
    labels = ", ".join(sorted(model._dynamics.labels[state])) or "no labels"
    if grid is None:
        return printable(f"step {len(path) - 1}: {model.states[state]} ({labels})") + "\n"
    row, column = divmod(int(model._observations[state]), grid.width)
    lines = list(grid.rows)
    lines[row] = lines[row][:column] + "@" + lines[row][column + 1 :]
    lines.append(f"step {len(path) - 1}: @ on {grid.legend[grid.rows[row][column]]} ({labels})")
    lines.append("  ".join(f"{mark} {kind}" for mark, kind in grid.legend.items()))
    return "".join(printable(line) + "\n" for line in lines)


def as_image(model: Model, path: list[int]) -> NDArray[np.uint8]:
    """A colour for each kind of tile, a dot on each visited one, and a disc for the agent."""
    grid = model._grid or _as_tiles(model)
    size = int(np.clip(_PIXELS // max(grid.width, len(grid.rows)), 4, 48))
    colours = {mark: list(bytes.fromhex(colour[1:])) for mark, colour in grid.colours().items()}
    tiles = np.array([[colours[mark] for mark in row] for row in grid.rows], np.uint8)
    image = tiles.repeat(size, axis=0).repeat(size, axis=1)
    if size > 8:
        image[::size] = image[:, ::size] = _LINE
    from_centre = np.hypot(*(np.indices((size, size)) - (size - 1) / 2)) / size
    discs = [(state, 0.09, _TRAIL) for state in set(path)]
    for state, radius, colour in [*discs, (path[-1], 0.38, _RIM), (path[-1], 0.31, _AGENT)]:
        top, left = (size * n for n in divmod(int(model._observations[state]), grid.width))
        image[top : top + size, left : left + size][from_centre <= radius] = colour
    return image


def _as_tiles(model: Model) -> Grid:
    """A world with no map: a tile for each observation, coloured by its labels."""
    width = math.isqrt(model._observation_count - 1) + 1
    marks = {labels: chr(n) for n, labels in enumerate(dict.fromkeys(model._dynamics.labels), 1)}
    tiles = ["\0"] * (width * -(-model._observation_count // width))
    for observation, labels in zip(model._observations, model._dynamics.labels, strict=True):
        tiles[observation] = marks[labels]
    rows = tuple("".join(tiles[first : first + width]) for first in range(0, len(tiles), width))
    return Grid(rows, {mark: mark for mark in ["\0", *marks.values()]}, frozenset("\0"))
