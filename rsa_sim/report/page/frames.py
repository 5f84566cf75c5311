"""Shrinking and encoding a replayed episode's frames to fit the page's size limit."""

import base64
import io
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from rsa_sim.errors import RsaError, counted
from rsa_sim.report.page.columns import around

Frame = NDArray[np.uint8]

_LONGEST_SIDE = 480
_MOST_FRAMES = 1500
_STEPS_NEAR_ANCHORS = 64
_BYTES_AROUND_A_FRAME = 24


def pictures(frames: Iterable[Frame], steps: range, anchors: Sequence[int]) -> dict[int, str]:
    """Frames as data URLs by step, the most needed first. `frames` has one for each step."""
    wanted = _by_need(steps, anchors)[:_MOST_FRAMES]
    urls, count = dict.fromkeys(wanted, ""), 0
    for count, frame in enumerate(frames, 1):
        if (step := steps.start + count - 1) in urls:
            urls[step] = _data_url(frame)
    if count != len(steps):
        raise RsaError(f"got {counted(count, 'frame')} for {counted(len(steps), 'step')}")
    return urls


def fitting(urls: dict[int, str], room: int) -> list[tuple[int, str]]:
    """The first pictures that fit in `room` bytes, in order of step."""
    sizes = np.cumsum([len(url) + _BYTES_AROUND_A_FRAME for url in urls.values()])
    return sorted(list(urls.items())[: np.searchsorted(sizes, room, "right")])


def _by_need(steps: range, anchors: Sequence[int]) -> list[int]:
    """The anchors and their neighbours, then ever finer samples: any first few cover the trace."""
    order = [*anchors, *around(anchors, steps, _STEPS_NEAR_ANCHORS)]
    for power in reversed(range(len(steps).bit_length())):
        order += steps[:: 2**power][: 2 * _MOST_FRAMES]
    return list(dict.fromkeys(order))


def _data_url(frame: Frame) -> str:
    from PIL import Image

    image, file = Image.fromarray(frame).convert("RGB"), io.BytesIO()
    image.thumbnail((_LONGEST_SIDE, _LONGEST_SIDE))
    image.save(file, "WEBP", quality=70, method=2)
    return "data:image/webp;base64," + base64.b64encode(file.getvalue()).decode()
