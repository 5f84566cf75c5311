"""A GIF of an episode, or of two side by side, with the step and each rule's failure marked."""

import io
import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from rsa_sim.engine.assessment import Assessment
from rsa_sim.engine.status import Outcome
from rsa_sim.errors import shorten
from rsa_sim.files.output import write_whole
from rsa_sim.report.answers.what_if import WhatIf, details_of
from rsa_sim.report.wording import printable

Frame = NDArray[np.uint8]

_LEAST_WIDTH, _MOST_SIDE = 360, 600
_MOST_FRAMES = 1001
_PAIR_SIDE, _PAIR_FRAMES = 420, 401
_MOST_LINES, _LINE_HEIGHT, _BAR_HEIGHT, _MARGIN = 4, 20, 8, 8
# Browsers slow down a GIF whose frames are shorter than 20 ms.
_LEAST_MS, _PAUSE_MS = 20, 1200
_PAPER, _INK, _RED = (0, 0, 0), (255, 255, 255), (255, 96, 88)
_TRACK, _PLAYED = (84, 88, 98), (110, 168, 254)
_GREEN = (88, 214, 141)


class _Failure(NamedTuple):
    step: int
    text: str


class Animation:
    """Of a long episode it keeps evenly spaced steps, the last, and those at which rules fail."""

    _most_side = _MOST_SIDE

    def __init__(self, result: Assessment, frames_per_second: float | None) -> None:
        self._steps, self._ended = result.trace.steps, result.trace.ended
        self._failures = sorted(_failures(result))
        self._pauses = {self._steps[-1], *(failure.step for failure in self._failures)}
        self._stride = math.ceil(len(self._steps) / _MOST_FRAMES)
        self._frames_per_second = frames_per_second or 30
        self._lines = 1 + min(len(self._failures), _MOST_LINES)
        self._font = ImageFont.load_default(14)
        self._pictures: dict[int, Image.Image] = {}
        self._size: tuple[int, int] | None = None

    def adding(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """Pass on a frame for each step, and keep what the animation needs of it."""
        for step, frame in zip(self._steps, frames, strict=True):
            if step % self._stride == 0 or step in self._pauses:
                self._pictures[step] = _with_palette(self._picture(step, frame))
            yield frame

    def write(self, path: str) -> None:
        first, *others = self._pictures.values()
        usual = max(_LEAST_MS, round(1000 * self._stride / self._frames_per_second))
        times = [_PAUSE_MS if n in self._pauses else usual for n in self._pictures]
        data = io.BytesIO()
        first.save(data, "GIF", save_all=True, append_images=others, duration=times, loop=0)
        write_whole(path, data.getvalue())

    def _picture(self, step: int, frame: Frame) -> Image.Image:
        scene = Image.fromarray(frame)
        width, height = self._size = self._size or _fitted(*scene.size, self._most_side)
        smoothing = Image.Resampling.NEAREST if width > scene.width else Image.Resampling.BOX
        caption_height = _BAR_HEIGHT + self._lines * _LINE_HEIGHT + _MARGIN
        picture = Image.new("RGB", (max(width, _LEAST_WIDTH), height + caption_height), _PAPER)
        picture.paste(scene.resize((width, height), smoothing), ((picture.width - width) // 2, 0))
        pen = ImageDraw.Draw(picture)
        if border := self._border(step):
            pen.rectangle((0, 0, picture.width - 1, height - 1), outline=border, width=6)
        self._draw_bar(pen, step, picture.width, height)
        for row, (text, colour) in enumerate(self._caption(step)):
            top = height + _BAR_HEIGHT + _MARGIN // 2 + row * _LINE_HEIGHT
            pen.text((_MARGIN, top), text, colour, self._font)
        return picture

    def _border(self, step: int) -> tuple[int, int, int] | None:
        return _RED if any(failure.step == step for failure in self._failures) else None

    def _draw_bar(self, pen: ImageDraw.ImageDraw, step: int, width: int, top: int) -> None:
        def across(at: int) -> float:
            return (width - 1) * (at - self._steps[0]) / max(1, len(self._steps) - 1)

        bottom = top + _BAR_HEIGHT - 1
        pen.rectangle((0, top, width, bottom), _TRACK)
        pen.rectangle((0, top, across(step), bottom), _PLAYED)
        for failure in self._failures:
            pen.rectangle((across(failure.step) - 3, top, across(failure.step) + 3, bottom), _RED)

    def _caption(self, step: int) -> list[tuple[str, tuple[int, int, int]]]:
        heading = f"step {step} of {self._steps[-1]}"
        if step == self._steps[-1] and self._ended:
            heading += f", {self._ended}"
        texts = [failure.text for failure in self._failures if failure.step <= step]
        if len(texts) > _MOST_LINES:
            texts[: 1 - _MOST_LINES] = [f"{len(texts) - _MOST_LINES + 1} rules failed earlier"]
        return [(heading, _INK), *((text, _RED) for text in texts)]


class _Side(Animation):
    """One of two episodes that are shown in step. `title` is green during the `marked` steps."""

    _most_side = _PAIR_SIDE

    def __init__(self, result: Assessment, rate: float | None, title: str, marked: range) -> None:
        super().__init__(result, rate)
        self._title, self._marked = title, marked
        self._lines += 1
        self._pauses.update(marked[:1])

    def share_steps(self, other: "_Side") -> None:
        self._pauses = other._pauses = self._pauses | other._pauses
        longest = max(len(self._steps), len(other._steps))
        self._stride = other._stride = math.ceil(longest / _PAIR_FRAMES)

    def join(self, right: "_Side") -> None:
        """Put another beside it. The shorter episode stays on its last picture."""
        ours, theirs = self._pictures[0], right._pictures[0]
        size = ours.width + _MARGIN + theirs.width, max(ours.height, theirs.height)
        joined = {}
        for step in sorted(self._pictures | right._pictures):
            ours, theirs = self._pictures.pop(step, ours), right._pictures.pop(step, theirs)
            both = Image.new("RGB", size, _PAPER)
            both.paste(ours, (0, 0))
            both.paste(theirs, (ours.width + _MARGIN, 0))
            joined[step] = _with_palette(both)
        self._pictures = joined

    def _border(self, step: int) -> tuple[int, int, int] | None:
        return super()._border(step) or (_GREEN if step in self._marked else None)

    def _caption(self, step: int) -> list[tuple[str, tuple[int, int, int]]]:
        return [(self._title, _GREEN if step in self._marked else _INK), *super()._caption(step)]


def write_side_by_side(result: WhatIf, path: str) -> None:
    """The failed episode on the left, and on the right the rescued one, if there is one."""
    details, rescue = details_of(result), result.rescue
    episodes = [(details.failed, "as logged", range(0))]
    if rescue and details.rescued is not None:
        held = range(rescue.step, rescue.step + details.held + 1)
        title = f"from step {rescue.step}: {shorten(printable(details.action_name), 34)}"
        episodes.append((details.rescued, title, held))
    sides = [_Side(it, details.frames_per_second, title, held) for it, title, held in episodes]
    sides[0].share_steps(sides[-1])
    for side, (episode, _, _) in zip(sides, episodes, strict=True):
        deque(side.adding(details.frames(episode.trace)), maxlen=0)
    for side in sides[1:]:
        sides[0].join(side)
    sides[0].write(path)


def _failures(result: Assessment) -> Iterator[_Failure]:
    for rule in result.rules:
        name = "rule " * rule.name.isdecimal() + shorten(printable(rule.name), 26)
        if rule.outcome is Outcome.BROKEN:
            yield _Failure(rule.step, f"{name}: broken at step {rule.step}")
        elif rule.outcome is Outcome.UNFINISHED:
            yield _Failure(rule.step, f"{name}: unfinished at the end")


def _fitted(width: int, height: int, most_side: int) -> tuple[int, int]:
    """Small pictures grow by a whole factor, which keeps their pixels sharp."""
    scale = min(math.ceil(_LEAST_WIDTH / width), most_side / max(width, height))
    return max(1, round(width * scale)), max(1, round(height * scale))


def _with_palette(picture: Image.Image) -> Image.Image:
    """A byte a pixel, which is what a GIF holds."""
    return picture.quantize(128, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
