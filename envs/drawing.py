"""Rendering a `ModelEnv`: its current state as text, or as an RGB image with the path so far."""

import math

import numpy as np
from numpy.typing import NDArray

from rsa_sim.errors import printable
from rsa_sim.models.grid import Grid
from rsa_sim.models.structure import Structure

_PIXELS = 1200
_INK = (27, 32, 40)
_LINE = (250, 250, 250)
_TRAIL = (60, 70, 110)
_AGENT = (20, 50, 160)
_RIM = (255, 255, 255)
# A built-in font of 3 by 5 pixels. Each word is a character, then an octal digit for each row.
_FONT = """
A25755 B65656 C34443 D65556 E74647 F74644 G34553 H55755 I72227 J11152 K55655 L44447 M57755
N65555 O25552 P65644 Q25563 R65655 S34216 T72222 U55557 V55552 W55775 X55255 Y55222 Z71247
075557 126227 261247 361216 455711 574616 634757 771222 875757 975716
"""
_GLYPHS = {word[0]: word[1:] for word in _FONT.split()}


def as_text(model: Structure, path: list[int]) -> str:
    state = path[-1]
    grid = model.grid
    labels = ", ".join(sorted(model.dynamics.labels[state])) or "no labels"
    if grid is None:
        return printable(f"step {len(path) - 1}: {model.states[state]} ({labels})") + "\n"
    row, column = divmod(int(model.observations[state]), grid.width)
    lines = list(grid.rows)
    lines[row] = lines[row][:column] + "@" + lines[row][column + 1 :]
    lines.append(f"step {len(path) - 1}: @ on {grid.legend[grid.rows[row][column]]} ({labels})")
    lines.append("  ".join(f"{mark} {kind}" for mark, kind in grid.legend.items()))
    return "".join(printable(line) + "\n" for line in lines)


def as_image(model: Structure, path: list[int]) -> NDArray[np.uint8]:
    """Coloured and lettered tiles, a dot on each visited one, and a disc for the agent."""
    grid = model.grid or _as_tiles(model)
    size = int(np.clip(_PIXELS // max(grid.width, len(grid.rows)), 4, 48))
    tiles = {mark: _tile(mark, colour, size) for mark, colour in grid.colours().items()}
    image = np.vstack([np.hstack([tiles[mark] for mark in row]) for row in grid.rows])
    if size > 8:
        image[::size] = image[:, ::size] = _LINE
    from_centre = np.hypot(*(np.indices((size, size)) - (size - 1) / 2)) / size
    discs = [(state, 0.09, _TRAIL) for state in set(path)]
    for state, radius, colour in [*discs, (path[-1], 0.38, _RIM), (path[-1], 0.31, _AGENT)]:
        top, left = (size * n for n in divmod(int(model.observations[state]), grid.width))
        image[top : top + size, left : left + size][from_centre <= radius] = colour
    return image


def _tile(mark: str, colour: str, size: int) -> NDArray[np.uint8]:
    tile = np.full((size, size, 3), list(bytes.fromhex(colour[1:])), np.uint8)
    if (scale := size // 16) and (glyph := _GLYPHS.get(mark.upper())):
        ink = np.array([[int(row) & bit for bit in (4, 2, 1)] for row in glyph], bool)
        ink = ink.repeat(scale, axis=0).repeat(scale, axis=1)
        tile[scale : 6 * scale, scale : 4 * scale][ink] = _INK if tile.mean() > 128 else _RIM
    return tile


def _as_tiles(model: Structure) -> Grid:
    """A grid for a model with no map: a tile for each observation, coloured by its labels."""
    width = math.isqrt(model.observation_count - 1) + 1
    marks = {labels: chr(n) for n, labels in enumerate(dict.fromkeys(model.dynamics.labels), 256)}
    tiles = ["\0"] * (width * -(-model.observation_count // width))
    for observation, labels in zip(model.observations, model.dynamics.labels, strict=True):
        tiles[observation] = marks[labels]
    rows = tuple("".join(tiles[first : first + width]) for first in range(0, len(tiles), width))
    return Grid(rows, {mark: mark for mark in ["\0", *marks.values()]}, frozenset("\0"))
