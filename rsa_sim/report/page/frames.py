"""Shrinking and encoding a replayed episode's frames to fit the page's size limit."""

import base64
import io

import numpy as np

from rsa_sim.report.video.stills import Stills

_LONGEST_SIDE = 480
_STEPS_NEAR_MARKS = 32
_BYTES_AROUND_A_FRAME = 24


def pictures(stills: Stills) -> dict[int, str]:
    """Frames as data URLs by step, the most needed first."""
    return {step: _data_url(stills.pngs[step]) for step in _by_need(stills)}


def fitting(urls: dict[int, str], room: int) -> list[tuple[int, str]]:
    """The first pictures that fit in `room` bytes, in order of step."""
    sizes = np.cumsum([len(url) + _BYTES_AROUND_A_FRAME for url in urls.values()])
    return sorted(list(urls.items())[: np.searchsorted(sizes, room, "right")])


def _by_need(stills: Stills) -> list[int]:
    """The marked steps and those just before them, then ever finer samples of all."""
    steps = sorted(stills.pngs)
    marks = stills.marks
    near = range(1 + _STEPS_NEAR_MARKS // max(len(marks), 1))
    order = [mark - distance for distance in near for mark in marks]
    for power in reversed(range(len(steps).bit_length())):
        order += steps[:: 2**power]
    return [step for step in dict.fromkeys(order) if step in stills.pngs]


def _data_url(png: bytes) -> str:
    from PIL import Image

    image = Image.open(io.BytesIO(png))
    file = io.BytesIO()
    image.thumbnail((_LONGEST_SIDE, _LONGEST_SIDE))
    image.save(file, "WEBP", quality=70, method=2)
    return "data:image/webp;base64," + base64.b64encode(file.getvalue()).decode()
